"""False alarms and power of `mx.screen` and of a verdict's alarms. Resumable.

    python benchmarks/alarms_study.py OUT [--stations 30 500] [--networks 20] [--faults] [--fit]

Networks have 40 years with a tenth of gaps, and smooth random margins. Each quantity is paired with
each kind of dependence. Without --faults they are clean, and the table gives the share that raise
each alarm. With it, each gets one fault, and the table gives the share in which that was found, and
in which a sound station was blamed. The margins are each station's by L-moments, with one shape for
all, which is quick; --fit uses mx.fit(data, "levels") by Laplace's method.
"""

import argparse
import itertools
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import kept, machine
from scipy import linalg, stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import boxcox, gamma

import pymc_maxid as mx
from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.diagnostics.alarms import alarms
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.model.structure.expressions import Constant, Draws, Field
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.model.structure.saved import Structure
from pymc_maxid.screening import statistics

YEARS, SPACING, RANGE = 40, 25.0, 75.0  # the last two in km
ALARMS = ("suspects", "misfit", "trend", "tails", "covariate", "levels")
CHECKS = ("repeat", "step", "level", "value", "discordancy")


@lru_cache(1)
def layout(stations, seed):
    places = np.random.default_rng(seed).uniform(0, SPACING * np.sqrt(stations), (stations, 2))
    correlation = np.exp(cdist(places, places) / -RANGE)
    return places, linalg.cholesky(correlation.T, overwrite_a=True, check_finite=False)


def storms(places, gaussian, rng):
    """The largest of round storms 8 to 64 km wide, and of a little independent noise."""
    side, tree, result = places.max() + 400.0, KDTree(places), []
    area = 2 * np.pi * (64.0**2 - 8.0**2) / (2 * np.log(8.0))
    for _ in range(YEARS):
        count = int(10 * side**2 / area)
        peaks = 0.9 * side**2 / area / rng.standard_exponential(count).cumsum()
        width, centres = 8.0 * 8.0 ** rng.random(count), rng.uniform(-200, side - 200, (count, 2))
        hit = tree.query_ball_point(centres, 3.5 * width, return_sorted=False)
        storm, station = np.repeat(np.arange(count), list(map(len, hit))), np.concatenate(hit)
        station = station.astype(int)
        squared = ((places[station] - centres[storm]) ** 2).sum(axis=1) / width[storm] ** 2
        result.append(0.1 / rng.standard_exponential(len(places)))
        np.maximum.at(result[-1], station, peaks[storm] * np.exp(-0.5 * squared))
    return np.exp(-1.0 / np.array(result))


DEPENDENCE = {
    "none": lambda places, gaussian, rng: rng.random((YEARS, len(places))),
    "gaussian": lambda places, gaussian, rng: stats.norm.cdf(gaussian(YEARS)),
    "student": lambda places, gaussian, rng: stats.t(4).cdf(
        gaussian(YEARS) / np.sqrt(rng.chisquare(4, (YEARS, 1)) / 4)
    ),
    "storms": storms,
}
# Units, xi, and the step of the rounding.
QUANTITIES = {
    "rain": ("mm", 0.1, 0.1),
    "heavy rain": ("mm", 0.3, 0.1),
    "short rain": ("mm", 0.1, 1.0),
    "heat": ("degF", -0.2, 1.0),
    "cold": ("degF", -0.15, 1.0),
    "rivers": ("cfs", 0.25, 0.01),
}


def network(quantity, dependence, stations, seed, fault=""):
    """The data, with any fault that concerns the whole network."""
    # A large network's correlations take long to factor, so those networks share their places.
    places, root = layout(stations, seed if stations < 2000 else 0)
    rng = np.random.default_rng([seed, *(quantity + dependence).encode()])

    def gaussian(count):
        return rng.standard_normal((count, stations)) @ root

    (units, xi, step), (first, second, third) = QUANTITIES[quantity], gaussian(3)
    uniform, east = DEPENDENCE[dependence](places, gaussian, rng), stats.rankdata(places[:, 0])
    elevation, area = 500 * np.exp(0.4 * third + 0.3 * rng.normal(size=stations)), None
    mu, sigma = 50 * np.exp(0.12 * first), 13 * np.exp(0.12 * first + 0.1 * second)
    if units == "degF":
        mu, sigma = (95 if quantity == "heat" else -5) + 3 * first, 3 * np.exp(0.1 * second)
    if quantity == "rivers":
        area = 300 * np.exp(1.5 * rng.normal(size=stations))
        mu = 30 * area**0.8 * np.exp(0.4 * first + 0.3 * rng.normal(size=stations))
        sigma = 0.5 * mu * np.exp(0.1 * second)
    if fault == "xi from -0.2 to 0.3":
        xi = -0.2 + 0.5 * east / stations
    if fault == "6 F colder for each km up":
        mu = mu - 0.006 * elevation
    values = stats.genextreme.ppf(uniform, -xi, mu, sigma)
    if fault == "3% more each decade":
        values *= 1.003 ** np.arange(YEARS)[:, None]
    if fault == "hurricanes on the coast":
        strikes = (rng.random((YEARS, 1)) < 0.12) * (east > 0.7 * stations)
        values = np.maximum(values, strikes * 170 * np.exp(0.3 * gaussian(YEARS)))
    values = np.round((values if units == "degF" else np.maximum(values, 0)) / step) * step
    values[rng.random(values.shape) < 0.1] = np.nan
    if quantity == "short rain":
        length = rng.integers(3, 25, stations)
        since = np.arange(YEARS)[:, None] - rng.integers(0, YEARS - length + 1)
        values[(since < 0) | (since >= length)] = np.nan
    data = make_dataset(
        -values if quantity == "cold" else values,
        years=1970 + np.arange(YEARS),
        x=places[:, 0],
        y=places[:, 1],
        units=units,
        extreme="minima" if quantity == "cold" else "maxima",
    )
    columns = {"elevation": elevation} | ({} if area is None else {"area": area})
    return data.assign({name: ("station", column) for name, column in columns.items()})


def scaled(factor, years=slice(None)):
    def change(values):
        values[years, 0] *= factor

    return change


def celsius(values):
    sign = np.sign(np.nanmean(values))  # minima are stored negated
    values[:, 0] = np.round((values[:, 0] - sign * 32) / 1.8)


def copied(years):
    def change(values):
        values[years, 0] = values[years, 1]

    return change


def slipped(values):
    values[np.flatnonzero(~np.isnan(values[:, 0]))[5], 0] *= 10


# The quantity, and a change to the first station or the alarm that the whole network should raise.
FAULTS = {
    "divided by 2.54": ("rain", scaled(1 / 2.54)),
    "times 25.4, short records": ("short rain", scaled(25.4)),
    "m3/s among cfs": ("rivers", scaled(1 / 35.31)),
    "C among F": ("heat", celsius),
    "C among F, minima": ("cold", celsius),
    "times 1.8 for the last 20 years": ("rain", scaled(1.8, slice(20, None))),
    "times 10 for 5 years": ("rain", scaled(10, slice(12, 17))),
    "one rainfall times 10": ("rain", slipped),
    "a copy": ("rain", copied(slice(None))),
    "a copy of 12 years": ("rain", copied(slice(12))),
    "a copy in whole degrees": ("heat", copied(slice(None))),
    "3% more each decade": ("rain", "trend"),
    "xi from -0.2 to 0.3": ("rain", "tails"),
    "hurricanes on the coast": ("rain", "tails"),
    "6 F colder for each km up": ("heat", "covariate"),
}


def by_l_moments(data):
    """A posterior of one draw: each station's own location and scale, and one shape."""
    values = data["maxima"].to_numpy()
    scale, skewness, _ = statistics.l_moments(values)
    xi = float(statistics.gev_shape(np.nanmean(skewness)))
    sigma = np.nan_to_num(scale, nan=np.nanmedian(scale)) / (gamma(1 - xi) * boxcox(2.0, xi))
    mu = np.nan_to_num(statistics.mean(values)) - sigma * (gamma(1 - xi) - 1) / xi
    along, one = ("chain", "draw", "station"), Constant(1.0, ())
    draws = {"mu": (along, [[mu]]), "sigma": (along, [[sigma]]), "xi": (along[:2], [[xi]])}
    fields = {name: Field(name, one, one, one, 0.5, 1) for name in ("mu", "sigma")}
    structure = Structure("independent", "maxima", fields | {"xi": Draws("xi", ())})
    return Posterior(data, structure, xr.Dataset(draws))


def raised(data, fit):
    if fit:
        found = mx.fit(data, "levels", sampler="laplace", random_seed=0, progressbar=False)
        kinds = {alarm.kind for alarm in found.convergence.alarms}
        return kinds | (set() if found.convergence.levels_agree else {"levels"})
    return {alarm.kind for alarm in alarms(Residuals(by_l_moments(data)))}


def clean(quantity, dependence, stations, seed, fit):
    data = network(quantity, dependence, stations, seed)
    # The area of a catchment truly explains its flows, so an alarm about it is not false.
    kinds = raised(data, fit) - ({"covariate"} if quantity == "rivers" else set())
    checks = set(mx.screen(data)["check"]) if "suspects" in kinds else set()
    # One great value spoils a station's L-moments, so only a real fit is judged for its fit.
    names = [name for name in ALARMS + CHECKS if fit or name not in ("misfit", "levels")]
    return {name: float(name in kinds | checks) for name in names}


def faulty(fault, dependence, stations, seed, fit):
    quantity, change = FAULTS[fault]
    data = network(quantity, dependence, stations, seed, fault)
    if isinstance(change, str):
        kinds = raised(data, fit)
        return {"found": float(change in kinds), "others blamed": float("suspects" in kinds)}
    change(data["maxima"].to_numpy())
    suspect = mx.screen(data)["suspect"].to_numpy()
    others = suspect[2 if "copy" in fault else 1 :]
    return {"found": float(suspect[0]), "others blamed": float(others.any())}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--stations", type=int, nargs="+", default=[3, 30, 500])
    parser.add_argument("--networks", type=int, default=20, help="of each kind and size")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--faults", action="store_true")
    parser.add_argument("--fit", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mx.ConvergenceWarning)
    warnings.simplefilter("ignore", mx.DataWarning)
    outcome, cases = (faulty, FAULTS) if args.faults else (clean, QUANTITIES)
    seeds, rows = range(args.first_seed, args.first_seed + args.networks), []
    for stations, seed, case, dependence in itertools.product(
        args.stations, seeds, cases, DEPENDENCE
    ):
        job = case, dependence, stations, seed, args.fit
        name = "-".join(map(str, job)).replace("/", "")
        found = kept(args.out / f"{name}.json", lambda job=job: outcome(*job))
        rows.append({"stations": stations, "case": case, "dependence": dependence} | found)
    table = pd.DataFrame(rows)
    print(machine())
    for by in (["case"], ["dependence"], []):
        groups = table.groupby(["stations", *by], sort=False)
        print(groups.mean(numeric_only=True).assign(networks=groups.size()).round(3).to_string())


if __name__ == "__main__":
    main()
