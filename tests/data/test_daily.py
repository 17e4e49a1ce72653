import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_maxid.data import DataWarning, block_maxima, read_maxima

PLACES = pd.DataFrame({"station": ["a", "b"], "lon": [5.0, 6.0], "lat": [50.0, 51.0]})


def series(start="2000-01-01", end="2005-12-30", calendar="standard"):
    time = xr.date_range(start, end, calendar=calendar)
    values = np.random.default_rng(0).normal(size=(len(time), 2)).round(2)
    return xr.DataArray(values, {"time": time, "station": ["a", "b"]}, name="tas")


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("minima", [False, True])
def test_calendar_years(calendar, minima):
    daily = series(calendar=calendar)
    expected = (-daily if minima else daily).groupby("time.year").max()
    np.testing.assert_array_equal(block_maxima(daily, PLACES, minima=minima)["maxima"], expected)


@pytest.mark.parametrize(
    ("months", "first", "last"),
    [
        ((10, 9), "2002-10", "2003-09"),
        ((12, 2), "2002-12", "2003-02"),
        ((6, 8), "2003-06", "2003-08"),
    ],
)
def test_blocks_are_named_after_their_last_year(months, first, last):
    daily = series("1999-10-01", "2005-09-30")
    read = block_maxima(daily, PLACES, months=months, min_coverage=1)
    assert list(read["year"]) == list(range(2000, 2006))
    expected = daily.sel(time=slice(first, last)).max("time")
    np.testing.assert_array_equal(read["maxima"].sel(year=2003), expected)


def test_completeness_counts_absent_rows_and_codes():
    rows = series(calendar="standard").to_series().reset_index().drop(range(0, 50, 2))
    rows.loc[50:99:2, "tas"] = -9999
    with pytest.warns(DataWarning, match="1 of 12 station-years"):
        read = block_maxima(rows, PLACES, missing=-9999)
    assert read["maxima"][0].isnull().to_numpy().tolist() == [True, False]
    assert block_maxima(rows, PLACES, missing=-9999, min_coverage=0.8)["maxima"].count() == 12


def test_a_year_of_360_days_is_complete():
    assert block_maxima(series(calendar="360_day"), PLACES, min_coverage=1)["maxima"].count() == 12


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y"])
def test_date_styles(style, write):
    daily = series()
    path = write(daily.to_pandas().to_csv(date_format=style))
    expected = daily.sel(time=daily["time.month"] == 3).groupby("time.year").max()
    np.testing.assert_array_equal(block_maxima(path, PLACES, months=(3, 3))["maxima"], expected)


def test_year_month_and_day_columns():
    daily = series().to_pandas()
    parts = daily.assign(year=daily.index.year, month=daily.index.month, day=daily.index.day)
    read = block_maxima(parts.reset_index(drop=True), PLACES)
    xr.testing.assert_equal(read, block_maxima(daily, PLACES))


@pytest.mark.parametrize(
    ("day", "message"), [("01/02/2001", "day or the month first"), ("2001-02-30", "not a day")]
)
def test_doubtful_dates(day, message, write):
    with pytest.raises(ValueError, match=f"row 2.*{message}"):
        block_maxima(write(f"station,date,value\na,{day},1\n"), PLACES)


def test_daily_data_given_as_maxima():
    with pytest.raises(ValueError, match="block_maxima"):
        read_maxima(series(), PLACES)


@pytest.mark.parametrize("options", [{"months": (0, 3)}, {"months": 6}, {"min_coverage": 90}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        block_maxima(series(), PLACES, **options)
