"""The likelihood's parameters in each posterior draw, at the stations or at new sites."""

import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.covariates import Design
from pymc_maxid.geo.geometry import positions
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.structure.expressions import Axes, Covariates
from pymc_maxid.structure.inputs import Inputs, supplied_values
from pymc_maxid.structure.kriging import Kriging
from pymc_maxid.structure.structure import Structure

_USUAL_ORDER = ("year", "station", "basis")


@dataclass
class Posterior:
    """All that prediction needs: the training data, the model's structure, and its draws.

    Draws are numbered from 0, chain after chain. `inputs` are those of `Fit.with_inputs`.
    """

    data: xr.Dataset
    structure: Structure
    draws: xr.Dataset
    inputs: Inputs | None = None

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.draws.sizes["chain"], self.draws.sizes["draw"]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def designs(self) -> dict[str, Design]:
        formulas = {e.formula for e in self.structure.expressions() if isinstance(e, Covariates)}
        return {formula: Design(formula, self.data) for formula in formulas}

    @cached_property
    def year_covariates(self) -> list[str]:
        return sorted({name for d in self.designs.values() for name in d.year_covariates})

    @cached_property
    def changes_with_year(self) -> bool:
        """Whether the margins differ from year to year."""
        return bool(self.structure.tied_to("year") or self.year_covariates)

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

    def at(
        self,
        sites: xr.Dataset | None = None,
        years: Sequence[int] | np.ndarray | None = None,
        covariates: Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> "Parameters":
        """Parameters at `sites` (the stations by default) in `years` (the data's by default)."""
        if unused := sorted(set(covariates or ()) - set(self.year_covariates)):
            raise ValueError(
                f"The model has no year covariate {unused}; it has {self.year_covariates}. "
                "Station covariates go with the points, as columns."
            )
        chosen = self.data["year"].to_numpy() if years is None else np.asarray(years)
        return Parameters(self, sites, chosen, covariates or {}, seed)

    def scenario(
        self,
        sites: xr.Dataset | None,
        year: int | None,
        covariates: Mapping[str, Any] | None,
        seed: int,
    ) -> "Parameters":
        """`at` for a single year, which must be named only if the margins depend on it."""
        unset = [name for name in self.year_covariates if name not in (covariates or {})]
        if year is None and self.changes_with_year and (unset or not self.year_covariates):
            raise ValueError(
                "This model's margins change over time. Say for when with year=..., "
                f"or with covariates= for {unset}."
            )
        return self.at(
            sites, [self.data["year"].item(-1) if year is None else year], covariates, seed
        )


class Parameters:
    """Evaluates a posterior's expressions for one set of sites and years.

    Fields are simulated at new sites given their values at the stations. The noise depends on
    the seed, the `repeat`, the draw and the field alone, so repeated calls agree with each other.
    """

    def __init__(
        self,
        posterior: Posterior,
        sites: xr.Dataset | None,
        years: np.ndarray,
        covariates: Mapping[str, Any],
        seed: int,
    ) -> None:
        self.posterior, self.sites, self.years, self.seed = posterior, sites, years, seed
        self.positions = positions(posterior.data if sites is None else sites)
        self.covariates, self.repeat = covariates, 0
        self.home = self if sites is None else Parameters(posterior, None, years, covariates, seed)
        self._remembered: dict[Hashable, Any] = {}

    def value(self, name: str, draw: int) -> np.ndarray:
        """One of the family's parameters; for the basis, its logarithm."""
        try:
            return self.posterior.structure.parameters[name].evaluate(self, draw)
        except _TiedToData as tie:
            raise ValueError(self._explained(tie.axis, name)) from None

    def margins(self, draw: int) -> list[np.ndarray]:
        """mu, sigma and xi, each (year or 1, site or 1)."""
        return [np.atleast_2d(self.value(name, draw)) for name in MARGINS]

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

    def generator(self, draw: int, name: str) -> np.random.Generator:
        """Random numbers that no other seed, repeat, draw or field shares."""
        entropy = [self.seed, draw, zlib.crc32(name.encode())]
        repeats = (self.repeat,) if self.repeat else ()
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=repeats))

    @cached_property
    def supplied(self) -> dict[str, np.ndarray]:
        """The user's values at these sites, by name."""
        posterior = self.posterior
        if self.sites is None or posterior.inputs is None:
            return {}
        return supplied_values(posterior.inputs, posterior.structure, self.sites, posterior.shape)

    def laid_out(self, value: np.ndarray | None, axes: Axes, name: str, draw: int) -> np.ndarray:
        """An array along `axes` as `Expression.evaluate` gives it, unless `name` is supplied."""
        along = [axis for axis in axes if axis]
        if name in self.supplied:
            value = self.supplied[name][draw if len(self.supplied[name]) > 1 else 0]
        elif value is None or ("station" in along and self.sites is not None):
            raise _TiedToData("station")
        else:
            value = value.squeeze(tuple(i for i, axis in enumerate(axes) if not axis))
        if not along:
            return np.asarray(value, float)
        if "year" in along and value.shape[along.index("year")] > 1:
            years = self.posterior.data.indexes["year"]
            rows = self.remembered("rows", lambda: years.get_indexer(self.years))
            if (rows < 0).any():
                raise _TiedToData("year")
            value = value.take(rows, axis=along.index("year"))
        value = value.transpose(np.argsort([_USUAL_ORDER.index(axis) for axis in along]))
        return np.asarray(value[:, None] if along == ["year"] else np.atleast_2d(value), float)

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
