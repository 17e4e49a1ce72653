"""From draws to estimates with intervals."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.messages import warn
from pymc_maxid.kernels.monte_carlo import mean_error
from pymc_maxid.model.structure.status import ConvergenceWarning

# The attribute of draws of a probability. Their mean is the chance given all that is known.
BY_MEAN = {"estimate": "mean"}
# The attribute of draws that can be infinite, whose mean therefore says nothing.
CAN_BE_INFINITE = {"can_be_infinite": 1}


def _sorted(chains: np.ndarray) -> np.ndarray:
    """Values (chain, draw, ...) in order along one leading axis, with NaN last."""
    # Sorting is several times quicker where each quantity's draws lie side by side.
    rows = np.array(np.moveaxis(chains.reshape(-1, *chains.shape[2:]), 0, -1), float, order="C")
    rows.sort()
    return np.moveaxis(rows, -1, 0)


def _quantiles(ordered: np.ndarray, shares: list[float]) -> np.ndarray:
    """As `np.quantile` of `_sorted` values."""
    ranks = np.multiply(shares, len(ordered) - 1)
    low, high = ordered[np.floor(ranks).astype(int)], ordered[np.ceil(ranks).astype(int)]
    between = low + (high - low) * (ranks % 1).reshape(-1, *[1] * (ordered.ndim - 1))
    return np.where(np.isnan(ordered[-1]), np.nan, np.where(low == high, low, between))


def _draws_at(ordered: np.ndarray, shares: list[Any]) -> list[np.ndarray]:
    """Quantiles that leave out NaN. Each is a draw, since nothing lies halfway to infinity."""
    defined = np.sum(~np.isnan(ordered), axis=0)
    ranks = (np.ceil(np.clip(share, 0, 1) * defined - 1e-9).astype(int) - 1 for share in shares)
    return [np.take_along_axis(ordered, np.maximum(rank, 0)[None], axis=0)[0] for rank in ranks]


def _median_error(chains: np.ndarray, ordered: np.ndarray, median: np.ndarray) -> np.ndarray:
    """The error of the share of draws below the median, read off the quantiles on either side.

    See Vehtari et al. (2021), Bayesian Analysis 16, section 4.4.
    """
    side = (chains > median).astype(np.int8) - (chains < median)
    defined = np.sum(~np.isnan(ordered), axis=0)
    slack = mean_error(side) / 2 * len(ordered) / np.maximum(defined, 1)
    low, high = _draws_at(ordered, [0.5 + sign * np.nan_to_num(slack) for sign in (-1, 1)])
    with np.errstate(invalid="ignore"):
        error = np.where(high == low, 0.0, (high - low) / 2)
    return np.where(np.isnan(slack) | np.isnan(median), np.nan, error)


def interval_ends(prob: float) -> list[float]:
    """The levels of the quantiles that bound an equal-tailed interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, such as 0.9, not {prob}.")
    return [(1 - prob) / 2, (1 + prob) / 2]


def summarize(draws: xr.DataArray, prob: float = 0.95) -> xr.Dataset:
    """An estimate and an equal-tailed interval, over ``chain`` and ``draw``.

    Parameters
    ----------
    draws : xarray.DataArray, shape (chain, draw, ...)
        As the methods of a `Fit` return.
    prob : float
        Probability within the interval.

    Returns
    -------
    xarray.Dataset
        ``median``, ``mean``, ``sd``, ``lower`` and ``upper``, in the units of `draws`. The estimate
        comes first, and ``attrs["estimate"]`` names it. It is the median, since the draws of a
        level are skewed; for a risk, and for draws that are true or false, it is the mean.
        ``mcse`` is its Monte Carlo error, which counts the disagreement between chains.

        Return periods and probability ratios have no ``mean`` or ``sd``. They add the shares of the
        draws that are ``infinite``, and that are ``undefined`` (NaN) and so left out of the rest.

    Warns
    -----
    ConvergenceWarning
        If an event is so rare in the simulated years that its probability's interval ends at 0.

    Examples
    --------
    >>> mx.summarize(fit.return_level([10, 100]), prob=0.9).to_dataframe()
    """
    ends = interval_ends(prob)
    if not {"chain", "draw"} <= set(draws.dims):
        raise ValueError(f"Give draws along chain and draw, as a Fit returns, not {draws.dims}.")
    template = draws.isel(chain=0, draw=0, drop=True)
    values = draws.transpose("chain", "draw", ...).to_numpy()
    is_risk = BY_MEAN.items() <= draws.attrs.items() or values.dtype == bool
    can_be_infinite = CAN_BE_INFINITE.items() <= draws.attrs.items() and not is_risk
    ordered = _sorted(values)
    with np.errstate(invalid="ignore", over="ignore"):
        median, lower, upper = (_draws_at if can_be_infinite else _quantiles)(ordered, [0.5, *ends])
        parts = {"median": (median, "posterior median")}
        if not can_be_infinite:
            mean = {"mean": (values.mean(axis=(0, 1)), "posterior mean")}
            parts = mean | parts if is_risk else parts | mean
            parts["sd"] = values.std(axis=(0, 1)), "posterior standard deviation"
    estimate = next(iter(parts))
    error = mean_error(values) if estimate == "mean" else _median_error(values, ordered, median)
    parts["lower"] = lower, f"lower end of the {100 * prob:g}% interval"
    parts["upper"] = upper, f"upper end of the {100 * prob:g}% interval"
    parts["mcse"] = error, f"Monte Carlo error of the {estimate}"
    what = draws.attrs.get("long_name", str(draws.name))
    variables = {
        name: template.copy(data=value).assign_attrs(long_name=f"{what}, {words}")
        for name, (value, words) in parts.items()
    }
    for name, test in (("infinite", np.isinf), ("undefined", np.isnan)) if can_be_infinite else ():
        variables[name] = template.copy(data=test(values).mean(axis=(0, 1)))
        variables[name].attrs = {"long_name": f"share of the draws that are {name}", "units": "1"}
    summary = xr.Dataset(variables, attrs=draws.attrs | {"prob": prob, "estimate": estimate})
    if "at_mean_risk" in summary.coords:  # the level to design to belongs in every file
        summary = summary.reset_coords("at_mean_risk")
    if is_risk and "simulated_years" in draws.attrs and ((upper == 0) & (ordered[-1] > 0)).any():
        warn(
            f"The simulated years are too few for the {what}, so its interval says little. Quote "
            "the mean with its mcse, or raise n_years (--n-years).",
            ConvergenceWarning,
        )
    return summary
