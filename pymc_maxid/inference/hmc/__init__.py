"""Hamiltonian Monte Carlo and NUTS, with their warm-up."""
