"""Data simulated from the presets."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import softmax

from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.data.geometry import LOCAL, axes, diameter, distances, even_knots, positions
from pymc_maxid.data.sites import as_sites
from pymc_maxid.kernels import gev, vecchia
from pymc_maxid.kernels.basis import gaussian_log_weights, with_reference
from pymc_maxid.kernels.correlation import smoothness_of
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.prediction.maxid_family import simulate_log_t
from pymc_maxid.presets.models import PRESETS, basis_count, preset_name

_SIDE_KM = 100.0
_NEIGHBOURS = 60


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
    bandwidth: float | None = None,
    variance: float = 4.0,
    length_scale: float | None = None,
    nugget: float = 0.0,
    covariance: str = "exponential",
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate annual maxima from one of the presets.

    Parameters
    ----------
    model : {"M1", "M2", "M3", "M4", "gev-gp"}
    stations : int, array of shape (n, 2), or xarray.Dataset
        A number to scatter over a square of 100 km, their x and y in km, or data or a grid
        whose places to use.
    years : int or array of int
    mu, sigma, xi : array_like
        The GEV margins; each broadcasts to (year, station).
    alpha : float
    theta : float, optional
        By default 0.05 for M2 and M4. M1 and M3 have 0.
    n_basis, knots
        As for `build_model`.
    bandwidth : float, optional
        Of M1 and M2, in km. By default the network's diameter over sqrt(2 n_basis).
    variance : float
        Of the log-basis functions of M3 and M4.
    length_scale : float, optional
        Their range or the copula's, in km. By default half the network's diameter.
    nugget : float
        Of "gev-gp".
    covariance : {"exponential", "matern32", "matern52"}
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.Dataset
        Like that of `read_maxima`. The truth is in variables whose names start with ``true_``
        and go on as in a fit, such as ``true_alpha`` and ``true_K``.
    """
    name, rng = preset_name(model), np.random.default_rng(random_seed)
    preset, data = PRESETS[name], _network(stations, years, rng)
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
    length_scale = float(length_scale or extent / 2.0)

    def fields(count: int) -> np.ndarray:
        noise = rng.standard_normal((len(places), count))
        return vecchia.correlate(
            noise, length_scale, places, smoothness_of(covariance), _NEIGHBOURS
        )

    truth: dict[str, Any]
    if (count := basis_count(data, preset, n_basis, knots)) is None or preset.basis is None:
        scores = np.sqrt(1.0 - nugget) * fields(shape[0]).T + np.sqrt(nugget) * rng.standard_normal(
            shape
        )
        log_t = gev.from_normal(scores)
        truth = {"copula_length_scale": length_scale, "copula_nugget": nugget}
    else:
        if preset.basis == "gaussian":
            centres = positions(even_knots(data, count) if knots is None else as_sites(knots, data))
            truth = {"K_bandwidth": bandwidth or extent / np.sqrt(2.0 * len(centres))}
            logs = gaussian_log_weights(distances(places, centres) ** 2, truth["K_bandwidth"])
        else:
            truth = {"K_variance": variance, "K_length_scale": length_scale}
            logs = with_reference(np.sqrt(variance) * fields(count - 1))
        log_a = draw_logs(rng, float(alpha), theta, shape[0] * logs.shape[1]).reshape(shape[0], -1)
        log_t = simulate_log_t(logs, log_a, float(alpha), theta, rng)
        truth |= {"alpha": alpha, "theta": theta, "A": (("year", "basis"), np.exp(log_a))}
        truth["K"] = ("station", "basis"), softmax(logs, axis=1)

    for label, margin in {"mu": mu, "sigma": sigma, "xi": xi}.items():
        dims = ("year", "station")[2 - np.ndim(margin) :]
        truth[label] = (
            dims,
            np.broadcast_to(np.asarray(margin, float), shape[2 - len(dims) :]).copy(),
        )
    data["maxima"].values = gev.from_log_t(log_t, np.asarray(mu), np.asarray(sigma), xi)
    data.attrs["long_name"] = f"maxima simulated from {name}"
    return data.assign({f"true_{label}": value for label, value in truth.items()})
