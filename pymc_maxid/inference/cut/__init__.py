"""Margins first: the cut posterior, and its allowance for the years that stations share."""
