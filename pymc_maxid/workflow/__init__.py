"""From data to a fit, its file, and comparisons between fits."""
