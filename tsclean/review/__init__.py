"""The report, the review app, and the same questions and decisions for a terminal. All read the store alone."""
