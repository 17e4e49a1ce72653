"""The real networks of a data folder, each with the options that a user would give its fit."""

import warnings
from pathlib import Path

import pymc_maxid as mx

# Formulas for covariates that plainly matter. They apply under every model that is compared.
OPTIONS = {"heat": {"mu": "elevation"}, "rivers": {"mu": "log(drainage_km2)"}}
NAMES = [
    "north-east",
    "heat",
    "texas",
    "canada 1 h",
    "canada 24 h",
    "wupper",
    "norway",
    "rivers",
    "australia",
    "ukcp",
]


def _table(folder, name="maxima.csv.gz", **options):
    return mx.read_maxima(folder / name, stations=folder / "stations.csv", **options)


def _read(folder, name):
    lenient = {"valid_range": (0, 1e4), "drop_unlocated": True}
    match name:
        case "north-east":  # without the paper's holdout stations
            return mx.split(_table(folder / "northeast", "maxima.csv"), "holdout")[0]
        case "heat":
            return _table(folder / "us_temperature", "summer_maxima.csv", units="degF")
        case "texas":
            return mx.read_maxima(folder / "as_found/dur01h_ams_na14v11.txt")
        case "canada 1 h" | "canada 24 h":
            return _table(folder / "canada", select={"duration_min": 60 * int(name.split()[1])})
        case "wupper":  # station 85 is corrupt
            data = _table(folder / "wupper", select={"duration_min": 1440}, **lenient)
            return data.drop_sel(station="85")
        case "norway":  # three values above 1,000 mm cannot be daily rain
            return mx.read_maxima(
                next((folder / "as_found").glob("AM_1440_*.txt")),
                stations=folder / "as_found/elevlonlat.csv",
                names=["station", "year", "minutes", "precip_mm"],
                columns={"value": "precip_mm"},
                valid_range=(0, 1000),
                drop_unlocated=True,
            )
        case "rivers":
            return _table(folder / "rivers", valid_range=(0, 1e9))
        case "australia":
            return _table(folder / "australia", valid_range=(0, 1e4))
        case "eastern australia":  # nearly complete records of the south-east, since 1960
            data = _read(folder, "australia").sel(year=slice(1960, None))
            is_inside = (data["lon"] > 148) & (data["lat"] < -24)
            return data.isel(station=is_inside & (data["maxima"].count("year") >= 50))
        case "ukcp":
            return mx.read_maxima(folder / "ukcp/ukcp_hourly_max.nc")


def with_trend(data, options):
    """The `options`, with a trend if the verdict on "levels" finds one in these data."""
    with warnings.catch_warnings(action="ignore"):
        fit = mx.fit(data, "levels", **options, random_seed=0, cores=1, progressbar=False)
    has_trend = any(alarm.kind == "trend" for alarm in fit.convergence.alarms)
    return options | ({"trend": "year"} if has_trend else {})


def real(folder, name):
    """One of `NAMES` or "eastern australia", without the reader's remarks."""
    with warnings.catch_warnings(action="ignore"):
        return _read(Path(folder), name)
