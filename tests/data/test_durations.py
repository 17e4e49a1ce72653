"""Maxima at several durations, in every layout, are the same depths."""

import argparse
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_maxid.cli import data_arguments
from pymc_maxid.cli.commands import inspect
from pymc_maxid.data import DataWarning, block_maxima, read_maxima, split
from pymc_maxid.data.dataset import check_dataset, fingerprint
from pymc_maxid.data.durations import describe, label, minutes
from pymc_maxid.screening.suspects import screen
from tests.networks import made_up

GROWTH = {15: 0.5, 60: 1.0, 1440: 2.0, 2880: 3.0}


@pytest.fixture
def rows(long):
    parts = (long.assign(minutes=m, precip_mm=long["precip_mm"] * g) for m, g in GROWTH.items())
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def across(rows):
    return rows.pivot(index=["station", "year"], columns="minutes", values="precip_mm")


@pytest.fixture
def depths(wide):
    return wide.to_numpy()[:, :, None] * list(GROWTH.values())


@pytest.fixture
def check(depths):
    def check(data, scale=1):
        assert data["maxima"].dims == ("year", "station", "duration")
        assert data["duration"].to_numpy().tolist() == list(GROWTH)
        assert data["duration"].dtype == float and data["duration"].attrs == {"units": "min"}
        np.testing.assert_allclose(data["maxima"], depths * scale)

    return check


def arguments(*words):
    parser = argparse.ArgumentParser()
    inspect.add_arguments(parser)
    return parser.parse_args([str(word) for word in words])


def test_spellings():
    for hour in (60, "60", "1h", "1 H", "1hr", "1-hour", "60 min.", "60m", "PT1H", "01:00:00"):
        assert minutes(hour) == 60
    assert minutes(timedelta(hours=1)) == minutes(np.timedelta64(3600, "s")) == 60
    assert [minutes(text) for text in ("3D", "1 day", "0,5 h", "0.0833h")] == [4320, 1440, 30, 5]
    assert {minutes(day) for day in ("1,440", "1.440 min", "1 440", "1440.000", "24.000 h")} == {
        1440
    }
    for bad in (0, -5, np.nan, "", "1M", "soon", "1h 30min", None, True):
        with pytest.raises(ValueError, match="is not a duration"):
            minutes(bad)
    labels = [label(m) for m in (15, 90, 60, 1440, 2160, 4320)]
    assert labels == ["15 min", "90 min", "1 h", "24 h", "36 h", "3 days"]


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("duration_min", str),
        ("Duration (h)", lambda m: m / 60),
        ("days", lambda m: round(m / 1440, 5)),
        ("window", label),
        ("duration", lambda m: pd.Timedelta(minutes=m)),
    ],
)
def test_a_column_of_durations(name, spell, rows, stations, check):
    rows[name] = rows.pop("minutes").map(spell)
    check(read_maxima(rows[::-1], stations))


def test_stations_across(rows, stations, check):
    table = rows.pivot(index=["year", "minutes"], columns="station", values="precip_mm")
    check(read_maxima(table, stations))


@pytest.mark.parametrize("form", ["{}", "{} (mm)", "rain_{}_mm", "X{}"])
def test_a_column_for_each(form, across, stations, check):
    check(read_maxima(across.rename(columns=lambda m: form.format(label(m))), stations))


def test_flags_go_with_their_duration(across, stations):
    table = across.rename(columns=lambda m: f"rain_{m}min")
    table[["rain_15min_flag", "rain_60min_flag"]] = ""
    table.loc[("0071", 2001), "rain_60min_flag"] = "bad"
    with pytest.warns(DataWarning, match="1 value.*became gaps"):
        first = read_maxima(table, stations)["maxima"][0, 0]
    assert first.isnull().to_numpy().tolist() == [False, True, False, False]


def test_a_bad_cell_is_named_with_its_duration(across, stations):
    table = across.rename(columns=label).astype(object)
    table.iloc[3, 1] = "broken"
    with pytest.raises(ValueError, match=r"At 1 h: .*row 3.*'broken' is not a number"):
        read_maxima(table, stations)


def test_bare_numbers_need_their_unit(rows, across, stations, check, depths):
    for table in (rows.rename(columns={"minutes": "duration"}), across):
        with pytest.raises(ValueError, match="duration_units="):
            read_maxima(table, stations)
        check(read_maxima(table, stations, duration_units="min"))
    with pytest.raises(ValueError, match="duration_units="):
        read_maxima(across.loc["0071"])
    lone = read_maxima(across.loc["0071"].rename_axis(None), duration_units="min")
    np.testing.assert_allclose(lone["maxima"], depths[:, :1])


@pytest.mark.parametrize("where", ["name", "column", "header", "option"])
def test_a_file_for_each(where, rows, stations, write, check):
    files = []
    for letter, (m, part) in zip("dcba", rows.groupby("minutes"), strict=True):
        part = part if where == "column" else part.drop(columns="minutes")
        part = part.rename(columns={"precip_mm": f"rain_{m}min"} if where == "header" else {})
        files.append(write(part.to_csv(index=False), f"{label(m) if where == 'name' else letter}"))
    if where == "option":
        with pytest.raises(ValueError, match="durations="):
            read_maxima(files, stations)
        with pytest.raises(ValueError, match="one duration for each file"):
            read_maxima(files, stations, durations="1h")
    check(read_maxima(files, stations, durations=list(GROWTH) if where == "option" else None))


def test_files_of_one_gauge(across, write, depths):
    files = [
        write(v.rename("rain").to_csv(), f"town_{m}min.csv") for m, v in across.loc["0071"].items()
    ]
    data = read_maxima(files)
    assert data["station"].item() == "town"
    np.testing.assert_allclose(data["maxima"], depths[:, :1])


@pytest.mark.parametrize(
    ("header", "per_mm_h", "stated"),
    [
        ("intensity (mm/h)", 1, None),
        ("intensity_mm_hr", 1, None),
        ("i (in/hr)", 1 / 25.4, None),
        ("r [l/(s ha)]", 1 / 0.36, None),
        ("intensity", 1 / 60, "mm/min"),
    ],
)
def test_intensities(header, per_mm_h, stated, rows, stations, check):
    rows[header] = rows.pop("precip_mm") * 60 / rows["minutes"] * per_mm_h
    data = read_maxima(rows, stations, units=stated)
    check(data, 1 / 25.4 if "in/" in header else 1)
    assert data.attrs["units"] == ("in" if "in/" in header else "mm")
    assert "were converted to depths" in data.attrs["history"]


@pytest.mark.parametrize("header", ["intensity", "rain"])
def test_intensities_without_a_unit(header, rows, stations, follow, check):
    rows[header] = rows.pop("precip_mm") * 60 / rows["minutes"]
    check(follow("intensities", read_maxima, rows, stations))


def test_what_is_one_series_stays_so(rows, across, wide, stations, data):
    hour = rows[rows["minutes"] == 60]
    table = stations.assign(station=["1D", "2D", "3D"])
    for read in (
        read_maxima(hour, stations),
        read_maxima(rows, stations, select={"minutes": 60}),
        read_maxima(across.rename(columns=label), stations, columns={"value": "1 h"}),
        read_maxima(wide.set_axis(table["station"], axis=1), table),
    ):
        np.testing.assert_array_equal(read["maxima"], data["maxima"])
    with pytest.warns(DataWarning, match="one series"):
        assert "duration" not in read_maxima(rows, stations, duplicates="max").dims


def test_checks_go_by_duration(rows, stations, check):
    with pytest.raises(ValueError, match=r"at 15 min repeats.*duration_units"):
        read_maxima(pd.concat([rows, rows[:1].assign(precip_mm=1)]), stations)
    check(
        read_maxima(pd.concat([rows, rows[:1]]), stations, duplicates="max", duration_units="min")
    )
    with pytest.raises(ValueError, match="amounts such as rain"):
        read_maxima(rows, stations, minima=True)
    rows.loc[0, "precip_mm"] = -999
    with pytest.raises(ValueError, match="at 15 min has what looks like a code"):
        read_maxima(rows, stations)


def test_falls_are_named_and_kept(across, stations):
    across.loc[("0071", 2002)] = 20.0, 50.0, np.nan, 45.0
    across.loc[("0900", 2002)] = 20.0, 50.0, 80.04, 80.0
    with pytest.warns(DataWarning, match="1 station-year.*0071, 2002: 50 in 1 h but 45 in 2 days"):
        data = read_maxima(across, stations, duration_units="min")
    assert data["maxima"][1, 0, 3] == 45
    found = screen(data)
    assert found["check"].tolist() == ["fall", "", ""]
    assert "2002: 50 in 1 h but 45 in 2 days" in found.loc["0071", "reason"]


def test_screening_names_the_duration():
    one = made_up()
    data = one.assign(maxima=one["maxima"] * xr.DataArray([1.0, 3], {"duration": [60, 1440]}))
    data["maxima"][:, 7, 1] *= 10
    data["maxima"][:, :3, 0] = np.nan
    found = screen(data).query("suspect")
    assert found["duration"].to_dict() == {data["station"][7].item(): 1440}
    assert found["reason"].item().startswith("At 24 h: Its values are about")


def test_the_dataset(rows, stations, tmp_path, check):
    data = read_maxima(rows, stations)
    assert split(data, "holdout")[1]["maxima"].shape == (8, 1, 4)
    assert split(data, years=0.25)[1]["maxima"].shape == (2, 3, 4)
    check(check_dataset(data.isel(duration=[3, 1, 0, 2]).transpose("duration", ...)))
    hour = read_maxima(rows, stations, select={"minutes": 60})
    assert fingerprint(data.sel(duration=60)) == fingerprint(hour)
    assert fingerprint(data) != fingerprint(data.assign_coords(duration=[1, 2, 3, 4]))
    in_hours = data.assign_coords(duration=("duration", np.array([*GROWTH]) / 60, {"units": "h"}))
    with pytest.raises(ValueError, match="numbers of minutes"):
        check_dataset(in_hours)
    check(read_maxima(in_hours))
    check(
        read_maxima(
            xr.Dataset({f"rx{m}min": data["maxima"].sel(duration=m, drop=True) for m in GROWTH})
        )
    )
    data.to_netcdf(tmp_path / "data.nc")
    xr.testing.assert_identical(read_maxima(tmp_path / "data.nc"), data)
    assert read_maxima(tmp_path / "data.nc", select={"duration": 60})["maxima"].ndim == 2


@pytest.mark.parametrize("given", ["factor", {"71": 1.13}, {"read=daily": 1.13}])
def test_a_factor_by_station(given, rows, stations, depths, tmp_path):
    stations = stations.assign(factor=[1.13, None, None], read=["daily", "always", "always"])
    rows = rows[(rows["station"] != "0071") | (rows["minutes"] >= 1440)]
    depths[:, 0] *= [np.nan, np.nan, 1.13, 2.26 / 2.13]
    read_maxima(rows, stations, daily_factor=given).to_netcdf(tmp_path / "data.nc")
    data = read_maxima(tmp_path / "data.nc")
    np.testing.assert_allclose(data["maxima"], depths)
    assert describe(data) == "15 min to 2 days (calendar days x 1.06 at 1 of 3 stations)"
    train, test = split(data.sel(duration=1440), "holdout")
    assert (describe(train), describe(test)) == ("24 h", "24 h (calendar day x 1.13)")
    with pytest.raises(ValueError, match="has had a daily factor"):
        read_maxima(data, daily_factor=1.13)


def test_a_factor_for_all(long, rows, stations, data, depths):
    assert describe(read_maxima(long, stations)) == ""
    assert describe(read_maxima(long, stations, daily_factor=1)) == "calendar day"
    read = read_maxima(long, stations, daily_factor=1.13)
    np.testing.assert_allclose(read["maxima"], 1.13 * data["maxima"])
    with pytest.warns(DataWarning, match="may not be read once a day"):
        weiss = read_maxima(rows, stations, daily_factor=8 / 7)
    np.testing.assert_allclose(weiss["maxima"], depths * [1, 1, 8 / 7, 16 / 15])
    for bad, complaint in ((13, "from 1 to 2"), ("name", "'name=Zürich'"), ({"Z": 1.1}, "No st")):
        with pytest.raises(ValueError, match=complaint):
            read_maxima(long, stations, daily_factor=bad)


def test_a_factor_minds_the_one_duration_that_is_read(rows, stations, depths):
    for source, name in ((rows, "minutes"), (read_maxima(rows, stations), "duration")):
        day, two = (
            read_maxima(source, stations, select={name: m}, daily_factor=8 / 7)["maxima"]
            for m in (1440, 2880)
        )
        np.testing.assert_allclose(day, depths[..., 2] * 8 / 7)
        np.testing.assert_allclose(two, depths[..., 3:] * 16 / 15)


def test_durations_of_events_are_no_dimension(long, stations):
    events = pd.concat([long, long[:1].assign(precip_mm=5)]).assign(duration_h=range(1, 25))
    with pytest.raises(ValueError, match="repeats a station-year"):
        read_maxima(events, stations, columns={"value": "precip_mm"})


def test_only_daily_rain_is_of_calendar_days(rain, places):
    data = block_maxima(rain, places)
    assert describe(data) == describe(read_maxima(data)) == "calendar day"
    assert fingerprint(data) == fingerprint(data.drop_attrs())
    assert describe(block_maxima(rain, places, durations="3D")) == "3 calendar days"
    twice = pd.concat([rain, rain.assign(date=rain["date"] + pd.Timedelta(hours=12))])
    assert describe(block_maxima(twice, places, duplicates="max")) == "12 h (fixed steps of 12 h)"
    for name in ("tmax", "flow", "rain_1h"):
        assert describe(block_maxima(rain.rename(columns={"prcp": name}), places)) == ""


def test_the_command(rows, rain, places, stations, write, capsys):
    table = write(stations.to_csv(index=False), "stations.csv")
    path = write(rows.query("minutes > 60").rename(columns={"minutes": "D"}).to_csv(index=False))
    flags = ["--columns", "duration=D", "--duration-units", "min", "--daily-factor"]
    inspect.run(arguments(path, "--stations", table, *flags, "holdout=True=1.13"))
    assert "24 h (calendar day x 1.13 at 1 of 3 stations): 23 values" in capsys.readouterr().out
    flags = ["--daily", "--durations", "1D", "2D", "--daily-factor", "1.13"]
    data = data_arguments.read(arguments(write(rain.to_csv(index=False)), *flags))
    xr.testing.assert_equal(data, block_maxima(rain, durations=[1440, 2880], daily_factor=1.13))


def test_eccc(write):
    years = "".join(f"   {2001 + i}   {5 + i}.5   {20 + 3 * i}.0\n" for i in range(6))
    text = (
        "Environment Canada\n Short Duration Rainfall Intensity-Duration-Frequency Data\n\n"
        " SOME TOWN A       QC     702X001\n Latitude:  45 30'N    Longitude: 73 45'W    "
        "Elevation/Altitude: 32   m\n\nTable 1 : Annual Maximum (mm)\n   Year  5 min    1 h\n"
        f"  Année\n{years}   2007  -99.9   30.0\n  ------\n  # Yrs.  6  7\n"
    )
    data = read_maxima(write(text.encode("cp1252"), "idf.txt"), encoding="cp1252")
    assert [data[name].item() for name in ("station", "lon", "lat")] == ["702X001", -73.75, 45.5]
    np.testing.assert_array_equal(data["maxima"][-2:, 0], [[10.5, 35], [np.nan, 30]])
