"""What a `CleaningResult` offers beside its tables: the load in the input's shape, a plot and an HTML view."""
