"""A robust regression with autoregressive errors and a search for outliers: the policy's evidence, and `auto`."""
