"""Simulated networks whose dependence, and sometimes whose margins, are none of our models'.

Each has 40 stations on a square of 150 km, and a tenth of its values are gaps. Its location and
scale are smooth random fields, and its shape is 0.1, except as its kind says.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import pymc_maxid as mx

STATIONS, SIDE, XI = 40, 150.0, 0.1
MARGIN = 400.0  # km around the square, in which storms start too
KINDS = {
    "student": "a Student-t process",
    "storms": "moving storms of random size",
    "none": "independent stations",
    "summit": "one station has twice its neighbours' location and scale",
    "tails": "25 stations, whose xi rises from -0.2 in the west to 0.3 in the east",
    "hurricanes": "25 stations, of which those within 40 km of the coast get hurricanes",
    "rivers": "sizes span three orders of magnitude, and the area explains most of that",
}


class Network(NamedTuple):
    """The data, each station's true 100-year level, the odd stations, and options for the fit."""

    data: xr.Dataset
    truth: np.ndarray
    odd: np.ndarray
    options: dict


def gaussian(places, length_scale, count, rng):
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / length_scale))
    return rng.standard_normal((count, len(places))) @ root.T


def student(places, years, rng):
    """Uniforms of a Student-t process with 4 degrees of freedom and a range of 75 km."""
    scale = np.sqrt(rng.chisquare(4, (years, 1)) / 4)
    return stats.t(4).cdf(gaussian(places, 75.0, years, rng) / scale)


def footprints(places, count, rng):
    """The share (place, storm) of each storm's peak. Each has its own width, course and length."""
    width, length = 8.0 * 8.0 ** rng.random(count), rng.uniform(0.0, 150.0, count)
    course, start = rng.normal(0.6, 0.5, count), rng.uniform(-MARGIN, SIDE + MARGIN, (count, 2))
    east, north = (places[:, None] - start).transpose(2, 0, 1)
    along = east * np.cos(course) + north * np.sin(course)
    across = north * np.cos(course) - east * np.sin(course)
    squared = across**2 + (along - np.clip(along, 0.0, length)) ** 2
    return np.exp(-0.5 * squared / width**2)


def storms(places, years, rng):
    """Uniforms of the largest of many storms."""
    count, side, result = 4000, SIDE + 2 * MARGIN, []
    for _ in range(years):
        shares = footprints(places, count, rng)
        result.append((shares / rng.standard_exponential(count).cumsum()).max(axis=1))
    # The maximum is Frechet, and its scale is a storm's mean area over the area of all starts.
    mean_width, mean_square = 56.0 / np.log(8.0), (64.0**2 - 64.0) / (2 * np.log(8.0))
    area = 2 * np.pi * mean_square + np.sqrt(2 * np.pi) * mean_width * 75.0
    return np.exp(-area / side**2 / np.array(result))


def none(places, years, rng):
    return rng.random((years, len(places)))


def copula(places, years, rng):
    """Uniforms of a Gaussian process with a range of 50 km."""
    return stats.norm.cdf(gaussian(places, 50.0, years, rng))


def with_hurricanes(values, margins, places, rng):
    """One year in five has a hurricane, which reaches half of the coast. Also the true levels."""
    size, is_coast = stats.lognorm(0.45, scale=120.0), places[:, 0] < 40.0
    landfall = rng.uniform(0.0, SIDE, (len(values), 1))
    reached = is_coast & ((places[:, 1] - landfall) % SIDE < SIDE / 2)
    reached &= rng.random((len(values), 1)) < 0.2
    values = np.maximum(values, reached * size.ppf(copula(places, len(values), rng)))

    def below(level):
        return margins.cdf(level) * (1.0 - 0.1 * is_coast * size.sf(level)) - 0.99

    return values, optimize.newton(below, np.where(is_coast, 200.0, margins.ppf(0.99)))


def network(kind, seed, years=40):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    places = rng.uniform(0.0, SIDE, (25 if kind in ("tails", "hurricanes") else STATIONS, 2))
    first, second = gaussian(places, 100.0, 2, rng)
    mu, sigma, xi, east = 50.0 + 5.0 * first, 12.0 * np.exp(0.12 * second), XI, places[:, 0] / SIDE
    size, odd, columns, options = np.ones(len(places)), np.zeros(len(places), bool), {}, {}
    if kind == "summit":
        size[0], odd[0] = 2.0, True
    elif kind == "tails":
        xi, odd = -0.2 + 0.5 * east, np.abs(east - 0.5) > 0.3
    elif kind == "hurricanes":
        odd = places[:, 0] < 40.0
    elif kind == "rivers":
        area, own = 10.0 ** rng.uniform(1.0, 4.0, len(places)), 0.3 * rng.standard_t(5, len(places))
        size, sigma, xi, odd = area**0.8 * np.exp(own), 2.5 * sigma, 0.25, np.abs(own) > 0.5
        columns, options = {"area": ("station", area)}, {"mu": "log(area)"}
    margins = stats.genextreme(-xi, size * mu, size * sigma)
    dependence = {"student": student, "storms": storms, "none": none, "rivers": student}
    values, truth = margins.ppf(dependence.get(kind, copula)(places, years, rng)), margins.ppf(0.99)
    if kind == "hurricanes":
        values, truth = with_hurricanes(values, margins, places, rng)
    values = values.clip(0.0)
    values[rng.random(values.shape) < 0.1] = np.nan
    data = mx.simulate("independent", places, years)[["maxima"]].copy(data={"maxima": values})
    return Network(data.assign(columns).assign_attrs(units="mm"), truth, odd, options)
