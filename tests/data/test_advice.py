"""Doing as a message says gives the right data."""

import numpy as np
import pandas as pd
import pytest

from pymc_maxid.data import DataWarning, block_maxima, read_maxima

PEAKS = pd.DataFrame(
    {
        "station": "A",
        "date": ["2001-03-10", "2002-02-11", "2003-03-05", "2003-11-20", "2005-04-02"],
        "flow": [310, 280, 450, 390, 330],
    }
)


def first(data):
    return data["maxima"].to_numpy()[:, 0].tolist()


@pytest.mark.parametrize(("minima", "right"), [(True, 8), (False, 4)])
@pytest.mark.parametrize("parts", [False, True])
def test_readings_through_the_day(minima, right, parts, places, follow):
    time = pd.date_range("2001-01-01", "2001-01-31 18:00", freq="6h")
    when = (
        {"year": 2001, "month": 1, "day": time.day, "hour": time.hour} if parts else {"time": time}
    )
    rows = pd.DataFrame({"station": "A", **when, "temp": np.tile([-8, -2, 4, -2], 31)})
    options = {"minima": minima, "months": (1, 1), "min_years": 1}
    assert first(follow("through the day", block_maxima, rows, places, **options)) == [right]
    if minima:
        wrong = options | {"duplicates": "max"}
        assert first(follow("true minima", block_maxima, rows, places, **wrong)) == [right]


@pytest.mark.parametrize("column", ["element", "Parameter", "what"])
def test_two_variables_in_one_column(column, rain, places, follow, yearly):
    rows = rain.rename(columns={"prcp": "value"}).assign(**{column: "PRCP"})
    both = pd.concat([rows, rows.assign(value=78.0, **{column: "TMAX"})], ignore_index=True)
    assert first(follow("PRCP, TMAX", block_maxima, both, places)) == yearly(rain)
    with pytest.raises((ValueError, DataWarning), match="select="):
        block_maxima(both, places, duplicates="max")


def test_variables_at_different_stations(long, stations):
    mixed = long.assign(variable=np.where(long["station"] == "0071", "wind", "rain"))
    with pytest.raises(ValueError, match="several variables"):
        read_maxima(mixed, stations)
    assert read_maxima(mixed, stations, columns={"value": "rain"}).sizes["station"] == 2


@pytest.mark.parametrize("down", [False, True])
def test_several_durations(down, long, wide, stations, data):
    rows = wide.T.reset_index() if down else long
    longer = rows.assign(minutes=2880)
    longer.iloc[:, -2] += 20
    both = pd.concat([rows.assign(minutes=1440), longer], ignore_index=True)
    one = read_maxima(both, stations, select={"minutes": 1440})
    assert one["maxima"].equals(data["maxima"].assign_coords(duration=1440))
    assert read_maxima(both, stations)["maxima"].sel(duration=1440).equals(one["maxima"])


@pytest.mark.parametrize("trace", ["T", "Tr", "trace", "<0.1", "0.00T"])
def test_a_trace_is_a_dry_day(trace, rain, places, yearly):
    typed = rain.assign(prcp=rain["prcp"].astype(str).replace("0.0", trace))
    read = block_maxima(typed, places)
    assert first(read) == yearly(rain)
    assert f"{(rain['prcp'] == 0).sum():,} trace(s) were read as 0" in read.attrs["history"]
    with pytest.raises(DataWarning, match="A trace is an observation"):
        block_maxima(typed, places, missing=trace)


@pytest.mark.parametrize("cell", ["112.5E", "88*", ">200"])
def test_a_marked_number_is_not_offered_as_a_gap(cell, long, stations, write):
    with pytest.raises(ValueError, match="column called 'flag'") as raised:
        read_maxima(write(long.to_csv(index=False) + f"0071,2010,{cell}\n"), stations)
    assert "missing=" not in str(raised.value)


def test_water_year_peaks(places, follow):
    read = follow("October to September", read_maxima, PEAKS, places)
    assert list(read["year"]) == list(range(2001, 2006)) and first(read) == list(PEAKS["flow"])
    again = follow("may lose true values", read_maxima, PEAKS, places, duplicates="max")
    assert first(again) == first(read)


def test_water_year_peaks_beside_their_calendar_years(places, follow):
    date = pd.to_datetime(PEAKS["date"]).dt
    parts = PEAKS.assign(year=date.year, month=date.month, day=date.day)
    for rows in (parts.drop(columns="date"), parts.drop(columns=["month", "day"])):
        assert first(follow("October to September", read_maxima, rows, places)) == list(
            PEAKS["flow"]
        )


def test_a_flood_across_new_year(places, follow):
    days = [f"{year}-12-31" for year in range(2000, 2005)] + [
        f"{y}-01-01" for y in range(2001, 2006)
    ]
    rows = pd.DataFrame({"station": list("AAAAABBBBB"), "date": days, "flow": range(300, 310)})
    read = follow("two calendar years", read_maxima, rows, places)
    assert list(read["year"]) == list(range(2001, 2006)) and read["maxima"].notnull().all()
    assert read_maxima(rows, places, months=(1, 12)).sizes["year"] == 6


def test_dates_outside_the_season(places):
    with pytest.raises(ValueError, match=r"row 3.*not in the months 1 to 6"):
        read_maxima(PEAKS, places, months=(1, 6))


def test_true_repeats_keep_the_extreme(long, stations, follow):
    more = pd.concat([long, long[:1].assign(precip_mm=20.0)], ignore_index=True)
    assert follow("repeats", read_maxima, more, stations, minima=True)["maxima"][0, 0] == -20
    assert follow("repeats", read_maxima, more, stations)["maxima"][0, 0] == long["precip_mm"][0]


def test_daily_series_are_not_offered_duplicates(rain, places):
    with pytest.raises(ValueError, match="block_maxima") as raised:
        read_maxima(rain, places)
    assert "duplicates=" not in str(raised.value)


def test_series_that_fill_no_block(rain, places, follow, yearly):
    summer = rain[rain["date"].dt.month.isin([6, 7, 8])]
    assert first(follow("some months only", block_maxima, summer, places)) == yearly(summer)
    monthly = rain.loc[rain.groupby(rain["date"].dt.to_period("M"))["prcp"].idxmax()]
    assert first(follow("is monthly", block_maxima, monthly, places)) == yearly(rain)
    with pytest.raises(ValueError, match="use read_maxima"):
        block_maxima(PEAKS, places)


def test_advice_keeps_the_options_given(wide, long, stations, follow):
    long.loc[[0, 1], "precip_mm"] = [-999, -9999]
    read = follow("code for no value", read_maxima, long, stations, missing=[-999])
    assert read["maxima"].count() == len(long) - 2
    twice = pd.concat([stations, stations[:1].assign(lon=-69)], ignore_index=True)
    with pytest.raises(ValueError, match="--exclude 0900 0071"):
        read_maxima(wide, twice, exclude=["0900"])


def test_other_advice(long, wide, stations, data, follow, write):
    swapped = stations.assign(Longitude=stations["lat"], Latitude=stations["lon"])
    short = wide.assign(**{"0900": [30, 40, *[np.nan] * 6]})
    for complaint, source, table, ids in [
        ("Antarctica", long, swapped.drop(columns=["lon", "lat"]), 3),
        ("no coordinates", long, stations[:2], 2),
        ("same value", wide.assign(**{"0900": 30.0}), stations, 2),
        ("fewer than 5", short, stations, 2),
        ("no values", wide.assign(**{"0900": np.nan}), stations, 2),
        ("counted once", pd.concat([long, long[:1]]), stations, 3),
        ("left out", long.assign(other=range(len(long))), stations, 3),
        ("taken to hold", long, stations.rename(columns={"station": "ref", "name": "n"}), 3),
        ("taken as a gap", long, stations.assign(elevation=[-999, 1, 2]), 3),
        ("not UTF-8", long, write(stations.to_csv(index=False).encode("cp1252")), 3),
    ]:
        read = follow(complaint, read_maxima, source, table)
        assert read["maxima"].equals(data["maxima"][:, :ids]), complaint


@pytest.mark.parametrize("names", [("Año", "Mes", "Dia"), ("YYYY", "MM", "DD"), ("a", "b", "c")])
def test_parts_of_dates_under_any_names(names, rain, places, yearly):
    date = rain["date"].dt
    month = date.month_name() if names[0] == "a" else date.month
    rows = rain.drop(columns="date").assign(
        **dict(zip(names, (date.year, month, date.day), strict=True))
    )
    columns = None
    if names[0] == "a":
        with pytest.raises(ValueError, match="--columns year=NAME month=NAME day=NAME"):
            block_maxima(rows, places)
        columns = dict(zip(("year", "month", "day"), names, strict=True))
    assert first(block_maxima(rows, places, columns=columns)) == yearly(rain)
