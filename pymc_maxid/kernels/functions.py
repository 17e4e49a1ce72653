"""The elementwise functions through which prediction can follow a model's parameters."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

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


# From a function's value and its arguments to its derivative in each argument.
SLOPES: dict[str, Callable[..., Any]] = {
    "add": lambda _, *terms: [1.0] * len(terms),
    "mul": lambda _, *x: [reduce(np.multiply, x[:i] + x[i + 1 :], 1.0) for i in range(len(x))],
    "sub": lambda *_: (1.0, -1.0),
    "truediv": lambda y, a, b: (1.0 / b, -y / b),
    "pow": lambda y, a, b: (b * np.float_power(a, b - 1.0), xlogy(y, a)),
    "neg": lambda *_: (-1.0,),
    "abs": lambda y, x: (np.sign(x),),
    "sqr": lambda y, x: (2.0 * x,),
    "sqrt": lambda y, x: (0.5 / y,),
    "exp": lambda y, x: (y,),
    "expm1": lambda y, x: (y + 1.0,),
    "log": lambda y, x: (1.0 / x,),
    "log1p": lambda y, x: (1.0 / (1.0 + x),),
    "tanh": lambda y, x: (1.0 - y * y,),
    "sigmoid": lambda y, x: (y * (1.0 - y),),
    "softplus": lambda y, x: (expit(x),),
    "maximum": lambda y, a, b: (1.0 * (a >= b), 1.0 * (a < b)),
    "minimum": lambda y, a, b: (1.0 * (a <= b), 1.0 * (a > b)),
    "clip": lambda y, x, low, high: (1.0 * (y == x), 1.0 * (x < low), 1.0 * (x > high)),
}
