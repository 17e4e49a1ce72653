"""The elementwise functions through which prediction can follow a model's parameters."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import expit

# Keyed by the lower-case class names of PyTensor's scalar Ops. Saved fits use these keys.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: reduce(np.add, terms),
    "mul": lambda *factors: reduce(np.multiply, factors),
    "sub": np.subtract,
    "truediv": np.divide,
    "pow": np.float_power,
    "neg": np.negative,
    "abs": np.abs,
    "sqr": np.square,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "tanh": np.tanh,
    "sigmoid": expit,
    "softplus": lambda x: np.logaddexp(0.0, x),
    "maximum": np.maximum,
    "minimum": np.minimum,
    "clip": np.clip,
}
