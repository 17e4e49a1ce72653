"""How a parameter of the likelihood follows from a fit's draws.

An expression is a small tree of the classes below, or of the kinds of `Basis`. It is saved as JSON,
with its class's ``kind`` and its fields. *Axes* name what each dimension of an array runs along:
"year", "station" or "basis", or None for a dimension of length 1.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy.special import stdtrit

from pymc_maxid.geo.interpolation import station_at
from pymc_maxid.kernels.duration_curves import legendre
from pymc_maxid.kernels.functions import ELEMENTWISE
from pymc_maxid.model.structure.kriging import Kriging
from pymc_maxid.model.structure.noise import Sampler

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
    def columns(self, formula: str, draws: np.ndarray | None) -> dict[str, np.ndarray]: ...
    def laid_out(
        self, value: np.ndarray | None, axes: Axes, name: str, draws: np.ndarray
    ) -> np.ndarray: ...
    def in_draws[T](self, name: str, draws: np.ndarray, compute: Callable[[], T]) -> T: ...
    def remembered[T](self, key: Hashable, compute: Callable[[], T]) -> T: ...
    def kriging(self, smoothness: float, neighbors: int) -> Kriging: ...
    def noise(self, name: str, draws: np.ndarray, sample: Sampler, each: int = 1) -> np.ndarray: ...


@dataclass(frozen=True)
class Expression:
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        """The values in these draws (draw,), as (draw, duration, row, column).

        Rows and columns are in their usual order: year, station, basis. So margins are (draw,
        duration, year, site). An axis along which nothing varies has the length 1.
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

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        return at.laid_out(np.asarray(self.value, float)[None], self.axes, self.name, draws)

    def tied_to(self, axis: str) -> list[str]:
        return [self.name] if axis in self.axes else []


@dataclass(frozen=True)
class Draws(Expression):
    """A variable of the posterior. It is not `declared` if we recorded it under our own name."""

    kind = "draws"
    name: str
    axes: Axes
    declared: bool = True

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        return at.laid_out(at.posterior.rows(self.name, draws), self.axes, self.name, draws)

    def tied_to(self, axis: str) -> list[str]:
        return [self.name if self.declared else ""] if axis in self.axes else []


@dataclass(frozen=True)
class Named(Expression):
    """A `pm.Deterministic` or a parameter, whose values at new points the user may supply."""

    kind = "named"
    name: str
    axes: Axes
    part: Expression

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        if self.name in at.supplied:
            return at.laid_out(None, self.axes, self.name, draws)
        return self.part.evaluate(at, draws)

    def tied_to(self, axis: str) -> list[str]:
        return [name or self.name for name in self.part.tied_to(axis)]


@dataclass(frozen=True)
class Apply(Expression):
    """One of the `ELEMENTWISE` functions."""

    kind = "apply"
    op: str
    args: tuple[Expression, ...]

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        return np.asarray(ELEMENTWISE[self.op](*(arg.evaluate(at, draws) for arg in self.args)))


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

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        return self.columns(at, draws).mT

    def columns(self, at: Context, draws: np.ndarray) -> np.ndarray:
        """As (draw, 1, site, field). At new sites they are simulated given the stations'."""
        return at.in_draws(self.name, draws, lambda: self._columns(at, draws))

    def _columns(self, at: Context, draws: np.ndarray) -> np.ndarray:
        known = at.posterior.rows(self.name, draws)
        known = known.reshape(len(draws), 1, len(at.home.positions), -1)
        if at.sites is None:
            return known
        variance, length_scale = (p.evaluate(at, draws) for p in (self.variance, self.length_scale))
        shape = len(at.positions), known.shape[-1]
        white = at.noise(self.name, draws, lambda rng, n: rng.normal(size=(n, *shape)), shape[1])
        simulated = at.kriging(self.smoothness, self.neighbors).draw(
            (known - self.mean.evaluate(at.home, draws).mT)[:, 0],
            white * np.sqrt(variance[:, 0]),
            np.broadcast_to(length_scale.ravel(), len(draws)),
        )
        return self.mean.evaluate(at, draws).mT + simulated[:, None]


@dataclass(frozen=True)
class Local(Expression):
    """Each station's own departure: `scale` times the Student-t variable `name`."""

    kind = "local"
    name: str
    scale: Expression
    nu: float

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        departures = at.in_draws(self.name, draws, lambda: self._departures(at, draws))
        return self.scale.evaluate(at, draws) * departures[:, None, None]

    def _departures(self, at: Context, draws: np.ndarray) -> np.ndarray:
        known = at.posterior.rows(self.name, draws)
        if at.sites is None:
            return known
        station = at.remembered("same places", lambda: station_at(at.home.positions, at.positions))
        new = at.noise(self.name, draws, lambda rng, n: rng.standard_t(self.nu, (n, len(station))))
        # Under a log link, a level would otherwise have no mean.
        farthest = stdtrit(self.nu, _FARTHEST_DEPARTURE)
        return np.where(station < 0, new.clip(-farthest, farthest), known[:, station])


@dataclass(frozen=True)
class Covariates(Expression):
    """The slopes in the posterior variable `name`, times a formula's centred columns."""

    kind = "covariates"
    formula: str
    centres: dict[str, float]
    name: str

    def _centred(self, at: Context, draws: np.ndarray | None) -> list[np.ndarray]:
        columns = at.columns(self.formula, draws)
        if absent := [label for label in self.centres if label not in columns]:
            raise ValueError(f"The data give the formula {self.formula!r} no column {absent}.")
        return [columns[label] - centre for label, centre in self.centres.items()]

    def design(self, at: Context) -> np.ndarray:
        """The centred columns, (year or 1, site or 1, column)."""
        return np.stack(np.broadcast_arrays(*self._centred(at, None)), axis=-1)

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        slopes = at.posterior.rows(self.name, draws).reshape(len(draws), -1).T
        slopes = np.broadcast_to(slopes, (len(self.centres), len(draws)))[..., None, None]
        # A product of matrices would round differently in chunks of different sizes.
        return reduce(np.add, map(np.multiply, slopes, self._centred(at, draws)))[:, None]


@dataclass(frozen=True)
class DurationTerm(Expression):
    """Legendre's polynomial in log duration, over a range of minutes."""

    kind = "duration term"
    degree: int
    shortest: float
    longest: float

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        minutes = at.durations.reshape(1, -1, 1, 1)
        return at.remembered(self, lambda: legendre(minutes, **vars(self)))


@dataclass(frozen=True)
class Basis(Expression):
    """The basis functions. Their value is log K (site, basis), up to a constant at each site.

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

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.values.evaluate(at, draws))
