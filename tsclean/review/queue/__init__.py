"""The queue: what the model found, which of it needs a person, and how far people have reviewed it."""
