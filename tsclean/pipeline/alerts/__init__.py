"""The alerts that a run records. Each is worked out afresh from its cause, so it lasts as long as that does."""
