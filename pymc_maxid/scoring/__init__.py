"""Scores on stations and years that a fit has not seen."""
