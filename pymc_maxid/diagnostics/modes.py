"""Principal modes: the basis functions, aligned across draws and ranked."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import each_draw, site_coords

_PIVOT_ROUNDS = 3


def _orders(bases: np.ndarray) -> np.ndarray:
    """For bases (draw, station, basis), the permutation that brings each nearest to a pivot.

    Pivotal reordering (Marin, Mengersen & Robert 2005); the pivot starts as the first draw and
    is then the aligned mean.
    """
    pivot = bases[0]
    for _ in range(_PIVOT_ROUNDS):
        orders = np.array([linear_sum_assignment(pivot.T @ basis, True)[1] for basis in bases])
        pivot = np.take_along_axis(bases, orders[:, None], 2).mean(axis=0)
    return orders


def principal_modes(posterior: Posterior, sites: xr.Dataset | None, draws: int) -> xr.Dataset:
    """See `Fit.basis_functions`."""
    if (basis := posterior.structure.basis) is None:
        raise ValueError("This model has no basis functions.")
    home, there = posterior.at(), posterior.at(sites)

    def each(compute: Any) -> np.ndarray:
        return each_draw(posterior, compute, ("row", "basis"), draws, False).to_numpy()

    bases = each(lambda draw: softmax(home.value("basis", draw), axis=1))
    chains, count, stations, n_basis = bases.shape
    orders = np.broadcast_to(np.arange(n_basis), (chains, count, n_basis))
    if basis.exchangeable:
        orders = _orders(bases.reshape(-1, stations, n_basis)).reshape(orders.shape)

    def aligned(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, orders[:, :, None], 3)

    logs = aligned(each(lambda draw: np.log(home.value("coefficients", draw))))
    variances = np.exp(logs - logs.max(axis=(2, 3), keepdims=True)).var(axis=2)
    shares = (variances / variances.sum(axis=2, keepdims=True)).mean(axis=(0, 1))
    by_chain = aligned(bases).mean(axis=1)
    centred = by_chain - by_chain.mean(axis=1, keepdims=True)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    if sites is not None:
        bases = each(lambda draw: softmax(there.value("basis", draw), axis=1))
    modes = xr.Dataset(
        {
            "basis": (("mode", "site"), aligned(bases).mean(axis=(0, 1)).T),
            "share": ("mode", shares),
            "coefficients": (("mode", "year"), np.exp(np.median(logs, axis=(0, 1))).T),
            "agreement": ("mode", np.einsum("asl,bsl->abl", unit, unit).min(axis=(0, 1))),
        },
        {"year": home.years, **site_coords(there)},
        {"crs": posterior.data.attrs["crs"]},
    )
    return modes.isel(mode=np.argsort(-shares)).assign_coords(mode=np.arange(1, n_basis + 1))
