"""The data keep their duration and their step, so that fixed intervals are allowed for once."""

import argparse

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_maxid.cli import data_arguments
from pymc_maxid.data import block_maxima, read_maxima, split
from pymc_maxid.data.dataset import fingerprint
from pymc_maxid.data.durations import describe, interval_factor


@pytest.fixture
def hourly():
    hours = pd.date_range("2001-01-01", "2005-12-31 23:00", freq="h")
    rng = np.random.default_rng(3)
    amounts = (rng.exponential(2, len(hours)) * (rng.random(len(hours)) < 0.1)).round(1)
    return pd.DataFrame({"station": "A", "date": hours, "prcp": amounts})


def atlas(title, scale):
    values = "".join(f"06/0{i}/200{i}  {scale * (1 + i / 7):.2f}\n" for i in range(1, 8))
    head = f"{title}, Annual Maximum, WaterYear=1 (January - December), Units in Inches\n"
    return f"{head}99-0001, SOME CREEK, TX, 30.1, -96.2, 10\n{values}"


def test_hourly_steps(hourly, places, tmp_path):
    data = block_maxima(hourly, places, durations=["1h", "2h", "24h"])
    np.testing.assert_allclose(interval_factor(data), [8 / 7, 16 / 15, 192 / 191])
    assert interval_factor(data, 60 * 2**0.5) == pytest.approx((8 / 7 * 16 / 15) ** 0.5)
    assert (describe(data, 60), describe(data, 1440)) == ("1 h (fixed steps of 1 h)", "24 h")
    assert interval_factor(split(data.sel(duration=120), years=[2002])[0]) == pytest.approx(16 / 15)
    data.to_netcdf(tmp_path / "data.nc")
    xr.testing.assert_equal(read_maxima(tmp_path / "data.nc"), data)
    xr.testing.assert_equal(read_maxima(data, select={"duration": 60}), data.sel(duration=60))


def test_daily_readings_are_allowed_for_once(rain, places):
    data = block_maxima(rain, places)
    assert interval_factor(data) == interval_factor(read_maxima(data)) == pytest.approx(8 / 7)
    assert interval_factor(block_maxima(rain, places, durations="2D")) == pytest.approx(16 / 15)
    corrected = block_maxima(rain, places, daily_factor=1.13)
    assert interval_factor(corrected) == interval_factor(read_maxima(corrected)) == 1
    assert interval_factor(block_maxima(rain, places, reading_step="sliding")) == 1
    assert interval_factor(block_maxima(rain.rename(columns={"prcp": "flow"}), places)) == 1


def test_a_stated_step(long, stations, data):
    assert interval_factor(read_maxima(long, stations)) == 1
    for marks in ({"reading_step": "1D"}, {"daily_factor": 1}):
        daily = read_maxima(long, stations, **marks)
        assert describe(daily) == "calendar day" and interval_factor(daily) == pytest.approx(8 / 7)
        assert fingerprint(daily) == fingerprint(data)
    with pytest.raises(ValueError, match=r"duration is not known.*--durations"):
        read_maxima(long, stations, reading_step="1h")
    with pytest.raises(ValueError, match="shorter than the step"):
        read_maxima(long, stations, reading_step="1D", durations="1h")
    with pytest.raises(ValueError, match="holds sliding maxima"):
        read_maxima(long, stations, reading_step="corrected", daily_factor=1.13)


@pytest.mark.parametrize(
    "given", ["step", {"0071": "1h", "138": "sliding"}, {"step=1h": 60, "step=sliding": 0}]
)
def test_steps_by_station(given, long, stations):
    table = stations.assign(step=["1h", "sliding", None])
    data = read_maxima(long.assign(minutes=60), table, reading_step=given)
    np.testing.assert_array_equal(data["reading_step"], [60, 0, np.nan])
    assert describe(data) == "1 h (fixed steps of 1 h at 1 of 3 stations)"
    assert interval_factor(data) == pytest.approx((8 / 7) ** (8 / 23))
    assert [interval_factor(part) for part in split(data, "holdout")] == [1, pytest.approx(8 / 7)]


def test_the_flag(long, stations, write):
    parser = argparse.ArgumentParser()
    data_arguments.add_arguments(parser)
    files = write(long.to_csv(index=False)), write(stations.to_csv(index=False), "stations.csv")
    words = [str(files[0]), "--stations", str(files[1]), "--durations", "1h", "--reading-step"]
    for step, right in (("30min", [30] * 3), ("0071=1h", [60, np.nan, np.nan])):
        data = data_arguments.read(parser.parse_args([*words, step]))
        np.testing.assert_array_equal(data["reading_step"], right)


def test_one_duration_is_kept(long, stations, data):
    both = pd.concat([long.assign(duration="1 h"), long.assign(duration="2 h", precip_mm=99)])
    for read in (
        read_maxima(both, stations, select={"duration": "1 h"}),
        read_maxima(long.rename(columns={"precip_mm": "rain_1h_mm"}), stations),
    ):
        assert describe(read) == "1 h" and fingerprint(read) == fingerprint(data)
    assert describe(read_maxima(long.assign(days=365), stations)) == ""


def test_atlas_14_is_of_fixed_intervals(write):
    files = [write(atlas(t, n), f"{n}.txt") for n, t in enumerate(("1-h", "2-h", "1-d"), 1)]
    assert describe(read_maxima(files[0])) == "1 h (fixed steps of 1 h)"
    assert describe(read_maxima(files[2])) == "calendar day"
    data = read_maxima(files)
    for same in (data, read_maxima(data)):
        np.testing.assert_allclose(interval_factor(same), [8 / 7, 16 / 15, 8 / 7])
    assert describe(data.sel(duration=1440)) == "calendar day"
    assert interval_factor(read_maxima(files[0], reading_step="corrected")) == 1
    with_factor = read_maxima(files[2], daily_factor=1.13)
    assert interval_factor(with_factor) == 1


def test_too_many_durations(rain, long, stations):
    with pytest.raises(ValueError, match="10,000 durations are too many"):
        block_maxima(rain, durations=1440 * np.arange(1, 10_001))
    rows = long.sample(10_000, replace=True, random_state=0).assign(D=np.arange(1, 10_001))
    with pytest.raises(ValueError, match="10,000 durations are too many"):
        read_maxima(rows, stations, columns={"duration": "D"}, duration_units="min")


def test_counters_that_are_often_reset(rain, hourly, places):
    months = rain["prcp"].where(rain.index % 2 == 0, 0).groupby(rain["date"].dt.to_period("M"))
    with pytest.raises(ValueError, match="running total"):
        block_maxima(rain.assign(prcp=months.cumsum()), places)
    days = hourly["prcp"].groupby(hourly["date"].dt.date)
    with pytest.raises(ValueError, match="running total"):
        block_maxima(hourly.assign(prcp=days.cumsum()), places, durations="1h")
