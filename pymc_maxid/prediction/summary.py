"""From draws to estimates with intervals."""

import numpy as np
import xarray as xr

# The attribute of draws that can be infinite, whose mean therefore says nothing.
BY_MEDIAN = {"estimate": "median"}

type _Parts = dict[str, tuple[np.ndarray, str]]


def _by_mean(values: np.ndarray, ends: list[float]) -> tuple[_Parts, np.ndarray]:
    parts = {
        "mean": (values.mean(axis=0), "posterior mean"),
        "sd": (values.std(axis=0), "posterior standard deviation"),
    }
    return parts, np.quantile(values, ends, axis=0)


def _by_median(values: np.ndarray, ends: list[float]) -> tuple[_Parts, np.ndarray]:
    # Quantiles are draws themselves, since nothing lies between a number and infinity.
    ordered, defined = np.sort(values, axis=0), np.sum(~np.isnan(values), axis=0)
    ranks = np.ceil(np.multiply.outer([0.5, *ends], defined) - 1e-9).astype(int) - 1
    quantiles = np.take_along_axis(ordered, np.maximum(ranks, 0), axis=0)
    return {"median": (quantiles[0], "posterior median")}, quantiles[1:]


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
        ``mean``, ``sd``, ``lower`` and ``upper``, in the units of `draws`. Return periods and
        probability ratios have ``median`` in place of the first two. They add the shares of the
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
    values = draws.transpose("chain", "draw", ...).to_numpy().reshape(-1, *template.shape)
    by_median = BY_MEDIAN.items() <= draws.attrs.items()
    ends = [(1 - prob) / 2, (1 + prob) / 2]
    parts, (lower, upper) = (_by_median if by_median else _by_mean)(values, ends)
    parts["lower"] = lower, f"lower end of the {prob:.0%} interval"
    parts["upper"] = upper, f"upper end of the {prob:.0%} interval"
    what = draws.attrs.get("long_name", str(draws.name))
    variables = {
        name: template.copy(data=value).assign_attrs(long_name=f"{what}, {words}")
        for name, (value, words) in parts.items()
    }
    for name, test in (("infinite", np.isinf), ("undefined", np.isnan)) if by_median else ():
        variables[name] = template.copy(data=test(values).mean(axis=0))
        variables[name].attrs = {"long_name": f"share of the draws that are {name}", "units": "1"}
    return xr.Dataset(variables, attrs=dict(draws.attrs))
