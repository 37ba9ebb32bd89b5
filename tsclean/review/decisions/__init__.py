"""The days that a decision covers, pasted values, plausibility, and the list of decisions."""
