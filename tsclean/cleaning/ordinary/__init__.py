"""Ordinary new days, which a cohort's saved models can pass as arrays, without the whole procedure."""
