"""Sliding sums are those of a naive loop, from a table or a slab at a time."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_maxid.data import DataWarning, block_maxima
from pymc_maxid.data.annual import daily
from pymc_maxid.data.durations import describe
from pymc_maxid.data.tidy import grid


def series(freq="h", start="2001-01-01", end="2002-12-31 23:59", station="A"):
    time = pd.date_range(start, end, freq=freq)
    rain = np.random.default_rng(5).gamma(0.3, 2, len(time)).round(1)
    return pd.DataFrame({"station": station, "time": time, "rain_mm": rain})


def naive(values, step, width):
    found, known = {}, values.dropna().to_dict()
    for end in known:
        window = [end - i * step for i in range(width)]
        if all(time in known for time in window):
            found[end.year] = max(found.get(end.year, 0), sum(known[time] for time in window))
    return found


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**16),
    step=st.sampled_from([5, 60, 360, 1440]),
    widths=st.sets(st.integers(1, 9), min_size=1, max_size=3),
    slab=st.sampled_from([0, 7, 100]),
)
def test_against_a_loop(seed, step, widths, slab):
    rng, length = np.random.default_rng(seed), pd.Timedelta(minutes=step)
    time = pd.Timestamp("2002-01-01") + length * np.arange(-60, 60)
    values = rng.gamma(2, 2, (120, 2)).round(2)
    values[rng.random(values.shape) < 0.04] = np.nan
    coords = {
        "time": time,
        "station": ["A", "B"],
        "lon": ("station", [1, 2]),
        "lat": ("station", [1, 2]),
    }
    field = xr.DataArray(values, coords, ("time", "station"), "rain")[rng.random(120) > 0.04]
    source = field if slab else field.to_dataframe().reset_index().sample(frac=1, random_state=seed)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        patch.setattr(daily, "MOST_IN_MEMORY", 0)
        patch.setattr(grid, "SLAB", slab)
        data = block_maxima(source, durations=[step * w for w in widths], min_coverage=0)
    for station in "AB":
        for width in widths:
            found = data["maxima"].sel(station=station, duration=step * width).to_series().dropna()
            expected = naive(field.sel(station=station).to_series(), length, width)
            assert found.to_dict() == pytest.approx(expected)


def test_a_window_is_of_the_year_of_its_last_step():
    rows = series()
    rows.loc[8759:8760, "rain_mm"] = 30.0, 25.0
    options = {"durations": ["1h", "2h"], "min_years": 1}
    assert block_maxima(rows, stamps="start", **options)["maxima"][1, 0].to_numpy().tolist() == [
        25,
        55,
    ]
    assert block_maxima(rows[1:], stamps="end", **options)["maxima"][0, 0].to_numpy().tolist() == [
        30,
        55,
    ]


def test_gaps():
    rows = series()
    rows.loc[100:102, "rain_mm"] = 30.0, np.nan, 25.0
    with pytest.warns(DataWarning, match="at 3 h, 1 maxima.*below the sum of a window with a gap"):
        data = block_maxima(rows, durations="3h", min_years=1)
    assert data["maxima"][0, 0] == pytest.approx(rows["rain_mm"][:8760].rolling(3).sum().max())
    rows = series().drop(range(50, 8760, 100))
    with pytest.warns(DataWarning, match="at 24 h, 1 station-year.*windows free of gaps"):
        data = block_maxima(rows, durations=["1h", "1D"], min_years=1)
    assert data["maxima"][:, 0].isnull().to_numpy().tolist() == [[False, True], [False, False]]


def test_refusals():
    rows = series()
    late = rows.assign(time=rows["time"].mask(rows.index == 5, pd.Timestamp("2001-01-01 05:10")))
    for table, options, complaint in (
        (rows, {"durations": "15min"}, "15 min is shorter than the step of 1 h"),
        (rows, {"durations": "90min"}, "90 min is no multiple of the step of 1 h"),
        (rows, {"cumulative": True}, "one total a day"),
        (late, {}, "05:10 on 2001-01-01 is 70 min after"),
        (pd.concat([rows, rows[:1].assign(rain_mm=9)]), {}, "each step once"),
        (rows.rename(columns={"rain_mm": "tmax"}), {}, "amounts such as rain"),
    ):
        with pytest.raises(ValueError, match=complaint):
            block_maxima(table, **{"durations": "2h"} | options)


def test_other_forms_of_a_series(write):
    rows, options = series("30min", end="2001-12-31 23:59"), {"durations": "2h", "min_years": 1}
    expected, time = rows["rain_mm"].rolling(4).sum().max(), rows["time"].dt
    for source in (
        write(rows.to_csv(index=False)),
        rows.drop(columns="time").assign(date=time.date, hour=time.hour, minute=time.minute),
        rows.drop(columns="rain_mm").assign(rain_mm_h=2 * rows["rain_mm"]),
    ):
        data = block_maxima(source, **options)
        assert (data["maxima"].item(), data.attrs["units"]) == (pytest.approx(expected), "mm")


def test_a_mixed_network(places):
    rows = pd.concat([series(), series("D", "2001-01-01 07:00", station="B")])
    with pytest.warns(DataWarning, match="shorter than the step of 24 h at B"):
        data = block_maxima(rows, places, durations=["1h", "24h"], min_years=1)
    assert data["maxima"][0].isnull().to_numpy().tolist() == [[False, False], [True, False]]
    assert describe(data, 1440) == "24 h (calendar day at 1 of 2 stations)"
    with pytest.warns(DataWarning, match=r"\(s\) A have values for less than a day"):
        block_maxima(rows, places, durations="24h", daily_factor=1.13, min_years=1)


def test_large_files_are_not_held(tmp_path, monkeypatch):
    monkeypatch.setattr(daily, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(grid, "SLAB", 40_000)
    time = pd.date_range("2001-01-01", "2006-12-31")
    values = np.random.default_rng(4).gamma(0.7, 9, (len(time), 30, 30)).astype("float32")
    coords = {"time": time, "lat": 50 + np.arange(30) / 4, "lon": np.arange(30) / 4}
    field = xr.DataArray(values, coords, name="pr")
    field[1000:].to_netcdf(tmp_path / "a.nc")
    field[:1000].to_netcdf(tmp_path / "b.nc")
    block_maxima(field[:, :2, :2], durations="3D")  # imports are not counted
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        data = block_maxima(tmp_path, durations=["1D", "3D"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes
    sums = field.rolling(time=3).sum().groupby("time.year").max().to_numpy().reshape(6, -1)
    np.testing.assert_allclose(data["maxima"].sel(duration=4320), sums, rtol=1e-5)
