"""Draws as named arrays, in which a prefix marks what is not a variable of the posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymc_maxid.model.graph.variables import Arrays

STAT = "stat:"  # a statistic of the sampler
# A margins-first draw without the allowance for shared years: the margins before they were widened,
# and the dependence given their mean. Leaving a value out is judged on these.
UNWIDENED = "unwidened:"


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: x for name, x in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays whose names have this prefix, without it."""
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
