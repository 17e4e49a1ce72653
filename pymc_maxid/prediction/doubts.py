"""The words of the doubts that results carry, and their summaries.

A result along ``site`` has the coordinate ``doubts``, by site and by any duration. Each of its
cells lists doubts with semicolons between them, and each doubt begins with one of the `KINDS`, or
else is about the fit's computation.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymc_maxid.model.structure import status

DISAGREE = "levels disagree with the data"
KINDS = {
    "levels": DISAGREE,
    "trend": "trend that the model lacks",
    "tails": "tails differ by region",
    "covariate": "unused covariate",
    "outside": "point far outside the network",
    "unlike": "point unlike any station",
    "interpolated": "interpolated column",
    "left out": "wrong values left out",
    "suspects": "suspect gauge",
    "misfit": "poorly fitted gauge",
}
_NAMED = 8  # doubts of one kind in a summary


def joined(doubts: Iterable[str]) -> str:
    """One cell, which holds each of these doubts once."""
    return "; ".join(dict.fromkeys(filter(None, doubts)))


def listed(cells: Any) -> list[str]:
    """The different doubts in a cell, or in an array of them."""
    texts = pd.unique(np.asarray(cells, object).ravel())
    return list(dict.fromkeys(doubt for text in texts if text for doubt in text.split("; ")))


def _by_kind(cells: Any) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for doubt in listed(cells):
        found.setdefault(next(filter(doubt.startswith, KINDS.values()), doubt), []).append(doubt)
    return found


def in_all(cells: Any) -> str:
    """One text for many cells. It names every kind of doubt, and the first few of each."""
    parts = []
    for kind, own in _by_kind(cells).items():
        parts += own[:_NAMED] + [f"{kind}: {len(own) - _NAMED:,} more"] * (len(own) > _NAMED)
    return joined(parts)


def in_brief(marks: Any, cells: Any = None) -> list[str]:
    """A few words on each kind of doubt in the `cells`, or else in a result's attributes."""
    if cells is None and "doubts" not in marks:
        return status.doubts(marks)
    return list(_by_kind(marks["doubts"] if cells is None else cells))


def levels_agree(cells: pd.Series) -> pd.Series:
    """Whether the levels agree with the data at each cell's own duration."""
    return cells.map({text: DISAGREE not in _by_kind(text) for text in cells.unique()})
