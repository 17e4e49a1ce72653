"""The block Metropolis sampler of Bopp, Shaby & Huser (2020), as PyMC step methods."""
