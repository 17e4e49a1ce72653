"""Samplers, and the running of their chains."""
