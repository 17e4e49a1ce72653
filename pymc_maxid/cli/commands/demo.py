"""pymc-maxid demo."""

import argparse
import itertools
from concurrent.futures import wait
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.cli import arguments
from pymc_maxid.cli.arguments import FILES
from pymc_maxid.cli.folder import RunFolder
from pymc_maxid.data.table.units import conversion
from pymc_maxid.data.writing import write_csv
from pymc_maxid.geo.outlines import outlines
from pymc_maxid.inference.running.executors import core_count, open_workers

_STATIONS, _YEARS, _BASIS = 30, 50, 4
_IRELAND = (-10.4, 51.5, -6.0, 55.0)
_DEPENDENCE: dict[str, Any] = {
    "alpha": 0.45,
    "theta": 0.0,
    "bandwidth": 90.0,
    "length_scale": 60.0,
    "nugget": 0.3,
}
_TABLES = ("maxima.csv", "stations.csv")
_COLUMN = "simulated_rain_mm"
_MAP = FILES[3]
_PERIOD, _SHARE = 20, 0.25  # the joint risk asked for: a quarter of the gauges above that level


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="FOLDER", help="default: demo, or demo-2 if that exists")
    add("--seed", type=arguments.count, default=1, metavar="N", help="of the data and the sampler")
    arguments.add_results(parser)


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
    values = data["maxima"].reset_coords(drop=True).T.to_series().rename(_COLUMN)
    stations = data[["elevation"]].to_dataframe()[["lon", "lat", "elevation"]]
    stations["holdout"] = np.arange(len(stations)) % 5 == 0
    for name, table in zip(_TABLES, (values.round(2).to_frame(), stations), strict=True):
        write_csv(table, folder / name)


def _compile_for_risk(seed: int) -> None:
    """Work for a second core while the first makes the map. The stations' places do not matter."""
    from pymc_maxid.inference.cut.stages import cut
    from pymc_maxid.inference.running.executors import InProcess
    from pymc_maxid.inference.running.head_start import compile_kernels
    from pymc_maxid.model.graph.read import read_model

    places = np.random.default_rng(seed).uniform(0.0, 100.0, (_STATIONS, 2))
    data = mx.simulate("independent", places, _YEARS, random_seed=seed)
    dependence = cut(read_model(mx.build_model(data, "risk", n_basis=_BASIS))).dependence
    compile_kernels(InProcess(), read_model(dependence))


def _first_map(data: xr.Dataset, path: Path, args: argparse.Namespace) -> None:
    from pymc_maxid.cli.outputs import Request, write_map
    from pymc_maxid.kernels.gev import from_log_t, period_log_t
    from pymc_maxid.report.results import Results, station_levels

    fit = mx.fit(data, "levels", random_seed=args.seed, progressbar=False)
    shown = fit.to_units(args.to_units) if args.to_units else fit
    write_map(Results(shown, prob=args.prob), path, Request())
    print(f"The map of the 100-year level is in {path}", flush=True)
    margins = (data[f"true_{name}"].to_numpy() for name in ("mu", "sigma", "xi"))
    truth, levels = from_log_t(period_log_t(100), *margins), station_levels(fit, [100])
    covered = ((levels["lower"] <= truth) & (truth <= levels["upper"])).sum()
    print(f"Its 95% interval holds the true level at {covered} of {_STATIONS} stations.")


def _joint_risk(data: xr.Dataset, fit: "mx.Fit", prob: float) -> None:
    compared = ["alpha", "K_bandwidth", "copula_length_scale", "copula_nugget"]
    table = fit.convergence.parameters.loc[compared, ["mean", "hpd95_low", "hpd95_high"]]
    table.insert(0, "truth", [float(data[f"true_{name}"]) for name in compared])
    print(f"\nEstimates beside the truth\n{table.to_string(float_format='{:.3g}'.format)}")
    risk = fit.exceedance_probability(_PERIOD, share=_SHARE, progressbar=False)
    found = mx.summarize(risk, prob)
    alone = stats.binom.sf(np.ceil(_SHARE * _STATIONS) - 1, _STATIONS, 1 / _PERIOD)
    print(
        f"\nAt least {_SHARE:.0%} of the gauges pass their {_PERIOD}-year level in "
        f"{found['mean']:.1%} of the years ({prob:.0%} interval: {found['lower']:.1%} to "
        f"{found['upper']:.1%}). Independent gauges would in {alone:.3%}.\n{risk.attrs['together']}"
    )


def _demonstrate(folder: Path, args: argparse.Namespace) -> None:
    conversion("mm", args.to_units or "mm")
    print(
        f"These data are SIMULATED: {_YEARS} years of rain at {_STATIONS} stations.\n"
        'How much? Fitting "levels". The first run also compiles code.',
        flush=True,
    )
    with open_workers(1) as helper:
        compiling = [helper.submit(_compile_for_risk, args.seed)] if core_count(None) > 1 else []
        # Imported only now, so that neither --help nor the helper waits for the plots.
        from pymc_maxid.cli.outputs import Request, write_run
        from pymc_maxid.report.results import verdict_already_given

        data = simulated_rain(args.seed)
        _write_tables(data, folder)
        with verdict_already_given():  # it is given with "risk", which has the same margins
            _first_map(data, folder / _MAP, args)
        print('\nHow often together? Fitting "risk".', flush=True)
        wait(compiling)
    fit = mx.fit(data, "risk", n_basis=_BASIS, random_seed=args.seed)
    with verdict_already_given():
        _joint_risk(data, fit, args.prob)
    write_run(fit, folder, Request(prob=args.prob, units=args.to_units))
    print(f"The data are there too, as {' and '.join(_TABLES)}. Open {folder / FILES[-1]} first.")


def _is_unfinished(folder: RunFolder) -> bool:
    """Whether a demo was stopped here, and the folder holds nothing but its simulated results."""
    values = folder.path / _TABLES[0]
    if FILES[-1] in folder.results() or folder.checkpoint.exists() or not values.is_file():
        return False
    with values.open("rb") as file:
        return _COLUMN.encode() in file.readline()


def run(args: argparse.Namespace) -> int:
    names = itertools.chain(["demo"], (f"demo-{n}" for n in itertools.count(2)))
    path = args.out or next(Path(n) for n in names if args.overwrite or not Path(n).exists())
    folder = RunFolder(path)
    with folder.held([], _TABLES):
        has_run = folder.checkpoint.exists()
        existing = folder.results(_TABLES) + [folder.checkpoint.name] * has_run
        if existing and not _is_unfinished(folder):
            if not args.overwrite:
                raise FileExistsError(
                    f"{path / existing[0]} exists. Choose another --out, or add --overwrite."
                )
            folder.move_aside(f"The files in {path} are kept.", checkpoint=has_run, more=_TABLES)
        _demonstrate(path, args)
    return 0
