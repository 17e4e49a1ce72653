"""From draws to estimates with intervals."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from pymc_maxid.data.messages import some
from pymc_maxid.kernels.monte_carlo import mean_error
from pymc_maxid.model.structure.status import ConvergenceWarning

# The attribute of draws that can be infinite, whose mean therefore says nothing.
BY_MEDIAN = {"estimate": "median"}
# The first words of a warning that no verdict on the fit repeats.
STRAY_MEAN = "The mean lies outside its own interval"
# The mean of an ordinary skewed posterior can leave an interval narrower than this.
_LEAST_PROB = 0.8
_ROUNDING = 1e-9  # relative; the mean of equal draws can differ from them in its last digits

type _Parts = dict[str, tuple[np.ndarray, str]]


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


def _by_mean(chains: np.ndarray, ends: list[float]) -> tuple[_Parts, np.ndarray, np.ndarray]:
    """Of values (chain, draw, ...): the estimate, the quantiles at `ends`, and the error."""
    values = chains.reshape(-1, *chains.shape[2:])
    with np.errstate(invalid="ignore", over="ignore"):
        parts = {
            "mean": (values.mean(axis=0), "posterior mean"),
            "sd": (values.std(axis=0), "posterior standard deviation"),
        }
        return parts, _quantiles(_sorted(chains), ends), mean_error(chains)


def _by_median(chains: np.ndarray, ends: list[float]) -> tuple[_Parts, np.ndarray, np.ndarray]:
    ordered = _sorted(chains)
    defined = np.sum(~np.isnan(ordered), axis=0)

    def quantile(share: np.ndarray | float) -> np.ndarray:
        # It is one of the draws, since nothing lies between a number and infinity.
        rank = np.ceil(np.clip(share, 0, 1) * defined - 1e-9).astype(int) - 1
        return np.take_along_axis(ordered, np.maximum(rank, 0)[None], axis=0)[0]

    # The median's error is that of the share of draws below it, read off the quantiles on either
    # side (Vehtari et al. 2021, Bayesian Analysis 16, section 4.4).
    median = quantile(0.5)
    side = ((chains > median).astype(float) - (chains < median)) / 2
    slack = mean_error(side) * len(ordered) / np.maximum(defined, 1)
    low, high = (quantile(0.5 + sign * np.nan_to_num(slack)) for sign in (-1, 1))
    with np.errstate(invalid="ignore"):
        error = np.where(np.isnan(slack), np.nan, np.where(high == low, 0.0, (high - low) / 2))
    return {"median": (median, "posterior median")}, np.array([quantile(e) for e in ends]), error


def _stray_means(values: np.ndarray, summary: xr.Dataset, prob: float) -> np.ndarray:
    """Where the mean of values (chain, draw, ...) lies outside its interval, for a bad reason."""
    mean, lower, upper = (summary[name].to_numpy() for name in ("mean", "lower", "upper"))
    slack = _ROUNDING * np.maximum(np.abs(lower), np.abs(upper))
    with np.errstate(invalid="ignore"):
        stray = np.array((mean < lower - slack) | (mean > upper + slack))
        if stray.any():
            suspects, reach = _sorted(values[:, :, stray]), max(prob, _LEAST_PROB) / 2
            low, high = _quantiles(suspects, [0.5 - reach, 0.5 + reach])
            # The mean of draws that say yes or no is a probability, however rare either is.
            is_event = np.isin(suspects, (0.0, 1.0)).all(axis=0)
            stray[stray] = ((mean[stray] < low) | (mean[stray] > high)) & ~is_event
    return stray


def _warn_of_stray_means(stray: np.ndarray, summary: xr.Dataset, what: str) -> None:
    mean, lower, upper = (summary[name].to_numpy()[stray][0] for name in ("mean", "lower", "upper"))
    labels = {dim: summary[dim].to_numpy() for dim in summary["mean"].dims}
    places = [
        " and ".join(f"{dim} {labels[dim][i]}" for dim, i in zip(labels, index, strict=True))
        for index in np.argwhere(stray)
    ]
    where = f" at {some(places, 3)}" if labels else ""
    cure = (
        "The simulated years are too few for so rare an event, so the interval says little. Quote "
        "the mean with its mcse, or raise n_years (--n-years)."
        if "simulated_years" in summary.attrs and summary.attrs.get("units") == "1"
        else "A few extreme draws dominate the mean and the sd, so quote neither. Use the interval "
        'and the median, draws.median(("chain", "draw")), and look for outliers or mixed units in '
        "the data."
    )
    warnings.warn(
        f"{STRAY_MEAN} for the {what}{where}: {'the first is ' if len(places) > 1 else ''}"
        f"{mean:.4g}, against {lower:.4g} to {upper:.4g}. {cure}",
        ConvergenceWarning,
        skip_file_prefixes=(str(Path(__file__).parents[1]),),
    )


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
        ``mean``, ``sd``, ``lower`` and ``upper``, in the units of `draws`; and ``mcse``, the
        estimate's Monte Carlo error, which counts the disagreement between chains. Return periods
        and probability ratios have ``median`` in place of the first two. They add the shares of the
        draws that are ``infinite``, and that are ``undefined`` (NaN) and so left out of the rest.

    Warns
    -----
    ConvergenceWarning
        If a mean lies outside its own interval, and outside that of 80%.

    Examples
    --------
    >>> mx.summarize(fit.return_level([10, 100]), prob=0.9).to_dataframe()
    """
    ends = interval_ends(prob)
    if not {"chain", "draw"} <= set(draws.dims):
        raise ValueError(f"Give draws along chain and draw, as a Fit returns, not {draws.dims}.")
    template = draws.isel(chain=0, draw=0, drop=True)
    values = draws.transpose("chain", "draw", ...).to_numpy()
    by_median = BY_MEDIAN.items() <= draws.attrs.items()
    parts, (lower, upper), error = (_by_median if by_median else _by_mean)(values, ends)
    parts["lower"] = lower, f"lower end of the {100 * prob:g}% interval"
    parts["upper"] = upper, f"upper end of the {100 * prob:g}% interval"
    parts["mcse"] = error, "Monte Carlo error of the estimate"
    what = draws.attrs.get("long_name", str(draws.name))
    variables = {
        name: template.copy(data=value).assign_attrs(long_name=f"{what}, {words}")
        for name, (value, words) in parts.items()
    }
    for name, test in (("infinite", np.isinf), ("undefined", np.isnan)) if by_median else ():
        variables[name] = template.copy(data=test(values).mean(axis=(0, 1)))
        variables[name].attrs = {"long_name": f"share of the draws that are {name}", "units": "1"}
    summary = xr.Dataset(variables, attrs=draws.attrs | {"prob": prob})
    if "at_mean_risk" in summary.coords:  # the level to design to belongs in every file
        summary = summary.reset_coords("at_mean_risk")
    if not by_median and (stray := _stray_means(values, summary, prob)).any():
        _warn_of_stray_means(stray, summary, draws.attrs.get("long_name", draws.name or "draws"))
    return summary
