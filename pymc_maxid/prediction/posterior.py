"""The likelihood's parameters in each posterior draw, at the stations or at new sites."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.blocks.structure import Expression, walk
from pymc_maxid.data.covariates import Design
from pymc_maxid.data.geometry import distances, positions
from pymc_maxid.kernels.basis import gaussian_log_weights, with_reference
from pymc_maxid.kernels.functions import ELEMENTWISE
from pymc_maxid.prediction.kriging import Kriging


@dataclass
class Posterior:
    """All that prediction needs: the training data, the model's structure, and its draws.

    Draws are numbered from 0, chain after chain.
    """

    data: xr.Dataset
    structure: dict[str, Any]
    draws: xr.Dataset

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.draws.sizes["chain"], self.draws.sizes["draw"]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def expressions(self) -> list[Expression]:
        """Every expression in the structure."""
        return [part for e in self.structure["parameters"].values() for part in walk(e)]

    @cached_property
    def designs(self) -> dict[str, Design]:
        formulas = {e["formula"] for e in self.expressions() if e["kind"] == "covariates"}
        return {formula: Design(formula, self.data) for formula in formulas}

    @cached_property
    def year_covariates(self) -> list[str]:
        return sorted({name for d in self.designs.values() for name in d.year_covariates})

    @cached_property
    def changes_with_year(self) -> bool:
        """Whether the margins differ from year to year."""
        margins = (self.structure["parameters"][name] for name in ("mu", "sigma", "xi"))
        by_hand = any("year" in part.get("axes", ()) for e in margins for part in walk(e))
        return by_hand or bool(self.year_covariates)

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
    the seed, the draw and the field alone, so repeated calls agree with each other.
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
        self._covariates = covariates
        self.home = self if sites is None else Parameters(posterior, None, years, covariates, seed)
        self._prepared: dict[Any, Any] = {}

    def margins(self, draw: int) -> list[np.ndarray]:
        """mu, sigma and xi, each (year or 1, site or 1)."""
        return [np.atleast_2d(self._parameter(name, draw)) for name in ("mu", "sigma", "xi")]

    def scalar(self, name: str, draw: int) -> float:
        """alpha or theta; for the Gaussian copula, length_scale or nugget."""
        return self._parameter(name, draw).item()

    def log_basis(self, draw: int) -> np.ndarray:
        """log K (site, basis), up to a constant at each site."""
        expression = self.posterior.structure["parameters"]["basis"]
        if expression["kind"] == "log-gp-basis":
            return with_reference(self._field(expression["field"], draw))
        if expression["kind"] == "gaussian-basis":
            if "knots" not in self._prepared:
                knots = np.array(expression["knots"])
                self._prepared["knots"] = distances(self.positions, knots) ** 2
            bandwidth = self.evaluate(expression["bandwidth"], draw).item()
            return gaussian_log_weights(self._prepared["knots"], bandwidth)
        with np.errstate(divide="ignore"):
            return np.log(self.evaluate(expression, draw))

    def log_coefficients(self, draw: int) -> np.ndarray:
        """log A (year, basis), for years of the training data."""
        return np.log(self._parameter("coefficients", draw))

    def max_id(self, draw: int) -> tuple[Any, ...]:
        """The parameters in the order that `kernels.maxid` takes them."""
        dependence = self.scalar("alpha", draw), self.scalar("theta", draw)
        return *self.margins(draw), self.log_basis(draw), self.log_coefficients(draw), *dependence

    def _parameter(self, name: str, draw: int) -> np.ndarray:
        return self.evaluate(self.posterior.structure["parameters"][name], draw)

    def evaluate(self, expression: Expression, draw: int) -> np.ndarray:
        """An expression's value in one draw: a scalar, or (year or 1, site or 1)."""
        match expression["kind"]:
            case "apply":
                arguments = (self.evaluate(argument, draw) for argument in expression["args"])
                return np.asarray(ELEMENTWISE[expression["op"]](*arguments))
            case "field":
                return self._field(expression, draw).T
            case "covariates":
                return self._design(expression) @ self.posterior.flat(expression["name"])[draw]
            case "draws":
                return self._laid_out(self.posterior.flat(expression["name"])[draw], expression)
            case "constant":
                return self._laid_out(np.array(expression["value"], float), expression)
        raise ValueError(f"Unknown kind of expression {expression['kind']!r}.")

    def _laid_out(self, value: np.ndarray, expression: Expression) -> np.ndarray:
        axes = [axis for axis in expression["axes"] if axis]
        if not axes:
            return np.asarray(value, float).reshape(())
        value = value.squeeze(tuple(i for i, axis in enumerate(expression["axes"]) if not axis))
        what = repr(expression.get("name", "an array of constants"))
        if "station" in axes and self.sites is not None:
            raise ValueError(
                f"The model knows {what} at the stations only. To predict elsewhere, build it "
                "from SpatialField, Covariates, LogGPBasis or GaussianBasis."
            )
        if "year" in axes:
            if "rows" not in self._prepared:
                self._prepared["rows"] = self.posterior.data.indexes["year"].get_indexer(self.years)
            if (self._prepared["rows"] < 0).any():
                raise ValueError(f"The model knows {what} only for the years of its data.")
            value = value.take(self._prepared["rows"], axis=axes.index("year"))
        if axes == ["station", "year"]:
            return value.T
        return value[:, None] if axes == ["year"] else np.atleast_2d(value)

    def _design(self, expression: Expression) -> np.ndarray:
        if expression["name"] not in self._prepared:
            design = self.posterior.designs[expression["formula"]]
            columns = design.columns(self.sites, self.years, self._covariates)
            centred = [columns[label] - centre for label, centre in expression["centres"].items()]
            self._prepared[expression["name"]] = np.stack(np.broadcast_arrays(*centred), axis=-1)
        return self._prepared[expression["name"]]

    def _field(self, expression: Expression, draw: int) -> np.ndarray:
        """A field's values as (site, column)."""
        name = expression["name"]
        known = self.posterior.flat(name)[draw].reshape(len(self.home.positions), -1)
        if self.sites is None:
            return known
        process = expression["smoothness"], expression["neighbors"]
        if process not in self._prepared:
            self._prepared[process] = Kriging(self.home.positions, self.positions, *process)
        variance, length_scale = (
            self.evaluate(expression[key], draw).item() for key in ("variance", "length_scale")
        )
        rng = np.random.default_rng([self.seed, draw, zlib.crc32(name.encode())])
        anomaly = known - self.home.evaluate(expression["mean"], draw).T
        simulated = self._prepared[process].draw(anomaly, variance, length_scale, rng)
        return self.evaluate(expression["mean"], draw).T + simulated
