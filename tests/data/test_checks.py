"""Each fault is named, and the option that the message offers resolves it."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_maxid.data import DataWarning, read_maxima
from pymc_maxid.data.geometry import diameter, positions
from pymc_maxid.data.table.cells import number


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("code", [-9999, -999, -9.99, 9999])
def test_codes_for_gaps(code, dtype, long, stations):
    long.loc[3, "precip_mm"] = code
    long = long.astype({"precip_mm": dtype})
    with pytest.raises(ValueError, match=f"station 0071, 2004, row 3.*--missing {code}"):
        read_maxima(long, stations)
    assert read_maxima(long, stations, missing=code)["maxima"].count() == len(long) - 1


def test_a_code_among_real_negative_values_only_warns(long, stations):
    long["precip_mm"] -= 50
    long.loc[3, "precip_mm"] = -9.99
    with pytest.warns(DataWarning, match="-9.99"):
        read_maxima(long, stations)
    assert (read_maxima(long, stations, valid_range=(-60, 60))["maxima"] == -9.99).sum() == 1


def test_codes_in_covariates(long, stations):
    stations.loc[0, "elevation"] = -999.9
    with pytest.warns(DataWarning, match=r"'elevation'.*gap"):
        assert read_maxima(long, stations)["elevation"].isnull()[0]


def test_words_among_the_values(long, stations, write):
    path = write(long.to_csv(index=False) + "0071,2010,M\n0071,2011,lost\n")
    with pytest.raises(ValueError, match=r"row 25.*--missing M lost"):
        read_maxima(path, stations)
    assert read_maxima(path, stations, missing=["M", "lost"])["maxima"].count() == len(long)


def test_ambiguous_decimal_mark(stations, write):
    path = write("station;year;flow\n" + "".join(f"71;200{i};1,23{i}\n" for i in range(6)))
    with pytest.raises(ValueError, match=r"row 2.*1230 or 1\.23.*--decimal"):
        read_maxima(path, stations)
    assert read_maxima(path, stations, decimal=",")["maxima"][0, 0] == 1.23
    assert read_maxima(path, stations, decimal=".")["maxima"][0, 0] == 1230


@settings(derandomize=True, max_examples=60, database=None, deadline=None)
@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_in_any_convention(value, marks):
    text = f"{value:,.2f}".translate(str.maketrans(",.", marks))
    assert number(text, marks[1]) == (float(f"{value:.2f}"), "")
    assert number(repr(value), ".") == (value, "")


@pytest.mark.parametrize("cell", ["1.2.3", "1,2,3", "1 2", "1-2", "--1", "1e", "5 apples", "<1"])
def test_not_numbers(cell):
    assert number(cell, ".") is None and number(cell, ",") is None


def test_repeated_years(long, stations):
    more = pd.concat([long, long[:1].assign(precip_mm=70.0)], ignore_index=True)
    with pytest.raises(ValueError, match=r"2001, row 0.*2001, row 23.*--duplicates"):
        read_maxima(more, stations)
    first = long["precip_mm"][0]
    for rule, kept in {"max": 70, "last": 70, "min": first, "first": first}.items():
        assert read_maxima(more, stations, duplicates=rule)["maxima"][0, 0] == kept
    with pytest.warns(DataWarning, match="counted once"):
        read_maxima(pd.concat([long, long[:1]]), stations)


@pytest.mark.parametrize("year", [20011, 2001.5, np.nan, 201])
def test_bad_years(year, long, stations):
    long = long.astype({"year": float})
    long.loc[4, "year"] = year
    with pytest.raises(ValueError, match="row 4, column 'year'"):
        read_maxima(long, stations)


def test_stations_without_coordinates(long, stations):
    with pytest.raises(ValueError, match="--stations"):
        read_maxima(long)
    for table in (stations[:2], stations.assign(lat=[40, 41, np.nan])):
        with pytest.raises(ValueError, match=r"0900.*--drop-unlocated"):
            read_maxima(long, table)
        assert read_maxima(long, table, drop_unlocated=True).sizes["station"] == 2
    with pytest.raises(ValueError, match="No station of the data"):
        read_maxima(long, stations.assign(station=["a", "b", "c"]))


def test_ids_match_without_zeros_or_case(long, stations, data):
    read = read_maxima(long, stations.astype({"station": int}))
    assert read["station"].equals(data["station"])
    lower = long.assign(station="a" + long["station"])
    read = read_maxima(lower, stations.assign(station="A" + stations["station"]))
    assert read["station"][0] == "A0071"


def test_a_station_in_two_places(long, stations):
    twice = pd.concat([stations, stations[:1].assign(lon=-69)], ignore_index=True)
    with pytest.raises(ValueError, match=r"rows 0, 3: station 0071.*--exclude 0071"):
        read_maxima(long, twice)
    assert read_maxima(long, twice, exclude=["0071"]).sizes["station"] == 2


def test_two_stations_in_one_place(long, stations):
    assert read_maxima(long, stations.assign(lon=5.0, lat=50.0)).sizes["station"] == 3


def test_projected_coordinates(long, stations):
    east, north = pyproj.Proj(32619)(stations["lon"], stations["lat"])
    mislabelled = stations.assign(lon=east, lat=north)
    for table in (mislabelled, mislabelled.rename(columns={"lon": "x", "lat": "y"})):
        with pytest.raises(ValueError, match="--crs"):
            read_maxima(long, table)
        read = read_maxima(long, table, crs="EPSG:32619")
        np.testing.assert_allclose(read["lon"], stations["lon"])
    np.testing.assert_allclose(read["x"], east)
    assert read_maxima(long, table, crs="local m").attrs["crs"] == "local"
    with pytest.raises(ValueError, match="look like degrees"):
        read_maxima(long, stations, crs=32619)


@pytest.mark.parametrize("shift", [0, -30])
def test_swapped_axes(shift, long, stations):
    swapped = stations.assign(lon=stations["lat"], lat=stations["lon"] + shift)
    with pytest.raises(ValueError, match=r"swapped.*--columns lon=lat lat=lon"):
        read_maxima(long, swapped)
    read = read_maxima(long, swapped, columns={"lon": "lat", "lat": "lon"})
    np.testing.assert_array_equal(read["lat"], stations["lat"])


def test_one_stray_station():
    rng = np.random.default_rng(0)
    places = rng.uniform(size=(8, 2)) + np.array([10, 60])
    places[2] = places[2, ::-1]
    with pytest.warns(DataWarning, match=r"S3 lie far.*--exclude S3"):
        read_maxima(rng.gumbel(size=(6, 8)), places)


def test_date_line(long, stations):
    read = read_maxima(long, stations.assign(lon=[179.5, -179.5, 180.2], lat=-17.0))
    assert diameter(positions(read)) == pytest.approx(106.3, abs=0.1)


def test_constant_short_and_empty_records(wide, stations):
    with pytest.raises(ValueError, match=r"same value.*--exclude 0900"):
        read_maxima(wide.assign(**{"0900": 30.0}), stations)
    wide.iloc[3:, 0] = np.nan
    with pytest.warns(DataWarning, match=r"0071.*--min-years"):
        assert read_maxima(wide, stations).sizes["station"] == 3
    assert read_maxima(wide, stations, min_years=5).sizes["station"] == 2
    with pytest.warns(DataWarning, match="0071 have no values"):
        read_maxima(wide.assign(**{"0071": np.nan}), stations)


def test_outliers(long, stations):
    long.loc[3, "precip_mm"] = 1056.0
    with pytest.raises(ValueError, match=r"1056 \(station 0071, 2004.*--valid-range"):
        read_maxima(long, stations)
    with pytest.warns(DataWarning, match="left out: 1056"):
        assert read_maxima(long, stations, valid_range=(0, 500))["maxima"].max() < 500
    assert read_maxima(long, stations, valid_range=(0, 2000))["maxima"].max() == 1056


def test_totals_are_left_out_aloud(long, stations, write):
    with pytest.warns(DataWarning, match="row 25 .'Total'"):
        read_maxima(write(long.to_csv(index=False) + "Total,,999\n"), stations)


def test_year_covariates(long, stations):
    table = pd.DataFrame({"Year": range(2002, 2009), "gmst": np.arange(7.0)})
    with pytest.warns(DataWarning, match="no row for 2001"):
        assert read_maxima(long, stations, year_covariates=table)["gmst"].sel(year=2003) == 1
    with pytest.raises(ValueError, match="repeats a year"):
        read_maxima(long, stations, year_covariates=pd.concat([table, table]))


def test_awkward_columns_can_be_saved(long, stations, tmp_path):
    stations = stations.assign(
        **{"km/h": 1.5, "(note)": ["a", None, "c"], "flag": [True, None, False], "maxima": 3}
    )
    with pytest.warns(DataWarning, match="maxima_of_station"):
        read_maxima(long, stations).to_netcdf(tmp_path / "data.nc")
