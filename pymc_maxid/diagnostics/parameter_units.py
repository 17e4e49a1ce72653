"""The units of a model's parameters, read off the way in which each enters the likelihood."""

from collections.abc import Iterator

from pymc_maxid.model.structure.expressions import (
    Apply,
    Constant,
    Covariates,
    Draws,
    Expression,
    Local,
    Named,
)
from pymc_maxid.model.structure.saved import Structure

_NONE = "none"
_LENGTHS = ("length_scale", "bandwidth")


def _walk(part: Expression, level: str, change: str) -> Iterator[tuple[str, str]]:
    """Names with their units, within a `part` that is in `level` and varies in `change`.

    The two differ on a log scale, whose differences have no unit. Empty units are unknown.
    """
    if isinstance(part, Draws):
        yield part.name, level
    elif isinstance(part, Named):
        yield part.name, level
        yield from _walk(part.part, level, change)
    elif isinstance(part, Covariates):
        for term in part.centres if change else ():
            per = "per year" if term == "year" else f"per unit of {term}"
            yield f"{part.name}[{term}]", per if change == _NONE else f"{change} {per}"
    elif isinstance(part, Local):
        yield from _walk(part.scale, change, change)
    elif isinstance(part, Apply):
        if part.op == "exp":
            level, change = level if level in ("", _NONE) else f"log({level})", change and _NONE
        elif part.op not in ("add", "sub", "neg"):
            # A user's own numbers along the stations or the years may be in any unit.
            has_data = any(isinstance(x, Constant) and any(x.axes) for x in part.walk())
            level = change = _NONE if change == _NONE and not has_data else ""
        for arg in part.args:
            yield from _walk(arg, level, change)
    else:
        squared = change if change in ("", _NONE) else f"({change})^2"
        own = {"mean": (level, change), "variance": (squared, squared)}
        own |= dict.fromkeys(_LENGTHS, ("km", "km"))
        for name, inner in vars(part).items():
            if isinstance(inner, Expression):
                yield from _walk(inner, *own.get(name, (change, change)))


def _as_fitted(margin: Expression) -> Expression:
    """Without the factors and offsets that `Fit.to_units` puts around it."""
    while isinstance(margin, Apply) and margin.op in ("add", "mul") and len(margin.args) == 2:
        if not isinstance(margin.args[1], Constant) or margin.args[1].axes:
            break
        margin = margin.args[0]
    return margin


def parameter_units(structure: Structure, units: str, is_converted: bool) -> dict[str, str]:
    """By parameter, for a model that was fitted in `units`. It lacks those that cannot be told."""
    found: dict[str, str] = {}
    for name in sorted(structure.parameters, key=lambda name: name != "mu"):
        whole, own = structure.parameters[name], "km" if name in _LENGTHS else _NONE
        if name in ("mu", "sigma"):
            whole, own = _as_fitted(whole) if is_converted else whole, units or "the data's unit"
        inside = dict(_walk(whole, own, own))
        # A scale that is a share of the location takes its unit from that.
        if name == "sigma" and any(found.get(x) == f"log({own})" for x in inside):
            inside = dict(_walk(whole, _NONE, _NONE)) | {name: own}
        found = {x: unit for x, unit in inside.items() if unit} | found
    return found
