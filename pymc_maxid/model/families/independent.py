"""GEV margins and no dependence: the null of every comparison."""

from typing import Any

import numpy as np

from pymc_maxid.model.families.family import Family, Lengths
from pymc_maxid.model.families.parts import Factors, Noise


def _log_diagonal(_: Any, draw: int, u: np.ndarray, pairs: np.ndarray, rng: Any) -> np.ndarray:
    return np.repeat(2.0 * np.log(u)[:, None], len(pairs), axis=1)


FAMILY = Family(
    "independent",
    "pymc_maxid.distributions.gev:GEV",
    Factors,
    Noise,
    Lengths(500, 200),
    _log_diagonal,
    yields_to_others=True,
)
