"""Counts that a user gives."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

MOST_YEARS = 10_000  # that can be named one by one, as those of a structure's life are


def whole(value: Any, name: str, least: int = 1) -> int:
    """`value` as an integer. A whole float, such as 1e4, will do."""
    number: Any = value
    if not (isinstance(value, Real) and number >= least and number % 1 == 0):
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(number)


def refuse_too_many_years(years: Any) -> None:
    """Check a list or a range of years without going through it."""
    is_listed = isinstance(years, Sequence) or np.ndim(years)
    if is_listed and list(years[MOST_YEARS : MOST_YEARS + 1]):
        raise ValueError(
            f"These years are more than the {MOST_YEARS:,} allowed. Name "
            "calendar years, such as those from 2026 to 2075."
        )
