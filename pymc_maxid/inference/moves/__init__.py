"""Metropolis moves of the basis functions and their coefficients."""
