"""Numba and NumPy mathematics. Nothing here imports PyMC or PyTensor."""
