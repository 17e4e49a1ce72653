"""The seeds that users give."""

import numpy as np


def fresh_seed(seed: int | np.random.Generator | None) -> int:
    """A plain integer for any kind of seed."""
    if isinstance(seed, int | np.integer):
        if seed < 0:
            raise ValueError(f"random_seed must not be negative, but it is {seed}.")
        return int(seed)
    return int(np.random.default_rng(seed).integers(2**31))
