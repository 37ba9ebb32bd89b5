"""The published methods on daily load: as the method that cleans a series, or as a second opinion."""

from tsclean.cleaning.published.assessing import assess

__all__ = ["assess"]
