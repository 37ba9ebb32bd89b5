"""Our figures beside those of each paper. A module has `tables(data, runs)`, which yields its tables."""
