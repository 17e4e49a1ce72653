"""How a parameter of the likelihood follows from a fit's draws.

An expression is a small tree of the classes below, or of the kinds of `Basis`. It is saved as JSON,
with its class's ``kind`` and its fields. *Axes* name what each dimension of an array runs along:
"year", "station" or "basis", or None for a dimension of length 1.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy.special import stdtrit

from pymc_maxid.geo.interpolation import station_at
from pymc_maxid.kernels.duration_curves import legendre
from pymc_maxid.kernels.functions import ELEMENTWISE
from pymc_maxid.model.structure.kriging import Kriging

type Axes = tuple[str | None, ...]

_KINDS: dict[str, type["Expression"]] = {}
_FARTHEST_DEPARTURE = 0.9995  # the quantile at which a new point's local effect is cut


class Context(Protocol):
    """Where and when an expression is evaluated. `posterior.Parameters` explains each member."""

    posterior: Any
    home: Any
    sites: Any
    positions: np.ndarray
    years: np.ndarray
    durations: np.ndarray

    @property
    def supplied(self) -> dict[str, np.ndarray]: ...
    @property
    def interpolated(self) -> list[str]: ...
    def columns(self, formula: str, draw: int) -> dict[str, np.ndarray]: ...
    def laid_out(
        self, value: np.ndarray | None, axes: Axes, name: str, draw: int
    ) -> np.ndarray: ...
    def in_draw(self, name: str, draw: int, compute: Callable[[], np.ndarray]) -> np.ndarray: ...
    def remembered[T](self, key: Hashable, compute: Callable[[], T]) -> T: ...
    def kriging(self, smoothness: float, neighbors: int) -> Kriging: ...
    def generator(self, draw: int, name: str) -> np.random.Generator: ...


@dataclass(frozen=True)
class Expression:
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        """The value in one draw: a scalar, or a matrix whose axes are in their usual order.

        That order is year, station, basis. Margins are (year or 1, site or 1), after an axis for
        any durations.
        """
        raise NotImplementedError

    def parts(self) -> list["Expression"]:
        values = (getattr(self, field.name) for field in dataclasses.fields(self))
        nested = (part for v in values for part in (v if isinstance(v, tuple) else (v,)))
        return [part for part in nested if isinstance(part, Expression)]

    def walk(self) -> Iterator["Expression"]:
        """This expression and all those within it."""
        yield self
        for part in self.parts():
            yield from part.walk()

    def tied_to(self, axis: str) -> list[str]:
        """The variables that are known only at the data's own stations, or only in its years.

        A name is empty if the user has given none.
        """
        return [name for part in self.parts() for name in part.tied_to(axis)]

    def to_json(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, Expression):
                return value.to_json()
            if isinstance(value, np.ndarray):
                return value.tolist()
            return list(map(plain, value)) if isinstance(value, tuple) else value

        fields = {f.name: plain(getattr(self, f.name)) for f in dataclasses.fields(self)}
        return {"kind": self.kind, **fields}


def from_json(saved: dict[str, Any]) -> Expression:
    """The inverse of `Expression.to_json`."""

    def typed(name: str, value: Any) -> Any:
        if name == "args":
            return tuple(map(from_json, value))
        if name == "axes":
            return tuple(value)
        if isinstance(value, dict) and isinstance(value.get("kind"), str):
            return from_json(value)
        return np.array(value, float) if isinstance(value, list) else value

    if saved["kind"] not in _KINDS:
        raise ValueError(f"Unknown kind of expression {saved['kind']!r}.")
    return _KINDS[saved["kind"]](**{n: typed(n, v) for n, v in saved.items() if n != "kind"})


@dataclass(frozen=True)
class Constant(Expression):
    """Fixed numbers: a literal, or a `pm.Data` or an observed variable called `name`."""

    kind = "constant"
    value: Any
    axes: Axes
    name: str = ""

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        return at.laid_out(np.asarray(self.value, float), self.axes, self.name, draw)

    def tied_to(self, axis: str) -> list[str]:
        return [self.name] if axis in self.axes else []


@dataclass(frozen=True)
class Draws(Expression):
    """A variable of the posterior. It is not `declared` if we recorded it under our own name."""

    kind = "draws"
    name: str
    axes: Axes
    declared: bool = True

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        return at.laid_out(at.posterior.flat(self.name)[draw], self.axes, self.name, draw)

    def tied_to(self, axis: str) -> list[str]:
        return [self.name if self.declared else ""] if axis in self.axes else []


@dataclass(frozen=True)
class Named(Expression):
    """A `pm.Deterministic` or a parameter, whose values at new points the user may supply."""

    kind = "named"
    name: str
    axes: Axes
    part: Expression

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        if self.name in at.supplied:
            return at.laid_out(None, self.axes, self.name, draw)
        return self.part.evaluate(at, draw)

    def tied_to(self, axis: str) -> list[str]:
        return [name or self.name for name in self.part.tied_to(axis)]


@dataclass(frozen=True)
class Apply(Expression):
    """One of the `ELEMENTWISE` functions."""

    kind = "apply"
    op: str
    args: tuple[Expression, ...]

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        return np.asarray(ELEMENTWISE[self.op](*(arg.evaluate(at, draw) for arg in self.args)))


@dataclass(frozen=True)
class Field(Expression):
    """The Gaussian field or fields in the posterior variable `name`."""

    kind = "field"
    name: str
    mean: Expression
    variance: Expression
    length_scale: Expression
    smoothness: float
    neighbors: int

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        return at.in_draw(self.name, draw, lambda: self.columns(at, draw).T)

    def columns(self, at: Context, draw: int) -> np.ndarray:
        """The values as (site, field). At new sites they are simulated given the stations'."""
        known = at.posterior.flat(self.name)[draw].reshape(len(at.home.positions), -1)
        if at.sites is None:
            return known
        variance, length_scale = (
            part.evaluate(at, draw).item() for part in (self.variance, self.length_scale)
        )
        anomaly = known - self.mean.evaluate(at.home, draw).T
        kriging = at.kriging(self.smoothness, self.neighbors)
        simulated = kriging.draw(anomaly, variance, length_scale, at.generator(draw, self.name))
        return self.mean.evaluate(at, draw).T + simulated


@dataclass(frozen=True)
class Local(Expression):
    """Each station's own departure: `scale` times the Student-t variable `name`."""

    kind = "local"
    name: str
    scale: Expression
    nu: float

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        values = at.posterior.flat(self.name)[draw]
        if at.sites is not None:
            station = at.remembered(
                "same places", lambda: station_at(at.home.positions, at.positions)
            )
            fresh = at.generator(draw, self.name).standard_t(self.nu, len(station))
            # Under a log link, a level would otherwise have no mean.
            farthest = stdtrit(self.nu, _FARTHEST_DEPARTURE)
            values = np.where(station < 0, fresh.clip(-farthest, farthest), values[station])
        return self.scale.evaluate(at, draw) * values[None]


@dataclass(frozen=True)
class Covariates(Expression):
    """The slopes in the posterior variable `name`, times a formula's centred columns."""

    kind = "covariates"
    formula: str
    centres: dict[str, float]
    name: str

    def design(self, at: Context, draw: int = 0) -> np.ndarray:
        """The centred columns, (year or 1, site or 1, column)."""
        columns = at.columns(self.formula, draw)
        if absent := [label for label in self.centres if label not in columns]:
            raise ValueError(f"The data give the formula {self.formula!r} no column {absent}.")
        centred = [columns[label] - centre for label, centre in self.centres.items()]
        return np.stack(np.broadcast_arrays(*centred), axis=-1)

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        if at.interpolated:
            design = self.design(at, draw)
        else:
            design = at.remembered(("design", self.name), lambda: self.design(at))
        slopes = at.posterior.flat(self.name)[draw]
        return design @ np.broadcast_to(slopes, len(self.centres))


@dataclass(frozen=True)
class DurationTerm(Expression):
    """Legendre's polynomial in log duration, over a range of minutes."""

    kind = "duration term"
    degree: int
    shortest: float
    longest: float

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        minutes = at.durations[:, None, None] if at.durations.ndim else at.durations
        return at.remembered(self, lambda: legendre(minutes, **vars(self)))


@dataclass(frozen=True)
class Basis(Expression):
    """The basis functions. `evaluate` gives log K (site, basis), up to a constant at each site.

    Attributes
    ----------
    exchangeable : bool
        Whether the functions are learnt under one prior. Their order then means nothing, and
        different ways to share the region among them are separate modes.
    """

    exchangeable: ClassVar[bool] = False


@dataclass(frozen=True)
class Weights(Basis):
    """Any basis that is not one of ours, which is known at the stations only."""

    kind = "weights"
    values: Expression

    def evaluate(self, at: Context, draw: int) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.values.evaluate(at, draw))
