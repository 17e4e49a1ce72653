"""pymc-maxid demo."""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import options
from pymc_maxid.cli.options import FILES
from pymc_maxid.data.export import write_csv
from pymc_maxid.data.table.units import conversion
from pymc_maxid.geo.outlines import outlines
from pymc_maxid.inference.running.executors import core_count, open_executor
from pymc_maxid.inference.running.head_start import head_start

_STATIONS, _YEARS, _BASIS = 30, 50, 4
_IRELAND = (-10.4, 51.5, -6.0, 55.0)
_DEPENDENCE: dict[str, Any] = {
    "alpha": 0.45,
    "theta": 0.1,
    "bandwidth": 90.0,
    "length_scale": 60.0,
    "nugget": 0.3,
}
# So small a network mixes well, and needs half the usual draws.
_SAMPLING: dict[str, Any] = {"draws": 300, "target_accept": 0.97}
_TABLES = ("maxima.csv", "stations.csv")
# What two workers compile while the data are simulated. Neighbours here share much of their code.
_KERNELS = (
    ("likelihood.MaxIdTerms", "likelihood.MaxIdGradient", "copula.PairCorrelations"),
    (
        *("likelihood.GEVTerms", "likelihood.GEVGradient"),
        *("field.FieldDensity", "field.FieldPullback", "elementwise.HougaardLogpdf"),
        *("copula.DenseCopula", "copula.DenseCopulaGradient"),
    ),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="FOLDER", help="default: demo, or demo-2 if that exists")
    add("--seed", type=int, default=1, metavar="N", help="of the data and the sampler")
    options.add_results(parser)


def simulated_rain(seed: int) -> xr.Dataset:
    """Made-up gauges over Ireland, wetter on made-up hills in the south-west."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(_IRELAND[:2], _IRELAND[2:], (10 * _STATIONS, 2))
    lon, lat = points[shapely.intersects_xy(outlines(_IRELAND).land, points)][:_STATIONS].T.round(3)
    places = xr.Dataset(coords={"lon": ("site", lon), "lat": ("site", lat)})
    elevation = np.round(40.0 + 500.0 * np.exp(-((lon + 9.5) ** 2) / 4.0 - (lat - 52.0) ** 2 / 2.0))
    mu, years = 32.0 + 0.04 * elevation, np.arange(2025 - _YEARS, 2025)
    data = mx.simulate(
        "hybrid", places, years, mu=mu, sigma=mu / 4, n_basis=_BASIS, **_DEPENDENCE, random_seed=rng
    )
    data = data.assign(elevation=("station", elevation))
    return data.assign_attrs(units="mm", long_name="simulated daily rain")


def _write_tables(data: xr.Dataset, folder: Path) -> None:
    """The data as files of the kind that users have, for the manual's examples to read."""
    values = data["maxima"].reset_coords(drop=True).T.to_series().rename("simulated_rain_mm")
    stations = data[["elevation"]].to_dataframe()[["lon", "lat", "elevation"]]
    stations["holdout"] = np.arange(len(stations)) % 5 == 0
    for name, table in zip(_TABLES, (values.round(2).to_frame(), stations), strict=True):
        write_csv(table, folder / name)


def _fitted(seed: int) -> "tuple[xr.Dataset, mx.Fit]":
    workers = min(core_count(None), len(_KERNELS))
    with open_executor(None, workers) as pool:
        head_start(pool, _KERNELS if workers > 1 else ())
        data = simulated_rain(seed)
        fit = mx.fit(data, "hybrid", n_basis=_BASIS, **_SAMPLING, random_seed=seed, executor=pool)
    return data, fit


def run(args: argparse.Namespace) -> int:
    names = itertools.chain(["demo"], (f"demo-{n}" for n in itertools.count(2)))
    folder = args.out or next(Path(n) for n in names if args.overwrite or not Path(n).exists())
    existing = [name for name in (*FILES, *_TABLES) if (folder / name).exists()]
    if existing and not args.overwrite:
        raise FileExistsError(
            f"{folder / existing[0]} exists. Choose another --out, or add --overwrite."
        )
    conversion("mm", args.to_units or "mm")
    print(
        f"These data are SIMULATED: {_YEARS} years of rain at {_STATIONS} stations, from the "
        f"hybrid with {_BASIS} basis functions.\nFitting it. The first run also compiles code.",
        flush=True,
    )
    data, fit = _fitted(args.seed)

    # Imported only now, so that neither --help nor the first draw waits for the plots.
    from pymc_maxid.cli.outputs import Request, write_run
    from pymc_maxid.kernels.gev import from_log_t, period_log_t
    from pymc_maxid.report.results import station_levels, verdict_already_given

    compared = ["alpha", "theta", "xi", "K_bandwidth", "copula_length_scale", "copula_nugget"]
    table = fit.convergence.parameters.loc[compared, ["mean", "hpd95_low", "hpd95_high"]]
    table.insert(0, "truth", [float(data[f"true_{name}"]) for name in compared])
    print(f"\nEstimates beside the truth\n{table.to_string(float_format='{:.3g}'.format)}")
    truth = from_log_t(
        period_log_t(100), *(data[f"true_{n}"].to_numpy() for n in ("mu", "sigma", "xi"))
    )
    with verdict_already_given():
        levels = station_levels(fit, [100])
    covered = ((levels["lower"] <= truth) & (truth <= levels["upper"])).sum()
    print(f"The 95% interval holds the true 100-year level at {covered} of {_STATIONS} stations.")
    write_run(fit, folder, Request(prob=args.prob, units=args.to_units))
    _write_tables(data, folder)
    print(f"The data are there too, as {' and '.join(_TABLES)}. Open {folder / FILES[-1]} first.")
    return 0
