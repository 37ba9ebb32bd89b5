"""The report, the review app, and the `explain`, `decide` and `verify` commands. They read only the store."""
