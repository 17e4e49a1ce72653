"""The likelihood's parameters in each posterior draw, at the stations or at new sites."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.kernels import duration_curves as by_duration
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.model.formulas import Design
from pymc_maxid.model.structure.expressions import Axes, Covariates, DurationTerm
from pymc_maxid.model.structure.inputs import FixedInputs, Inputs, supplied_values
from pymc_maxid.model.structure.kriging import Kriging
from pymc_maxid.model.structure.noise import DrawNoise, Sampler
from pymc_maxid.model.structure.saved import Structure

_USUAL_ORDER = ("year", "station", "basis")
_MOST_ENTRIES = 40  # of a vector whose entries count as parameters
# Walking the expressions has a fixed cost, which draws share. A chunk's arrays hold so many values,
# to fit in a core's cache. A draw that is asked for alone brings along neighbours for far fewer,
# since they may never be wanted.
_CHUNK_VALUES, _AHEAD_VALUES = 2**15, 2**13


@dataclass
class Posterior:
    """All that prediction needs: the training data, the model's structure, and its draws.

    Draws are numbered from 0, chain after chain. `inputs` are those of `Fit.with_inputs`.
    One that is `of_duration` knows the `whole` that it is a part of.
    """

    data: xr.Dataset
    structure: Structure
    draws: xr.Dataset
    inputs: Inputs | FixedInputs | None = None
    whole: "Posterior | None" = field(default=None, init=False)
    _station_margins: dict[int, dict[int, np.ndarray]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if not (
            self.inputs is None or callable(self.inputs) or isinstance(self.inputs, FixedInputs)
        ):
            self.inputs = FixedInputs(self.inputs)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.draws.sizes["chain"], self.draws.sizes["draw"]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def parameter_names(self) -> list[str]:
        """The scalars and short vectors, as against fields, local effects and coefficients."""
        return [
            str(name)
            for name, x in self.draws.data_vars.items()
            if x.ndim == 2
            or (x.ndim == 3 and x.dims[2] not in _USUAL_ORDER and x.shape[2] <= _MOST_ENTRIES)
        ]

    @cached_property
    def designs(self) -> dict[str, Design]:
        formulas = {e.formula for e in self.structure.expressions() if isinstance(e, Covariates)}
        return {formula: Design(formula, self.data) for formula in formulas}

    def interpolated(self, sites: xr.Dataset | None) -> list[str]:
        """The station columns that are interpolated, because any of these `sites` lack them."""
        return sorted({name for d in self.designs.values() for name in d.interpolated(sites)})

    @cached_property
    def year_covariates(self) -> list[str]:
        return sorted({name for d in self.designs.values() for name in d.year_covariates})

    @cached_property
    def changes_with_year(self) -> bool:
        """Whether the margins differ from year to year."""
        return bool(self.structure.tied_to("year") or self.year_covariates)

    @cached_property
    def duration_range(self) -> tuple[float, float] | None:
        """In minutes, if the margins are functions of the duration."""
        terms = (e for e in self.structure.expressions() if isinstance(e, DurationTerm))
        return next(((term.shortest, term.longest) for term in terms), None)

    def of_duration(self, minutes: float) -> "Posterior":
        """The part for one of the data's durations."""
        part = Posterior(self.data.sel(duration=minutes), self.structure, self.draws, self.inputs)
        part.whole = self
        return part

    def require_one_duration(self, wanted: str) -> None:
        if "duration" in self.data["maxima"].dims:
            raise ValueError(
                f"This fit has several durations, and {wanted} needs one. Pick it first, as in "
                f"fit.at_duration({self.data['duration'].item(-1):g}) (--duration)."
            )

    def require_gev(self, wanted: str) -> None:
        """Refuse what would be wrong for a model whose margins are not the GEV that it names."""
        if self.structure.why_not_gev:
            raise ValueError(
                f"This model gives no {wanted}. {self.structure.why_not_gev} So its margins are "
                "not GEV(mu, sigma, xi). Pass the likelihood a Hougaard variable with the same "
                "alpha and theta, and put trends in mu or sigma. The years of the data can still "
                "be predicted and scored."
            )

    def inputs_unlike_own(self) -> list[str]:
        """The parameters that a function of `inputs` gets wrong at the stations themselves."""
        there = self.at(as_sites(self.data, self.data))
        differing = []
        for name, expression in self.structure.parameters.items():
            if expression.tied_to("station"):
                ours, theirs = (at.value(name, self.size - 1) for at in (there.home, there))
                differing += [] if np.allclose(ours, theirs, rtol=1e-4, atol=1e-6) else [name]
        return differing

    def flat(self, name: str) -> np.ndarray:
        """A variable's draws, with chain and draw as one leading axis."""
        values = self.draws.variables[name].values
        return values.reshape(self.size, *values.shape[2:])

    def evenly_spaced(self, count: int) -> np.ndarray:
        """The numbers of so many draws, or of all, from the first chain to the last."""
        return np.linspace(0, self.size - 1, min(count, self.size)).astype(int)

    def rows(self, name: str, draws: np.ndarray) -> np.ndarray:
        """`flat` in these draws, whose numbers go round again after the last."""
        return self.flat(name)[draws % self.size]

    def at(
        self,
        sites: xr.Dataset | None = None,
        years: Sequence[int] | np.ndarray | None = None,
        covariates: Mapping[str, Any] | None = None,
        seed: int = 0,
        durations: np.ndarray | None = None,
    ) -> "Parameters":
        """Parameters at `sites`, in `years` and over `durations`, each the data's by default."""
        if unused := sorted(set(covariates or ()) - set(self.year_covariates)):
            raise ValueError(
                f"The model has no year covariate {unused}; it has {self.year_covariates}. "
                "Station covariates go with the points, as columns."
            )
        chosen = self.data["year"].to_numpy() if years is None else np.asarray(years)
        if durations is None:
            durations = np.asarray(self.data.coords.get("duration", np.nan), float)
        return Parameters(self, sites, chosen, covariates or {}, seed, durations)

    def scenario(
        self,
        sites: xr.Dataset | None,
        year: Any,
        covariates: Mapping[str, Any] | None,
        seed: int,
        durations: np.ndarray | None = None,
    ) -> "Parameters":
        """`at` for a year or a list of them, which must be named if the margins depend on it."""
        unset = [name for name in self.year_covariates if name not in (covariates or {})]
        if year is None and self.changes_with_year and (unset or not self.year_covariates):
            raise ValueError(
                "This model's margins change over time. Say for when with year=..., "
                f"or with covariates= for {unset}."
            )
        years = checked_years(self.data["year"].item(-1) if year is None else year)
        for name, value in (covariates or {}).items():
            if np.shape(value) not in ((), years.shape):
                raise ValueError(f"Give {name!r} one value, or one for each year that you name.")
        parameters = self.at(sites, years.ravel(), covariates, seed, durations)
        parameters.lists_years = bool(years.ndim)
        return parameters


def checked_years(year: Any) -> np.ndarray:
    years = np.asarray(year)
    if years.ndim > 1 or not years.size or years.dtype.kind not in "iuf" or (years % 1 != 0).any():
        raise ValueError(f"Give a whole year such as 2030, or a list of them, not {year!r}.")
    return years.astype(int)


class Parameters:
    """Evaluates a posterior's expressions for one set of sites and years.

    Fields, and smooth columns that the sites lack, are simulated at new sites given their values at
    the stations. The noise depends on the seed, the draw's number and the name alone, so
    repeated calls agree with each other. Numbers beyond the last draw go round the draws again,
    with new noise.

    Attributes
    ----------
    durations : array (duration,) or scalar
        In minutes; NaN if the data state none.
    lists_years : bool
        Whether the caller named a list of years, so that results run along them.
    """

    def __init__(
        self,
        posterior: Posterior,
        sites: xr.Dataset | None,
        years: np.ndarray,
        covariates: Mapping[str, Any],
        seed: int,
        durations: np.ndarray,
    ) -> None:
        self.posterior, self.sites, self.years, self.seed = posterior, sites, years, seed
        self.positions = positions(posterior.data if sites is None else sites)
        self.covariates, self.durations = covariates, durations
        self._noise, self.lists_years = DrawNoise(seed), False
        self.home = (
            self if sites is None else posterior.at(None, years, covariates, seed, durations)
        )
        self._remembered: dict[Hashable, Any] = {}
        self._latest: dict[str, tuple[bytes, Any]] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        """What the margins broadcast to: ([duration,] year, site)."""
        return *self.durations.shape, len(self.years), len(self.positions)

    @cached_property
    def _values_per_draw(self) -> int:
        """Roughly, in the largest array that a draw's parameters need."""
        posterior = self.posterior
        years = len(self.years) if posterior.changes_with_year else 1
        rows = max(years * self.durations.size, posterior.draws.sizes.get("basis", 1))
        if posterior.duration_range:
            rows = max(rows, by_duration.NODES * min(years, 2))
        return max(rows * len(self.positions), len(self.home.positions))

    def chunks(self, draws: np.ndarray, values_per_draw: int = 0) -> list[np.ndarray]:
        """The `draws` in parts that bound the memory, also of the caller's `values_per_draw`."""
        size = max(_CHUNK_VALUES // max(self._values_per_draw, values_per_draw), 1)
        return [draws[start : start + size] for start in range(0, len(draws), size)]

    def _with_neighbours(self, draw: int) -> tuple[np.ndarray, int]:
        """The draws that are evaluated along with this one, and its place among them."""
        size = min(max(_AHEAD_VALUES // self._values_per_draw, 1), self.posterior.size)
        place = draw % size
        return np.arange(draw - place, draw - place + size), place

    def values(self, name: str, draws: np.ndarray) -> np.ndarray:
        """One of the family's parameters, as by `Expression.evaluate`; the basis's logarithm."""
        try:
            values = self.posterior.structure.parameters[name].evaluate(self, draws)
        except _TiedToData as tie:
            raise ValueError(self._explained(tie.axis, name)) from None
        return values if len(values) == len(draws) else values.repeat(len(draws), axis=0)

    def value(self, name: str, draw: int) -> np.ndarray:
        """`values` in one draw: a matrix, after an axis for the durations if it has several."""
        draws, place = self._with_neighbours(draw)
        value = self.in_draws(f"value {name}", draws, lambda: self.values(name, draws))[place]
        return value[0] if len(value) == 1 else value

    def margins(self, draws: int | np.ndarray) -> list[np.ndarray]:
        """mu, sigma and xi, each ([draw,] [duration or 1,] year or 1, site or 1).

        The first axis is there for an array of draws, which `chunks` should bound.
        """
        if not isinstance(draws, np.ndarray):
            neighbours, place = self._with_neighbours(draws)
            return [margin[place] for margin in self.margins(neighbours)]
        margins = self.in_draws("the margins", draws, lambda: self._margins(draws))
        return margins if self.durations.ndim else [margin[:, 0] for margin in margins]

    def _margins(self, draws: np.ndarray) -> list[np.ndarray]:
        if self._whole:
            return self._part_of(self._whole, draws)
        mu, sigma, xi = margins = [self.values(name, draws) for name in MARGINS]
        if self._is_new and not 0.0 < sigma.min() <= sigma.max() < np.inf:
            raise ValueError(self._about_scale(sigma))
        if self.posterior.duration_range is None:
            return margins
        along = self._along_durations
        at_nodes = [along.values(name, draws) for name in MARGINS]
        if (changes := by_duration.corrections(along.durations, at_nodes, self.durations)) is None:
            return margins
        of_mu, of_dispersion, of_xi = changes
        return [mu * np.exp(of_mu), sigma * np.exp(of_mu + of_dispersion), xi + of_xi]

    def _part_of(self, whole: "Parameters", draws: np.ndarray) -> list[np.ndarray]:
        """The checks of every duration ask for the same draws, which are dear to compute."""
        climate = self.posterior.changes_with_year and int(self.years[0])
        known = whole.posterior._station_margins.setdefault(climate, {})
        if new := [draw for draw in draws.tolist() if draw not in known]:
            margins = np.stack(np.broadcast_arrays(*whole._margins(np.array(new))), axis=1)
            known.update(zip(new, margins, strict=True))
        own = np.searchsorted(whole.durations, self.durations.ravel())
        return list(np.stack([known[draw][:, own] for draw in draws.tolist()], axis=1))

    @cached_property
    def _is_new(self) -> bool:
        """Whether these lie beyond the data, where no likelihood has kept the scale positive."""
        in_data = np.isin(self.years, self.posterior.data["year"]).all()
        return self.sites is not None or bool(self.covariates) or not in_data

    def _about_scale(self, sigma: np.ndarray) -> str:
        sigma = np.broadcast_to(sigma, (*sigma.shape[:2], *self.shape[-2:]))
        *_, year, site = cell = tuple(np.argwhere(~np.isfinite(sigma) | (sigma <= 0.0))[0])
        places = self.posterior.data["station"] if self.sites is None else self.sites["site"]
        when = f" in {self.years[year]}" if self.posterior.changes_with_year else ""
        when = " under these covariates" if self.covariates else when
        return (
            f"In a posterior draw, the scale sigma is {sigma[cell]:.3g} at site {places.item(site)}"
            f"{when}, but a GEV needs one that is positive and finite. The data hold it there only "
            "at their own stations and years. Declare it with a log link, as in "
            "sigma=pm.math.exp(log_sigma), or mu=pm.math.exp(log_mu) if it is a share of mu. If it "
            "has one, look for covariates or years far beyond the data's."
        )

    @cached_property
    def _whole(self) -> "Parameters | None":
        """The same at all of the data's durations, if these are some of them, in one climate."""
        whole, is_plain = self.posterior.whole, self.sites is None and not self.covariates
        if whole and is_plain and (len(self.years) == 1 or not whole.changes_with_year):
            every = whole.at(years=self.years)
            return every if np.isin(self.durations, every.durations).all() else None
        return None

    @cached_property
    def _along_durations(self) -> "Parameters":
        """The same sites and fields over the whole range, in the first and the last year."""
        assert self.posterior.duration_range
        minutes = by_duration.nodes(*self.posterior.duration_range)
        ends = sorted({0, len(self.years) - 1})
        given = {n: np.broadcast_to(x, len(self.years))[ends] for n, x in self.covariates.items()}
        along = self.posterior.at(self.sites, self.years[ends], given, self.seed, minutes)
        along._latest = self._latest  # only the fields, which all durations and years share
        return along

    def in_draws[T](self, name: str, draws: np.ndarray, compute: Callable[[], T]) -> T:
        """What `compute` gives, which is kept until other draws are asked for."""
        if self._latest.get(name, (None,))[0] != draws.tobytes():
            self._latest[name] = draws.tobytes(), compute()
        return self._latest[name][1]

    @cached_property
    def interpolated(self) -> list[str]:
        """The station columns that are interpolated, because any of these sites lack them."""
        return self.posterior.interpolated(self.sites)

    def columns(self, formula: str, draws: np.ndarray | None) -> dict[str, np.ndarray]:
        """A formula's columns ([draw,] year or 1, site or 1), with draws of the `interpolated`."""
        design, sites = self.posterior.designs[formula], self.sites
        # This also checks the sites' own values, once.
        medians = self.remembered(
            ("columns", formula), lambda: design.columns(sites, self.years, self.covariates)
        )
        lacking = set(self.interpolated).intersection(design.station_covariates)
        if sites is None or draws is None or not lacking:
            return medians

        def drawn(name: str) -> np.ndarray:
            one = self.remembered(("column", name), partial(design.completed, name, sites))
            label = f"column {name}"
            return self.noise(label, draws, lambda rng, n: np.stack([one(rng) for _ in range(n)]))

        values = {name: drawn(name) for name in lacking}
        return design.drawn_columns(sites, self.years, self.covariates, values)

    def scalar(self, name: str, draw: int) -> float:
        return self.value(name, draw).item()

    def remembered[T](self, key: Hashable, compute: Callable[[], T]) -> T:
        """What `compute` gives, which is the same in every draw."""
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    def kriging(self, smoothness: float, neighbors: int) -> Kriging:
        arguments = self.home.positions, self.positions, smoothness, neighbors
        return self.remembered(("kriging", smoothness, neighbors), lambda: Kriging(*arguments))

    def noise(self, name: str, draws: np.ndarray, sample: Sampler, each: int = 1) -> np.ndarray:
        """What `sample` gives in these draws, which is `each` numbers for a site."""
        return self._noise.of(name, draws, sample, each * len(self.positions))

    @cached_property
    def supplied(self) -> dict[str, np.ndarray]:
        """The user's values at these sites, by name."""
        posterior = self.posterior
        if self.sites is None or posterior.inputs is None:
            return {}
        return supplied_values(posterior.inputs, posterior.structure, self.sites, posterior.shape)

    def laid_out(
        self, value: np.ndarray | None, axes: Axes, name: str, draws: np.ndarray
    ) -> np.ndarray:
        """An array (draw or 1, *axes) as `Expression.evaluate` gives it, or `name` if supplied."""
        along = [axis for axis in axes if axis]
        if name in self.supplied:
            given = self.supplied[name]
            value = given[draws % len(given)] if len(given) > 1 else given
        elif value is None or ("station" in along and self.sites is not None):
            raise _TiedToData("station")
        else:
            value = value.squeeze(tuple(i for i, axis in enumerate(axes, 1) if not axis))
        if "year" in along and value.shape[1 + along.index("year")] > 1:
            years = self.posterior.data.indexes["year"]
            rows = self.remembered("rows", lambda: years.get_indexer(self.years))
            if (rows < 0).any():
                raise _TiedToData("year")
            value = value.take(rows, axis=1 + along.index("year"))
        order = sorted(range(len(along)), key=lambda i: _USUAL_ORDER.index(along[i]))
        value = value.transpose(0, *(1 + i for i in order))
        matrix = (*value.shape[1:], 1) if along == ["year"] else (1, 1, *value.shape[1:])[-2:]
        return np.asarray(value, float).reshape(len(value), 1, *matrix)

    def _explained(self, axis: str, parameter: str) -> str:
        tied = self.posterior.structure.tied_to(axis, [parameter])
        names = ", ".join(repr(name) for name in tied if name not in self.supplied)
        if axis == "year":
            return f"The model knows {names or parameter} only for the years of its data."
        return (
            f"The model knows {names} at the stations only. Supply the values at other points "
            "with fit.with_inputs(...), or build the model from SpatialField, Covariates, "
            "LogGPBasis or GaussianBasis."
        )


class _TiedToData(Exception):
    """An array is known only along the data's own stations or years."""

    def __init__(self, axis: str) -> None:
        self.axis = axis
