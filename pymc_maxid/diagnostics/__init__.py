"""Whether a fit can be trusted: convergence, its factors, and checks against the data."""
