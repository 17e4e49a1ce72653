"""From draws to estimates with intervals."""

import numpy as np
import xarray as xr

from pymc_maxid.kernels.monte_carlo import mean_error

# The attribute of draws that can be infinite, whose mean therefore says nothing.
BY_MEDIAN = {"estimate": "median"}

type _Parts = dict[str, tuple[np.ndarray, str]]


def _by_mean(chains: np.ndarray, ends: list[float]) -> tuple[_Parts, np.ndarray, np.ndarray]:
    """Of values (chain, draw, ...): the estimate, the quantiles at `ends`, and the error."""
    values = chains.reshape(-1, *chains.shape[2:])
    parts = {
        "mean": (values.mean(axis=0), "posterior mean"),
        "sd": (values.std(axis=0), "posterior standard deviation"),
    }
    return parts, np.quantile(values, ends, axis=0), mean_error(chains)


def _by_median(chains: np.ndarray, ends: list[float]) -> tuple[_Parts, np.ndarray, np.ndarray]:
    ordered = np.sort(chains.reshape(-1, *chains.shape[2:]), axis=0)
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

    Examples
    --------
    >>> mx.summarize(fit.return_level([10, 100]), prob=0.9).to_dataframe()
    """
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, not {prob}.")
    if not {"chain", "draw"} <= set(draws.dims):
        raise ValueError(f"Give draws along chain and draw, as a Fit returns, not {draws.dims}.")
    template = draws.isel(chain=0, draw=0, drop=True)
    values = draws.transpose("chain", "draw", ...).to_numpy()
    by_median = BY_MEDIAN.items() <= draws.attrs.items()
    ends = [(1 - prob) / 2, (1 + prob) / 2]
    parts, (lower, upper), error = (_by_median if by_median else _by_mean)(values, ends)
    parts["lower"] = lower, f"lower end of the {prob:.0%} interval"
    parts["upper"] = upper, f"upper end of the {prob:.0%} interval"
    parts["mcse"] = error, "Monte Carlo error of the estimate"
    what = draws.attrs.get("long_name", str(draws.name))
    variables = {
        name: template.copy(data=value).assign_attrs(long_name=f"{what}, {words}")
        for name, (value, words) in parts.items()
    }
    for name, test in (("infinite", np.isinf), ("undefined", np.isnan)) if by_median else ():
        variables[name] = template.copy(data=test(values).mean(axis=(0, 1)))
        variables[name].attrs = {"long_name": f"share of the draws that are {name}", "units": "1"}
    return xr.Dataset(variables, attrs=dict(draws.attrs))
