"""Scores on stations that a fit has not seen."""
