"""Checks for what would corrupt a fit. Each names the culprit and the option that resolves it."""
