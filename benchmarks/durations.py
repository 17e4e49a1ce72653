"""Fits to all durations at once: their scores, coverage, and agencies' tables. Resumable.

    python benchmarks/durations.py DATA OUT [--parts scores coverage published]

`published` only reports: nothing is tuned toward those tables.
"""

import argparse
import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import simulated
import xarray as xr
from common import kept, machine
from networks import real
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.data.durations import minutes
from pymc_maxid.scoring.score import standard_error

MINUTES = np.array([10.0, 30, 60, 180, 720, 1440])
NETWORKS = 20
QUIET = {"random_seed": 1, "progressbar": False}


def read(folder, name):
    options = {"canada": {}, "wupper": {"drop_unlocated": True, "exclude": ["85"]}}[name]
    options |= {"daily_factor": {"resolution=d": 1.13}} if name == "wupper" else {}
    return mx.read_maxima(
        folder / name / "maxima.csv.gz", folder / name / "stations.csv", **options
    )


def recorded(data):
    return data.dropna("station", how="all", subset=["maxima"])


def held_out(data):
    train, test = mx.split(data, 0.2, random_seed=0)
    fit = mx.fit(train, "levels", **QUIET)
    together, apart = fit.log_score(test, progressbar=False).pointwise, []
    for length in data["duration"].to_numpy():
        own = mx.fit(recorded(train.sel(duration=length)), "levels", **QUIET)
        score = own.log_score(recorded(test.sel(duration=length)), progressbar=False).pointwise
        apart.append(score.reset_coords(drop=True).expand_dims(duration=[length]))
    difference = together - xr.concat(apart, "duration", join="outer")
    depths = fit.return_level(10, test, draws=200).mean(("chain", "draw"))
    above = test["maxima"] > depths.reset_coords(drop=True).rename(site="station")
    shares = above.sum(("year", "station")) / test["maxima"].count(("year", "station"))
    return {
        "values": int(together.count()),
        "score": float(together.sum()),
        "less separate fits'": float(difference.sum()),
        "its se": standard_error(difference),
        "by duration": difference.sum(("year", "station")).values.round().tolist(),
        "% above the 10-year depth": (100 * shares).values.round(1).tolist(),
    }


def scores(args):
    return {
        name: kept(args.out / f"{name}.json", lambda n=name: held_out(read(args.data, n)))
        for name in ("wupper", "canada")
    }


def simulated_network(seed, years=35):
    """Koutsoyiannis's curve, which is not our form, under a Student-t process. A third is daily.

    Also the true 100-year depths (duration, station).
    """
    rng = np.random.default_rng(seed)
    places = rng.uniform(0.0, simulated.SIDE, (simulated.STATIONS, 2))
    size, power, spread = simulated.gaussian(places, 100.0, 3, rng)[:, None]
    hours = MINUTES[:, None] / 60.0
    mu = 20.0 * np.exp(0.12 * size) * hours / (hours + 0.15) ** (0.7 + 0.03 * power)
    margins = stats.genextreme(-0.1, mu, mu * 0.32 * np.exp(0.1 * spread) * hours**-0.03)
    along = np.linalg.cholesky(np.exp(-np.abs(np.log(hours / hours.T)) / 4.0))
    normal = simulated.gaussian(places, 30.0, years * len(hours), rng).reshape(
        years, len(hours), -1
    )
    scores = along @ normal / np.sqrt(rng.chisquare(8, (years, 1, 1)) / 8)
    values = margins.ppf(stats.t(8).cdf(scores)).clip(0.1)
    values[:, :-1, : len(places) // 3] = np.nan
    values = np.where(rng.random((years, 1, len(places))) < 0.1, np.nan, values)
    data = mx.simulate("independent", places, years)[["maxima"]].assign_coords(duration=MINUTES)
    data["maxima"] = ("year", "duration", "station"), values
    return data.assign_attrs(units="mm"), margins.ppf(0.99)


def covered(seed):
    data, truth = simulated_network(seed)
    levels = mx.summarize(mx.fit(data, "levels", **QUIET).return_level(100, progressbar=False))
    return ((levels["lower"] <= truth) & (truth <= levels["upper"])).mean("site").values.tolist()


def coverage(args):
    shares = [kept(args.out / f"covered-{s}.json", lambda s=s: covered(s)) for s in range(NETWORKS)]
    shares = 100 * pd.DataFrame(shares, columns=MINUTES.astype(str))
    return {"% covered": shares.mean().round(1).to_dict(), "se": shares.sem().round(1).to_dict()}


def atlas_14(path, row):
    """Its point, and the depths by period for one duration."""
    text = path.read_text("cp1252")
    lat, lon = (float(re.search(rf"{x}: (-?[\d.]+)", text)[1]) for x in ("Latitude", "Longitude"))
    periods, depths = (re.search(rf"{x}:,(.*)", text)[1].split(",") for x in (r"\(years\)", row))
    return pd.DataFrame({"lon": [lon], "lat": [lat]}), pd.Series(
        map(float, depths), map(float, periods)
    )


def ratios(table, theirs):
    ours = table.to_dataframe().droplevel("site").xs("estimate", level="value")
    return (ours / theirs).round(2).dropna(axis=1).rename(columns=str, index=str).T.to_dict()


def published(args):
    folder, found = args.data / "published", {}
    text = (folder / "eccc_montreal_v3-40.txt").read_text("cp1252")
    rows = re.findall(r"^ +(\d+ (?:min|h)) +(.*)", text[text.index("Table 2a") :], re.M)[:9]
    theirs = pd.read_table(io.StringIO("\n".join(x for _, x in rows)), sep=r"\s+", header=None)
    theirs = theirs.iloc[:, :6].set_axis([2.0, 5, 10, 25, 50, 100], axis=1)
    theirs.index = [minutes(words) for words, _ in rows]
    gauge = mx.read_maxima(folder / "eccc_montreal_v3-40.txt", encoding="cp1252")
    fit = mx.fit(read(args.data, "canada"), "levels", **QUIET)
    table = fit.design_table(gauge, period=theirs.columns)
    found |= {f"Montreal, {x} min": row for x, row in ratios(table, theirs).items()}

    daily = mx.block_maxima(folder / "ann_arbor_daily.csv.gz", **ANN_ARBOR)
    for name, data, row in (
        ("new_caney", real(args.data, "texas"), "60-min"),
        ("ann_arbor", daily, "24-hr"),
    ):
        point, theirs = atlas_14(folder / f"atlas14_{name}.csv", row)
        at = point if data.sizes["station"] > 1 else None
        table = mx.fit(data, "levels", **QUIET).design_table(
            at, period=theirs.index, series="partial"
        )
        found[f"{name}, {row}"] = next(iter(ratios(table, theirs).values()))
    return found


ANN_ARBOR = {
    "stations": pd.DataFrame({"station": ["USC00200230"], "lon": [-83.7218], "lat": [42.2919]}),
    "columns": {"value": "PRCP"},
    "units": "in",
    "daily_factor": 1.13,
}
PARTS = {part.__name__: part for part in (scores, coverage, published)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=PARTS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    args.out.mkdir(parents=True, exist_ok=True)
    print(machine())
    for name in args.parts:
        for row, figures in kept(args.out / f"{name}.json", lambda n=name: PARTS[n](args)).items():
            print(f"{name}: {row}: {figures}", flush=True)


if __name__ == "__main__":
    main()
