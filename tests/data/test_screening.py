"""Codes, dead gauges, and implausible places and years are named."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from pymc_maxid.data import DataWarning, block_maxima, read_maxima
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.model.formulas import Design


def first(data):
    return data["maxima"].to_numpy()[:, 0].tolist()


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        (8888, [5, 400, 800]),
        (888.8, [5, 6]),
        (7777, [5]),
        (9998, range(5, 1826, 100)),
        (1234, [5, 400, 800]),
        (-7777, [5, 400]),
        (-9, [5, 6, 7]),
    ],
)
def test_codes_in_daily_series(code, rows, rain, places, follow, yearly):
    coded = rain.copy()
    coded.loc[list(rows), "prcp"] = code
    assert first(follow(f"code.*{code}", block_maxima, coded, places)) == yearly(rain.drop(rows))


def test_two_codes_at_once(rain, places, follow, yearly):
    coded = rain.copy()
    coded.loc[[5, 6, 400, 401], "prcp"] = 8888, 7777, 8888, 8888
    assert first(follow("8888", block_maxima, coded, places)) == yearly(rain.drop([5, 6, 400, 401]))


def test_a_code_can_be_accepted_and_a_storm_is_none(rain, places):
    rain.loc[[5, 6], "prcp"] = 888.8
    assert block_maxima(rain, places, valid_range=(0, 1000))["maxima"].max() == 888.8
    rain.loc[[5, 6], "prcp"] = 99.9, 141.3
    assert block_maxima(rain, places)["maxima"].max() == 141.3


def test_a_code_in_half_of_the_years(wide, stations, follow):
    wide.iloc[::2] = 8888
    assert follow("8888", read_maxima, wide, stations, again="fewer than").sizes["year"] == 4


def test_years_filled_with_zeros(rain, places, follow):
    rain.loc[rain["date"].dt.year.isin([2002, 2004]), "prcp"] = 0
    with pytest.warns(DataWarning, match="dead gauge, and became gaps: A 2002, A 2004"):
        assert list(block_maxima(rain, places, min_years=1)["year"]) == [2001, 2003, 2005]
    assert first(follow("dead gauge", block_maxima, rain, places))[1] == 0
    # A river may truly run dry.
    flow = rain.rename(columns={"prcp": "flow"})
    assert follow("were kept", block_maxima, flow, places, min_years=1).sizes["year"] == 3


def test_a_year_mostly_filled_with_zeros(rain, places, follow):
    rain.loc[rain["date"].between("2002-01-20", "2002-12-31"), "prcp"] = 0
    assert 2002 not in follow("nearly every day", block_maxima, rain, places, min_years=1)["year"]


def test_an_annual_maximum_of_zero(wide, stations, follow):
    wide.iloc[3, 0] = 0
    read = follow(r"dead gauge.*station 0071, 2004", read_maxima, wide, stations)
    assert read["maxima"][3].isnull().to_numpy().tolist() == [True, False, False]


@pytest.mark.parametrize("year", [2104, 1904])
def test_a_year_far_from_the_rest(year, long, stations):
    long.loc[3, "year"] = year
    with pytest.warns(DataWarning, match=rf"{year}, far from the others \(2001 to 2008\).*row 3"):
        read_maxima(long, stations)


@pytest.mark.parametrize(
    ("crs", "x", "y"), [("EPSG:32633", 500, 5500), ("EPSG:27700", 400, 300), ("EPSG:27700", 200, 5)]
)
def test_kilometres_taken_for_metres(crs, x, y, long, stations, follow):
    table = stations[["station"]].assign(x=[x, x + 60, x], y=[y, y + 80, y + 9])
    right = read_maxima(long, table.assign(x=table["x"] * 1e3, y=table["y"] * 1e3), crs=crs)
    np.testing.assert_allclose(follow("km", read_maxima, long, table, crs=crs)["lat"], right["lat"])
    headed = table.rename(columns={"x": "x_km", "y": "y_km"})
    np.testing.assert_allclose(read_maxima(long, headed, crs=crs)["lon"], right["lon"])


def test_networks_too_wide_and_too_narrow(long, stations, follow):
    table = stations[["station"]].assign(x=[0, 6e4, 0], y=[0, 8e4, 1e3])
    assert list(follow("100,000 km across", read_maxima, long, table, crs="local")["x"]) == [
        0,
        60,
        0,
    ]
    assert read_maxima(long, table, crs="local km")["x"].max() == 6e4
    with pytest.warns(DataWarning, match="only 111 m across"):
        read_maxima(long, stations.assign(lon=10.0, lat=[50, 50.0005, 50.001]))


def test_covariates_far_outside_the_fit(data):
    data = data.assign(km=("station", [0.1, 1.2, 0.4]), m=("station", [100, 1200, 400]))
    data = data.assign(gmst=("year", np.linspace(14, 14.5, 8)))
    design = Design("km + m + gmst + year", data)

    def columns(year=2050, gmst=16.0, km=(0.0, 4.8), m=(3, 4800)):
        sites = as_sites(pd.DataFrame({"lon": -71, "lat": 41, "km": km, "m": m}), data)
        return design.columns(sites, [year], {"gmst": gmst})

    assert columns()["year"].item() == 2050
    for slip, message in [
        ({"year": 20140}, "'year' is 20140 here, but was 2001 to 2008"),
        ({"year": 214}, "'year' is 214"),
        ({"year": 2100}, "11.5 times the length of the record"),
        ({"gmst": 288.0}, "'gmst' is 288 here, but was 14 to 14.5"),
        ({"gmst": 18.0}, "7.0 times their range"),
        ({"km": (100, 900)}, "'km' is 100 to 900 here, but was 0.1 to 1.2"),
        ({"m": (0.1, 0.9)}, "'m' is 0.1 to 0.9 here, but was 100 to 1200"),
    ]:
        with pytest.warns(DataWarning, match=message):
            columns(**slip)


@pytest.mark.parametrize(("shape", "size"), [(0.2, (40, 2000)), (0.5, (50, 200))])
def test_a_heavy_tail_is_no_fault(shape, size):
    rng = np.random.default_rng(0)
    values = 40 + 10 * (rng.exponential(size=size) ** -shape - 1) / shape
    places = rng.uniform(10, 20, (size[1], 2))
    # So wild a tail as the second is named, and still read.
    with pytest.warns(DataWarning, match="far from") if shape > 0.3 else nullcontext():
        np.testing.assert_array_equal(read_maxima(values, places)["maxima"], values)


def test_a_coincidence_among_many_stations_is_no_code():
    rng = np.random.default_rng(0)
    values, places = rng.lognormal(3, 1, (5, 3000)).round(1), rng.uniform(10, 20, (3000, 2))
    values[:, 0] = 77.7, 30, 77.7, 45, 28
    assert read_maxima(values, places)["maxima"][0, 0] == 77.7
    with pytest.warns(DataWarning, match="code for no value: 77.7"):
        read_maxima(values[:, :3], places[:3])
