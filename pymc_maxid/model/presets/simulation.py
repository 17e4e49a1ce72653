"""Data simulated from the presets."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.data.geometry import LOCAL, axes, diameter, positions
from pymc_maxid.kernels import gev
from pymc_maxid.kernels.correlation import smoothness_of
from pymc_maxid.model.bases.kind import Truth
from pymc_maxid.model.presets.models import basis_count, chosen_preset, preset_name

_SIDE_KM = 100.0


def _network(stations: Any, years: Any, rng: np.random.Generator) -> xr.Dataset:
    """A dataset with the stations' places, and placeholder values."""
    labels = np.arange(1, years + 1) if np.ndim(years) == 0 else np.asarray(years)
    if isinstance(stations, int | np.integer):
        stations = rng.uniform(0.0, _SIDE_KM, (max(stations, 0), 2))
    if not isinstance(stations, xr.Dataset):
        points = np.asarray(stations, float)
        if points.ndim != 2 or points.shape[1] != 2:
            raise ValueError(
                "stations is a number, an (n, 2) array of x and y in km, or a Dataset."
            )
        stations = xr.Dataset(
            coords={"x": ("site", points[:, 0]), "y": ("site", points[:, 1])}, attrs={"crs": LOCAL}
        )
    coordinates = {axis: stations[axis].to_numpy() for axis in axes(stations)}
    ids = stations["station"].to_numpy() if "station" in stations.dims else None
    values = rng.random((len(labels), len(positions(stations))))
    return make_dataset(values, years=labels, stations=ids, **coordinates)


def simulate(
    model: str = "M4",
    stations: Any = 50,
    years: Any = 40,
    *,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    xi: ArrayLike = 0.1,
    alpha: float = 0.5,
    theta: float | None = None,
    n_basis: int | None = None,
    knots: Any = None,
    symmetric_basis: bool = False,
    bandwidth: float | None = None,
    variance: float = 4.0,
    length_scale: float | None = None,
    nugget: float = 0.0,
    covariance: str = "exponential",
    stretch: tuple[float, float] = (0.0, 0.0),
    power: float = 1.0,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate annual maxima from one of the presets.

    Parameters
    ----------
    model : {"M1", "M2", "M3", "M4", "gev-gp", "hybrid", "independent"}
    stations : int, array of shape (n, 2), or xarray.Dataset
        A number to scatter over a square of 100 km, their x and y in km, or data or a grid
        whose places to use.
    years : int or array of int
    mu, sigma, xi : array_like
        The GEV margins; each broadcasts to (year, station).
    alpha : float
    theta : float, optional
        By default 0.05 for M2, M4 and "hybrid". M1 and M3 have 0.
    n_basis, knots, symmetric_basis
        As for `build_model`.
    bandwidth : float, optional
        Of M1, M2 and "hybrid", in km. By default the network's diameter over sqrt(2 n_basis).
    variance : float
        Of the log-basis functions of M3 and M4.
    length_scale : float, optional
        Their range or the copula's, in km. By default half the network's diameter.
    nugget : float
        Of a copula.
    covariance : {"exponential", "matern32", "matern52"}
    stretch, power
        Of a copula; see `GaussianCopulaGEV`.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.Dataset
        Like that of `read_maxima`. The truth is in variables whose names start with ``true_``
        and go on as in a fit, such as ``true_alpha`` and ``true_K``.

    Examples
    --------
    >>> data = mx.simulate("hybrid", stations=40, years=50, mu=50, sigma=10, nugget=0.2)
    >>> float(data["true_alpha"])
    0.5
    """
    name, rng = preset_name(model), np.random.default_rng(random_seed)
    preset, data = chosen_preset(name, symmetric_basis), _network(stations, years, rng)
    places, shape = positions(data), data["maxima"].shape
    extent = diameter(places) or 1.0
    theta = (0.05 if preset.tilted else 0.0) if theta is None else float(theta)
    if theta and not preset.tilted:
        raise ValueError(f"{name} has no theta. Use M2 or M4, or leave theta out.")
    scales = (sigma, variance, *(x for x in (length_scale, bandwidth) if x is not None))
    if not (all(np.all(np.asarray(x) > 0) for x in scales) and 0 <= nugget <= 1):
        raise ValueError(
            "sigma, variance, length_scale and bandwidth must be positive, and nugget in [0, 1]."
        )
    if not 0 < power <= 2 or (power != 1 and covariance != "exponential"):
        raise ValueError("power lies in (0, 2], and goes with the exponential covariance.")
    correlation = float(length_scale or extent / 2.0), smoothness_of(covariance), nugget
    factors = float(alpha), theta, knots, bandwidth, variance
    given = Truth(data, rng, extent, *factors, *correlation, stretch, power)
    count = basis_count(data, preset, n_basis, knots)
    to_log_t, truth = preset.family.factors.simulate(given, preset.basis, count)
    log_rate, of_noise = preset.family.noise.simulate(given)
    log_t, truth = to_log_t(log_rate), truth | of_noise

    for label, margin in {"mu": mu, "sigma": sigma, "xi": xi}.items():
        dims = ("year", "station")[2 - np.ndim(margin) :]
        truth[label] = (
            dims,
            np.broadcast_to(np.asarray(margin, float), shape[2 - len(dims) :]).copy(),
        )
    data["maxima"].values = gev.from_log_t(log_t, np.asarray(mu), np.asarray(sigma), xi)
    data.attrs["long_name"] = f"maxima simulated from {name}"
    return data.assign({f"true_{label}": value for label, value in truth.items()})
