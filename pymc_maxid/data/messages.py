"""Wording shared by the errors and warnings about data."""

import contextlib
import functools
import shlex
import warnings
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path


class DataWarning(UserWarning):
    """Something in the data deserves a look, but does not stop an analysis."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the caller's code and not at ours."""
    # Cached properties and context managers put these modules between our own frames.
    between = (str(module.__file__).removesuffix(".py") for module in (functools, contextlib))
    warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parents[1]), *between))


def some(items: Iterable[object], limit: int = 5) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def figure(value: float, digits: int = 4) -> str:
    """A number to so many digits, with no exponent."""
    return f"{Decimal(f'{value:.{digits}g}'):,f}"


def _items(value: object) -> Iterable[object]:
    return value if isinstance(value, list | tuple) else [value]


def option(name: str, value: object = ...) -> str:
    """An option as both Python and the command line spell it; ``...`` is the user's choice."""
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return f"{name}= ({flag})"
    if value is True:
        return f"{name}=True ({flag})"
    if value is False:
        return f"{name}=False (--no-{flag[2:]})"
    if isinstance(value, dict):
        words = [f"{key}={item}" for key, items in value.items() for item in _items(items)]
    else:
        words = [str(item) for item in _items(value)]
    typed = shlex.join(words)
    return f"{name}={value!r} ({flag} {typed})"
