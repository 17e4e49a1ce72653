"""Random numbers for new sites, which are the same whichever draws are asked for together."""

import zlib
from collections.abc import Callable
from itertools import groupby

import numpy as np

type Sampler = Callable[[np.random.Generator, int], np.ndarray]  # so many draws, along axis 0

# Making a generator costs as much as a few thousand numbers, so neighbouring draws share one.
_SHARED_NUMBERS, _SHARED_DRAWS = 4096, 256


class DrawNoise:
    """The noise of one seed, which no two names or draws share."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._latest: dict[str, tuple[int, np.ndarray]] = {}

    def of(self, name: str, draws: np.ndarray, sample: Sampler, numbers: int) -> np.ndarray:
        """What `sample` gives for each of the `draws`, which is so many `numbers`."""
        size = min(max(_SHARED_NUMBERS // numbers, 1), _SHARED_DRAWS)
        parts = []
        for group, own in groupby(draws.tolist(), lambda draw: draw // size):
            if self._latest.get(name, (None,))[0] != group:
                rng = np.random.default_rng([self._seed, group, zlib.crc32(name.encode())])
                self._latest[name] = group, sample(rng, size)
            parts.append(self._latest[name][1][[draw % size for draw in own]])
        return np.concatenate(parts)
