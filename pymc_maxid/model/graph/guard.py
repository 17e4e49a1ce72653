"""Hold what prediction computes to the model's own numbers, and say what it cannot do."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.utils import replace_rvs_by_values
from scipy.special import softmax

from pymc_maxid.data.geometry import positions
from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Arrays, Variables, stacked
from pymc_maxid.model.structure.expressions import Basis, Covariates, Field
from pymc_maxid.model.structure.posterior import Parameters, Posterior
from pymc_maxid.model.structure.status import warn_of_model
from pymc_maxid.ops.label import block_of
from pymc_maxid.ops.python_mode import interpreted

_TOLERANCE = 1e-6  # relative; rounding leaves about 1e-12, and a fault far more
_PROBES = 2
_JITTER = 0.02  # on the unconstrained scale: moves every slope off 0, and keeps data in the support
_SAME_DATA = "Pass fit the very data that the model was built on."


def warn_of_limits(reading: Reading) -> None:
    """Say what a fit of this model will refuse, before time is spent on it."""
    structure = reading.structure
    if structure.why_not_gev:
        warn_of_model(
            f"{structure.why_not_gev} So the margins are not GEV(mu, sigma, xi), and the fit will "
            "give no return levels, new years or joint risks. It can predict and score the years "
            "of its data."
        )
    if names := structure.tied_to("station", structure.parameters):
        warn_of_model(
            f"The model knows {', '.join(map(repr, names))} at the stations only. To map or score "
            "it, you will have to supply values at the new points with fit.with_inputs(...)."
        )
    if names := structure.tied_to("year"):
        warn_of_model(
            f"The model knows {', '.join(map(repr, names))} only for the years of its data, so it "
            "will give levels for those years alone. mx.Covariates carries a trend to others."
        )


def _close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    try:
        ours, theirs = np.broadcast_arrays(ours, theirs)
    except ValueError:
        return False
    size = np.abs(theirs[np.isfinite(theirs)]).max(initial=0.0)
    return np.allclose(ours, theirs, _TOLERANCE, 1e-3 * _TOLERANCE * size, equal_nan=True)


def check_data(reading: Reading, data: xr.Dataset) -> None:
    """Refuse data whose values, coordinates or covariates are not those in the model."""
    if not np.array_equal(reading.maxima, data["maxima"], equal_nan=True):
        raise ValueError("The model was built on other data. Pass fit the data that it observes.")
    at = Posterior(data, reading.structure, xr.Dataset()).at()
    moved = [] if reading.family.noise.declared_at(reading.inputs, data) else ["the copula"]
    for expression, tensor in reading.sources:
        if isinstance(expression, Field):
            if not _close(parts_of(tensor).process.positions, positions(data)):
                moved.append(repr(expression.name))
        elif isinstance(expression, Covariates) and (block := block_of(tensor)):
            columns = zip(
                expression.centres,
                np.moveaxis(expression.design(at), -1, 0),
                np.moveaxis(block.parts["design"].data, -1, 0),
                strict=True,
            )
            if changed := [label for label, ours, theirs in columns if not _close(ours, theirs)]:
                raise ValueError(
                    f"The column(s) {changed} behind {expression.name!r} held other values when "
                    f"the model was built than they do in these data. {_SAME_DATA} To rescale a "
                    "column, do it in the formula, as in 'I(elevation / 1000)'."
                )
    if moved:
        raise ValueError(_other_coordinates(", ".join(dict.fromkeys(moved))))


def built_on_copy(
    build: Callable[[xr.Dataset], pm.Model], data: xr.Dataset
) -> tuple[pm.Model, xr.Dataset]:
    """A user's model, and the data with any columns that `build` has added.

    Columns that it edits keep their values, so that `check_data` sees the edit. Otherwise new
    points would come in other units than the model's, and nothing would show it.
    """
    copy = data.copy(deep=True)
    model = build(copy)
    if not isinstance(model, pm.Model):
        raise ValueError(f"build(data) must return its pm.Model, not {type(model).__name__}.")
    return model, data.assign(
        {c: copy[c].variable for c in copy.variables if c not in data.variables}
    )


def _other_coordinates(what: str) -> str:
    return f"The model built {what} on other station coordinates than these data's. {_SAME_DATA}"


def probe_points(variables: Variables, given: Arrays) -> list[Arrays]:
    """Values of the free variables, scattered about the model's own starting point."""
    point, rng = variables.to_point(variables.complete(given)), np.random.default_rng(0)

    def moved(x: np.ndarray) -> np.ndarray:
        return x + _JITTER * rng.standard_normal(x.shape) if x.dtype.kind == "f" else x

    return [variables.from_point({n: moved(x) for n, x in point.items()}) for _ in range(_PROBES)]


class Guard:
    """Compares the likelihood's parameters and log-density, as the model and as a fit give them.

    Without `density`, only the parameters are compared, which compiles no kernel.
    """

    def __init__(self, reading: Reading, density: bool = True) -> None:
        self._reading, self.variables = reading, Variables(reading)
        model, likelihood = reading.model, reading.likelihood
        logp = pt.constant(np.nan)
        if density:
            logp = pm.logp(likelihood, model.rvs_to_values[likelihood], warn_rvs=False)
        # PyMC's own substitution, not ours, so that a fault in ours would show.
        values = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs} | self.variables.inputs
        graphs = replace_rvs_by_values([*reading.parameters.values(), logp], rvs_to_values=values)
        self._models_own = interpreted(list(self.variables.inputs.values()), graphs)

    def check_points(self, data: xr.Dataset, points: Sequence[Arrays]) -> None:
        """Before sampling: check at these values of the free variables."""
        try:
            draws = self.variables.with_derived({n: x[None] for n, x in stacked(points).items()})
        except ValueError as error:
            raise ValueError(f"The model cannot be evaluated: {error}") from error
        self.check(Posterior(data, self._reading.structure, self.variables.labelled(draws)))

    def check(self, posterior: Posterior) -> None:
        """Check at the first, the middle and the last draw."""
        at = posterior.at()
        for draw in sorted({0, posterior.size // 2, posterior.size - 1}):
            point = (posterior.flat(rv.name)[draw] for rv in self.variables.inputs)
            try:
                *parameters, logp = self._models_own(*point)
            except ValueError as error:
                cause = str(error).splitlines()[0]
                raise ValueError(f"The model's likelihood cannot be evaluated: {cause}") from error
            for name, theirs in zip(self._reading.parameters, parameters, strict=True):
                self._check_parameter(at, name, draw, theirs)
            # Where a probe breaks a parameter's bounds, PyMC makes the whole density -inf.
            if np.isfinite(logp).any():
                with np.errstate(all="ignore"):
                    ours = predictor_for(at).log_likelihood(draw)
                if not _close(ours, logp):
                    raise ValueError(self._refusal("log-likelihood", ours, logp))

    def _check_parameter(self, at: Parameters, name: str, draw: int, theirs: np.ndarray) -> None:
        expression = self._reading.structure.parameters[name]
        with np.errstate(all="ignore"):
            ours = at.value(name, draw)
            ours = np.moveaxis(ours, 0, -1) if ours.ndim == 3 else ours  # the durations
            if isinstance(expression, Basis):
                ours, theirs = softmax(ours, axis=1), theirs / theirs.sum(axis=1, keepdims=True)
        if _close(ours, theirs):
            return
        if self._reading.basis and name == "basis":
            raise ValueError(_other_coordinates("its basis"))
        raise ValueError(self._refusal(name, ours, theirs))

    def _refusal(self, what: str, ours: np.ndarray, theirs: np.ndarray) -> str:
        with np.errstate(all="ignore"):
            means = [np.mean(values) for values in (ours, theirs)]
        return (
            f"Predictions would not be this model's own: their {what} of "
            f"{self._reading.likelihood.name!r} averages {means[0]:.6g} where the model's "
            f"averages {means[1]:.6g}. {_SAME_DATA} If you did, check that nothing in the model "
            f"changed after it was declared, or wrap {what} in a pm.Deterministic."
        )
