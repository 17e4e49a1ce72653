"""Nothing is chosen, scaled or left unflagged in silence."""

import gzip
import subprocess
import sys
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_maxid.data import DataWarning, block_maxima, read_maxima
from pymc_maxid.data.table import units
from pymc_maxid.data.table.flags import verdict
from pymc_maxid.data.table.names import extreme_of, split_units

PEAKS = [41.2, 52.3, 47.1, 63.9, 38.4]
ONE = pd.DataFrame({"station": "A", "year": range(2001, 2006), "precip": PEAKS})
RDB = "agency_cd\tsite_no\tdatetime\t{0}\t{0}_cd\n5s\t15s\t20d\t14n\t10s\n"


def series(rain, **attrs):
    values = ("time", "station"), rain[["prcp"]].to_numpy(copy=True), attrs
    where = {"lon": ("station", [10.0]), "lat": ("station", [50.0])}
    return xr.Dataset({"pr": values}, {"time": rain["date"].to_numpy(), **where})


def daily_rdb(rain, site, column):
    rows = (f"USGS\t{site}\t{day.date:%Y-%m-%d}\t{day.prcp}\tA\n" for day in rain.itertuples())
    return RDB.format(column) + "".join(rows)


def test_two_columns_that_could_be_the_value(places, follow, first):
    totals = ONE.assign(precip=[812.5, 930.1, 701.7, 1010.2, 655.3])
    assert first(follow("EMXP, precip", read_maxima, totals.assign(EMXP=PEAKS), places)) == PEAKS
    with pytest.warns(DataWarning, match="taken from 'precip', and 'wettest' left out"):
        read_maxima(totals.assign(wettest=PEAKS), places)


@pytest.mark.parametrize("name", ["water_year", "Hydro Year"])
def test_two_columns_that_could_be_the_year(name, places, follow):
    rows = ONE.assign(year=[2000, 2001, 2002, 2004, 2005], **{name: ONE["year"]})
    cube = xr.Dataset({n: ("t", rows[n]) for n in rows.columns[1:]}, {"lon": 10.0, "lat": 50.0})
    for read in (
        follow("not of", read_maxima, rows, places),
        read_maxima(rows, places, months=(10, 9)),
        read_maxima(cube, months=(10, 9), columns={"value": "precip"}),
    ):
        assert list(read["year"]) == list(ONE["year"])


def test_a_second_column_of_years_is_still_a_covariate(places):
    assert list(read_maxima(ONE.assign(t=ONE["year"]), places)["t"]) == list(ONE["year"])


def test_days_under_their_water_year(rain, places):
    date = rain["date"].dt
    rows = rain.drop(columns="date").assign(wy=date.year + (date.month > 9), mo=date.month)
    options = {"months": (10, 9), "min_coverage": 0}
    read = block_maxima(rows.assign(day=date.day), places, **options)
    assert read["maxima"].equals(block_maxima(rain, places, **options)["maxima"])


def test_an_id_that_numbers_the_rows(places, follow, first):
    rows = ONE.rename(columns={"station": "monitoring_location_id"}).assign(id=list("vwxyz"))
    assert first(read_maxima(rows, places)) == PEAKS
    with pytest.raises(ValueError, match=r"'id' differs on every row.*station=NAME"):
        read_maxima(rows.rename(columns={"monitoring_location_id": "where"}), places)


@pytest.mark.parametrize("name", ["span_min", "window"])
def test_a_duration_is_not_the_value(name, places, follow, first):
    rows = pd.concat([ONE.assign(**{name: 60}), ONE.assign(**{name: 120}, precip=99.0)])
    rows = rows[["station", "year", name, "precip"]].rename(columns={"precip": "depth"})
    assert first(follow(f"'{name}' tells", read_maxima, rows, places)) == PEAKS


def test_whole_millimetres_are_not_tenths(rain, places, follow, first, yearly):
    rain["prcp"] = rain["prcp"].round()
    rows = pd.DataFrame({"STATION": "ZZC00990001", "NAME": "TOWN", "DATE": rain["date"]})
    rows = rows.assign(PRCP=rain["prcp"].astype(str), PRCP_ATTRIBUTES=",,I")
    places["station"] = ["ZZC00990001", "B"]
    assert first(follow("taken to be mm", block_maxima, rows, places)) == yearly(rain)
    bare = rows.drop(columns="NAME").assign(PRCP=rain["prcp"].astype(int))
    assert first(block_maxima(bare, places, units="mm")) == yearly(rain)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("Lowest daily maximum temperature", "minima"),
        ("annual max of daily minimum", "maxima"),
        *((name, "minima") for name in ("TMIN", "tasmin", "minTemp", "q_min_m3s", "TNn", "Q7min")),
        *((name, "") for name in ("rain_5min", "depth 60 min", "mm/min", "duration_min", "admin")),
    ],
)
def test_what_a_name_says(name, said):
    assert extreme_of(name) == said


def test_a_minimum_is_not_read_as_maxima_in_silence(places, follow, first):
    lowest = ONE.rename(columns={"precip": "tmin"})
    assert first(follow("names a minimum", read_maxima, lowest, places)) == [-v for v in PEAKS]
    cube = lowest.set_index(["year", "station"]).to_xarray()
    cube["tmin"].attrs["long_name"] = "Lowest temperature of the year"
    with pytest.warns(DataWarning, match="read as minima"):
        assert read_maxima(cube, places).attrs["extreme"] == "minima"
    assert first(read_maxima(cube, places, minima=False)) == PEAKS


@pytest.mark.parametrize("cell", ["Minimum", "00002"])
def test_a_statistic_that_is_a_minimum(cell, rain, places):
    with pytest.raises(ValueError, match="names a minimum"):
        block_maxima(rain.assign(statistic_id=cell), places)
    with pytest.raises(ValueError, match="names a minimum"):
        block_maxima(series(rain, standard_name="minimum_flow"))


def test_norway_is_not_false(places):
    table = places.assign(land="NO", country="NA", coastal="no")
    read = read_maxima(ONE, table)
    assert [read[name].item() for name in ("land", "country", "coastal")] == ["NO", "NA", False]


def test_a_header_and_a_cell_agree_on_units():
    assert split_units("gust_ms")[1] == "m/s" and units.same("ms", "m s-1")
    assert units.convert(np.array([86.4]), "ML/day", "m3/s") == 1


def test_importing_needs_no_slow_import():
    # Older xarray imports pint by itself, so only what it leaves out counts.
    code = (
        "import sys, xarray; xarray.DataArray([0]).to_numpy(); "
        "slow = {'pint', 'clevercsv'} - set(sys.modules); "
        "import pymc_maxid.data; "
        "sys.exit(len(slow & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("column", "usual", "odd"),
    [("QPRECIP", 1, 2), ("ctrl", 0, 3), ("obs", "", "E"), ("SYM", "", "B")],
)
def test_flags_under_any_name(column, usual, odd, places, follow, first):
    rows = ONE.assign(**{column: [usual, odd, usual, usual, usual]})
    read = follow(f"'{odd}' in '{column}' were kept", read_maxima, rows, places, min_years=1)
    assert first(read) == [41.2, 47.1, 63.9, 38.4]


@pytest.mark.parametrize(("usual", "odd"), [(10, -1), (False, True), ("gauge", "interpolated")])
def test_flags_of_any_type(usual, odd, rain, places, follow, first, yearly):
    peak = rain["prcp"].idxmax()
    rows = rain.assign(grade=np.where(rain.index == peak, odd, usual))
    assert first(follow("were kept", block_maxima, rows, places)) == yearly(rain.drop(peak))


def test_flags_that_every_station_shares(rain, places, first, yearly):
    rows = pd.concat([ONE, ONE.assign(station="B")]).assign(ctrl=[0, 1, 2, 0, 1] * 2)
    with pytest.warns(DataWarning, match="'1' in 'ctrl' were kept"):
        read = read_maxima(rows, places, drop_flags=2, min_years=1)
    assert first(read) == [41.2, 52.3, 63.9, 38.4]
    peak, meanings = rain["prcp"].idxmax(), {"flag_values": [0, 1], "flag_meanings": "ok suspect"}
    dataset = series(rain).assign(check=("time", np.int8(rain.index == peak), meanings))
    with pytest.warns(DataWarning, match="'suspect' in 'check' became gaps"):
        assert first(block_maxima(dataset)) == yearly(rain.drop(peak))


@pytest.mark.parametrize(
    ("meaning", "sound"),
    [("not_valid", False), ("no_error", True), ("not_checked", None), ("estimated", None)],
)
def test_meanings(meaning, sound):
    assert verdict(meaning) is sound


@pytest.mark.parametrize(
    ("attrs", "linked", "said"),
    [
        ({"flag_values": [0, 1], "flag_meanings": "not_valid valid"}, True, "became gaps"),
        ({"flag_values": [0, 1], "flag_meanings": "estimated valid"}, False, "were kept"),
        ({}, True, "were kept"),
    ],
)
def test_zero_is_no_verdict(attrs, linked, said, rain, first, yearly):
    dataset = series(rain, ancillary_variables="check" * linked)
    dataset["pr"][900] = 120
    dataset["check"] = (dataset["pr"] < 120).astype("int8").assign_attrs(attrs)
    options = {"columns": {"value": "pr"}}
    with pytest.warns(DataWarning, match=f"1 value.*{said}"):
        block_maxima(dataset, **options)
    code = attrs.get("flag_meanings", "0").split()[0]
    assert first(block_maxima(dataset, drop_flags=code, **options)) == yearly(rain.drop(900))


@pytest.mark.parametrize(
    ("kind", "packing"),
    [
        ("f4", {}),
        ("u2", {"scale_factor": 0.002}),
        ("i2", {"scale_factor": -0.01, "add_offset": 9}),
        ("i2", {"scale_factor": 0.01, "_Unsigned": "true"}),
    ],
)
def test_cells_that_were_never_written(kind, packing, tmp_path, first):
    path, where = tmp_path / "pr.nc", {"lon": ("station", [10.0]), "lat": ("station", [50.0])}
    xr.Dataset(coords={"year": range(2001, 2007), **where}).to_netcdf(path)
    with netCDF4.Dataset(path, "a") as file:
        values = file.createVariable("pr", kind, ("year", "station"))
        values.setncatts(packing)
        values[1:, 0] = PEAKS
    for source in (path, xr.load_dataset(path)):
        assert first(read_maxima(source)) == pytest.approx(PEAKS)


def test_days_that_ghcn_presumes_dry(write, places, follow, first):
    lines = [
        f"ZZC00990001{year}01PRCP"
        + "".join(f"{day * wet:5}{'P '[wet]} 7" for day in range(31, 0, -1))
        for year, wet in ((2001, 1), (2002, 0))
    ]
    path, table = write("\n".join(lines), "a.dly"), places.assign(station=["ZZC00990001", "B"])
    read = follow("presumed zero", block_maxima, path, table, months=(1, 1), min_years=1)
    assert first(read) == [3.1]


def test_usgs_daily_files(rain, places, write, tmp_path, first, yearly):
    iced = rain.assign(prcp=rain["prcp"].astype(str).mask(rain.index < 3, "Ice"))
    write(daily_rdb(iced, "A", "111_00060_00003"), "a.rdb")
    write(daily_rdb(rain, "B", "222_00060_00003"), "b.rdb")
    read = block_maxima(tmp_path, places)
    assert read.sizes["station"] == 2 and first(read) == yearly(rain[3:])
    lowest = write(daily_rdb(rain, "A", "111_00060_00002"), "c.rdb")
    with pytest.raises(ValueError, match="'daily minimum discharge' names a minimum"):
        block_maxima(lowest, places, columns={"value": "111_00060_00002"})


def test_an_rdb_file_with_an_empty_column(rain, places, write, first, yearly):
    text = daily_rdb(rain, "A", "111_00060_00003").replace("USGS", "").replace("\n5s", "\n")
    assert first(block_maxima(write(text, "a.rdb"), places)) == yearly(rain)


@pytest.mark.parametrize(
    ("notes", "start"),
    [
        ('\nDISCLAIMER\nMade up, as it is\n"No warranty."\n', "8 .'DISCLAIMER"),
        ("\nSource: Agency, 2020\n", "8 .'Source"),
        ("END\n", "7 .'END"),
    ],
)
def test_notes_below_a_table(notes, start, places, write, first):
    with pytest.warns(DataWarning, match=f"row {start}"):
        assert first(read_maxima(write(ONE.to_csv(index=False) + notes), places)) == PEAKS


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (gzip.compress(b"CDF\x01\0\0", mtime=0), "NetCDF or Parquet"),
        (bytes(257) + b"ustar", "an archive"),
        (b"GRIB\0\0\0\x02", "a GRIB file"),
        (b"<!DOCTYPE html>\n<p>Log in</p>", "a web page"),
    ],
    ids=["gzip", "tar", "grib", "html"],
)
def test_a_download_that_is_something_else(content, what, write):
    with pytest.raises(ValueError, match=f"download.nc is {what}"):
        block_maxima(write(content, "download.nc"))


def test_an_archive_under_another_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.nc", "w") as archive:
        archive.writestr("rain.nc", "")
    with pytest.raises(ValueError, match=r"zip archive that holds rain\.nc"):
        block_maxima(tmp_path / "download.nc")


def test_coordinates_that_repeat_along_time():
    values = np.add.outer(PEAKS, [[0, 1], [2, 3]])
    dims, lat, lon = ("year", "y", "x"), 0 * values + [[50], [51]], 0 * values + [10, 11]
    cube = xr.Dataset({"rx": (dims, values), "lat": (dims, lat), "lon": (dims, lon)})
    read = read_maxima(cube := cube.assign_coords(year=ONE["year"].to_numpy()))
    assert list(read["lon"]) == [10, 11, 10, 11] and (read["maxima"] == values.reshape(5, 4)).all()
    cube["lat"][3] += 1
    with pytest.raises(ValueError, match="'lat' changes along 'year'"):
        read_maxima(cube)


def test_one_place_that_repeats_along_time(first):
    rows = ONE.assign(lon=10.0, lat=50.0).drop(columns="station").set_index("year")
    assert first(read_maxima(rows.to_xarray())) == PEAKS


def test_one_gauge_keeps_the_unit_in_its_header():
    frame = pd.DataFrame({"year": range(1990, 1996), "precip_in": [2.1, 1.4, 2.9, 1.5, 3.3, 1.9]})
    data = read_maxima(frame)
    assert (data.attrs["long_name"], data.attrs["units"]) == ("precip", "in")
    np.testing.assert_array_equal(data["maxima"][:, 0], frame["precip_in"])


@pytest.mark.parametrize("name", ["tmin", "Tmin_C", "min_temp", "TN", "tmmn"])
def test_daily_minima_need_a_choice(name, rain, places, first, yearly):
    cold = rain.rename(columns={"prcp": name})
    cold[name] = np.random.default_rng(0).normal(3, 6, len(rain)).round(1)
    with pytest.raises(ValueError, match=r"minima=True \(--minima\).*\(--no-minima\)"):
        block_maxima(cold, places)
    assert first(block_maxima(cold, places, minima=False)) == yearly(cold, name)
    lowest = first(block_maxima(cold, places, minima=True))
    assert lowest == yearly(cold.assign(negated=-cold[name]), "negated")


def test_cell_methods_of_daily_minima_need_a_choice(rain):
    with pytest.raises(ValueError, match=r"daily minima.*--minima"):
        block_maxima(series(rain, cell_methods="time: minimum"))


def test_one_of_three_flags(rain, places, follow, first, yearly):
    wrong = rain.index == 800
    rows = rain.assign(prcp=rain["prcp"].mask(wrong, 131), fl_m="", fl_s=7)
    rows["fl_q"] = np.where(wrong, "O", "")
    assert first(follow("'O' in 'fl_q'", block_maxima, rows, places)) == yearly(rain[~wrong])


def test_unused_columns_may_share_a_name(rain, places, first, yearly):
    rows = rain.assign(wind=rain.index % 17, a="06:00", gust=rain.index % 29, b="15:00")
    named = {"columns": {"value": "prcp"}}
    unused = rows.rename(columns={"a": "time_of", "b": "time_of"})
    assert first(block_maxima(unused, places, **named)) == yearly(rain)
    for name in ("flag", "prcp"):
        with pytest.raises(ValueError, match=f"two columns called '{name}'"):
            block_maxima(rows.rename(columns={"a": name, "b": name}), places, **named)


@pytest.mark.parametrize("n", [20, 60, 400])
def test_spaces_and_decimal_commas(n, write, first):
    values = np.random.default_rng(0).gumbel(40, 8, n).round(1)
    lines = "".join(f"{1620 + i} {value}\n".replace(".", ",") for i, value in enumerate(values))
    assert first(read_maxima(write(f"year S01\n{lines}"))) == values.tolist()


def test_stations_known_by_their_places(long, stations, data):
    rows = long.merge(stations[["station", "lon", "lat"]]).drop(columns="station")
    read = read_maxima(rows).sortby("lon", ascending=False)
    assert list(read["station"].to_numpy()) == ["-70.5_40.25", "-71.25_42.5", "-72.125_41"]
    np.testing.assert_array_equal(read["maxima"], data["maxima"])


def test_the_highest_stage_of_the_year(write, first, follow):
    head = "site_no peak_dt peak_va gage_ht gage_ht_cd ag_dt ag_gage_ht ag_gage_ht_cd"
    rows = [f"7,{2001 + i}-05-01,{900 + 70 * i},{11 + i / 4},,,," for i in range(5)]
    rows += ["7,2006-05-01,800,10.5,2,2005-12-20,12.75,", "7,2007-05-01,850,10.75,2,,,"]
    lines = [f"agency_cd,{head.replace(' ', ',')}", *(f"USGS,{row}" for row in rows)]
    path, stage = write("\n".join(lines)), {"columns": {"value": "gage_ht"}}
    with pytest.warns(DataWarning, match="1 value.*not the year's maximum.*became gaps"):
        read = read_maxima(path, **stage)
    assert first(read) == [11, 11.25, 11.5, 11.75, 12, 12.75] and read["year"][-1] == 2006
    assert first(read_maxima(path, keep_flags="2", **stage))[-2:] == [12.75, 10.75]
    assert first(read_maxima(path))[-2:] == [800, 850]


def test_all_zeros_are_counted(long, stations):
    rows = long.assign(precip_mm=long["precip_mm"].mask(long.index.isin([0, 8, 9, 10, 11]), 0))
    with pytest.warns(DataWarning, match="5 annual maxima are zero; 1 of them"):
        read_maxima(rows, stations, valid_range=(0, 500))


def test_no_advice_to_use_what_is_on(long, stations):
    with pytest.raises(ValueError, match=r"have no coordinates.*Add them\.$"):
        read_maxima(long, stations.assign(lon=np.nan), drop_unlocated=True)
