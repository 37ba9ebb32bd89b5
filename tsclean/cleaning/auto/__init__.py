"""`auto`, the default method: a robust regression with autoregressive errors, and a search for outliers."""
