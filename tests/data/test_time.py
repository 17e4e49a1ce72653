"""What decides a value's year is said, and so is a record with holes or a running total."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_maxid.data import DataWarning, block_maxima, read_maxima
from pymc_maxid.data.annual import coverage, daily
from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.table.times import day_before
from pymc_maxid.data.tidy.grid import Slab

FLOWS = [31.0, 28.0, 44.0, 35.0, 26.0]
quick = settings(derandomize=True, max_examples=40, database=None, deadline=None)


def peaks(*dates):
    return pd.DataFrame({"station": "A", "date": dates, "flow": FLOWS})


@pytest.fixture
def readings():
    """Two years of six-hourly rain, each stamped at its end. The old year closes with a storm."""
    time = pd.date_range("2001-01-01 06:00", "2003-01-01", freq="6h")
    values = pd.Series(np.random.default_rng(5).gamma(0.5, 2, len(time)).round(1), time)
    values[["2002-01-01 00:00", "2002-06-01 12:00"]] = 80, 30
    return xr.DataArray(values.to_numpy()[:, None], {"time": time, "station": ["A"]}, name="pr")


@pytest.fixture(params=["table", "grid"])
def form(request, monkeypatch):
    monkeypatch.setattr(daily, "MOST_IN_MEMORY", 0)
    return lambda values: values if request.param == "grid" else values.to_series().reset_index()


def test_a_stamp_at_midnight(readings, form, places, follow, first):
    options = {"duplicates": "max", "min_years": 1}
    assert first(follow("at midnight", block_maxima, form(readings), places, **options)) == [80, 30]


def test_grib_says_what_its_stamps_mean(readings, places, first):
    readings.attrs["GRIB_stepType"] = "accum"
    options = {"duplicates": "max", "min_years": 1}
    assert first(block_maxima(readings, places, **options)) == [80, 30]
    with pytest.warns(DataWarning, match="became gaps: A 2003"):
        assert first(block_maxima(readings, places, stamps="start", **options))[1] == 80


def test_a_zone_that_decides_the_year(places, follow):
    rows = peaks(*(f"{year}-12-31T18:30:00Z" for year in range(2000, 2005)))
    assert follow("'.05:30'", read_maxima, rows, places)["year"][0] == 2001
    assert read_maxima(rows, places, timezone="America/Lima")["year"][0] == 2000
    summer = rows.replace("-12-31", "-07-31", regex=True)
    assert read_maxima(summer, places)["year"][0] == 2000
    with pytest.raises(ValueError, match="state no zone"):
        read_maxima(rows.replace("Z", "", regex=True), places, timezone="+01:00")


@pytest.mark.parametrize("start", ["2000-12-31 23:00", "2001-01-01 00:00:00 +01:00"])
def test_a_zone_that_decides_the_year_in_netcdf(start, places):
    time = "time", [0, 365, 730, 1095, 1461], {"units": f"days since {start}"}
    cube = xr.Dataset({"pr": (("time", "station"), np.c_[FLOWS])}, {"time": time, "station": ["A"]})
    with pytest.warns(DataWarning, match="time zone decides.*2000-12-31 23:00"):
        read_maxima(cube, places)
    assert read_maxima(cube, places, timezone="Europe/Oslo")["year"][0] == 2001


def test_bounds_of_a_climatology(places):
    edges = np.arange(6) * 365.0 - 92
    time = "time", edges[:-1], {"units": "days since 2001-01-01", "calendar": "noleap"}
    cube = xr.Dataset({"pr": (("time", "station"), np.c_[FLOWS])}, {"time": time, "station": ["A"]})
    cube["span"], cube["time"].attrs["climatology"] = (
        (("time", "nv"), np.c_[edges[:-1], edges[1:]]),
        "span",
    )
    assert list(read_maxima(cube, places)["year"]) == list(range(2001, 2006))


@pytest.mark.parametrize("date", ["2002-25-03", "2002-02-29", "31/04/2002", "31 Jun 2002"])
def test_a_date_that_does_not_exist(date, places):
    with pytest.raises(ValueError, match=f"row 1.*'{date}' is not a day"):
        read_maxima(peaks("2001-03-12", date, "2003-02-01", "2004-01-17", "2005-04-09"), places)


def test_a_peak_without_its_month(places, follow, first):
    rows = peaks("2000-00-00", "2001-03-02", "2001-12-11", "2003-04-20", "2003-11-06")
    assert first(follow("October to September", read_maxima, rows, places)) == FLOWS


def test_a_peak_on_the_first_morning(places, first):
    rows = peaks("2001-01-05", "2002-02-10", "2003-10-01", "2004-01-20", "2005-03-02")
    with pytest.warns(DataWarning, match="2003-10-01.*went to the year before"):
        assert first(read_maxima(rows, places, months=(10, 9))) == FLOWS


@pytest.mark.parametrize("style", ["%Y-%m", "%m/%Y", "%b %Y"])
def test_months_are_not_days(style, rain, places, follow, first, yearly):
    months = rain.assign(date=rain["date"].dt.strftime(style))
    months = months.groupby(["station", "date"], as_index=False).max()
    with pytest.raises(ValueError, match=r"is monthly.*read_maxima"):
        block_maxima(months, places, min_coverage=0)
    assert first(follow("looks monthly", read_maxima, months, places)) == yearly(rain)


def test_a_year_with_few_readings(readings, form, places, follow, first):
    time = readings["time"].dt
    thin = readings.where((time.year == 2001) | (time.hour == 6))
    options = {"duplicates": "max", "min_years": 1, "stamps": "end"}
    read = follow("of the readings.*A 2002", block_maxima, form(thin), places, **options)
    assert list(read["year"]) == [2001]


def test_readings_without_their_time_of_day(readings, places):
    rows = readings.to_series().reset_index()[:-1]
    rows = rows[(rows["time"].dt.year == 2001) | (rows["time"].dt.hour == 6)]
    with pytest.warns(DataWarning, match="of the readings.*A 2002"):
        block_maxima(rows.assign(time=rows["time"].dt.date), places, duplicates="max", min_years=1)


def test_a_month_without_values(rain, places, follow):
    rows = rain[~rain["date"].between("2003-07-01", "2003-07-31")]
    assert (
        2003
        not in follow("weeks in a row.*A 2003", block_maxima, rows, places, min_years=1)["year"]
    )


@quick
@given(st.integers(0, 340), st.integers(1, 14) | st.integers(24, 60), st.sampled_from([1, 10]))
def test_long_gaps_are_found_wherever_they_lie(start, length, month):
    days = pd.date_range(f"2001-{month}", periods=365).strftime("%Y%m%d").to_numpy(int)
    values = np.ones((365, 1))
    values[start : start + length] = np.nan
    months = month, (month - 2) % 12 + 1
    tally = Tally(days[-1:] // 10000, pd.Index(["A"]), months, values.dtype)
    tally.add(Slab(days, np.array([0]), values))
    assert coverage._holed(tally).item() == (length > 14)


@quick
@given(st.integers(0, 3000), st.sampled_from(["standard", "noleap", "360_day"]))
def test_the_day_before(n, calendar):
    dates = cftime.num2date(np.arange(n, n + 40), "days since 1999-01-01", calendar)
    days = np.array([int(date.strftime("%Y%m%d")) for date in dates])
    np.testing.assert_array_equal(day_before(days[1:], calendar), days[:-1])


@pytest.mark.parametrize("reset", ["Y", "Y-SEP"])
def test_a_running_total(reset, rain, places, follow, first, yearly):
    # The rise over a missing day is no daily amount.
    amounts = rain["prcp"] + 90 * (rain.index == 1701)
    totals = amounts.groupby(rain["date"].dt.to_period(reset)).cumsum().round(1)
    rows = rain.assign(prcp=totals).drop(1701)
    with pytest.raises(ValueError, match=r"cumulative=False \(--no-cumulative\)"):
        block_maxima(rows, places)
    assert first(follow("seldom fall", block_maxima, rows, places)) == yearly(rain)
