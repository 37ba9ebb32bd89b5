"""A module for each explanation. It finds or proposes its episodes, undoes one, and words its reason."""
