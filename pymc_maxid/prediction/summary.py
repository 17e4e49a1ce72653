"""From draws to estimates with intervals."""

import numpy as np
import xarray as xr


def summarize(draws: xr.DataArray, prob: float = 0.95) -> xr.Dataset:
    """Mean, standard deviation and equal-tailed interval over ``chain`` and ``draw``.

    Parameters
    ----------
    draws : xarray.DataArray, shape (chain, draw, ...)
        As the methods of a `Fit` return.
    prob : float
        Probability within the interval.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``sd``, ``lower`` and ``upper``, in the units of `draws`.
    """
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, not {prob}.")
    template = draws.isel(chain=0, draw=0, drop=True)
    values = draws.transpose("chain", "draw", ...).to_numpy().reshape(-1, *template.shape)
    lower, upper = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    what = draws.attrs.get("long_name", str(draws.name))
    parts = {
        "mean": (values.mean(axis=0), "posterior mean"),
        "sd": (values.std(axis=0), "posterior standard deviation"),
        "lower": (lower, f"lower end of the {prob:.0%} interval"),
        "upper": (upper, f"upper end of the {prob:.0%} interval"),
    }
    variables = {
        name: template.copy(data=value).assign_attrs(long_name=f"{what}, {words}")
        for name, (value, words) in parts.items()
    }
    return xr.Dataset(variables, attrs=dict(draws.attrs))
