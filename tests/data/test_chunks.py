"""A large daily grid is reduced a slab at a time, to what it would be in memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_maxid.data import DataWarning, block_maxima
from pymc_maxid.data.annual import daily
from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.tidy import grid
from pymc_maxid.data.tidy.grid import Slab


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr(daily, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(grid, "SLAB", 3000)


def field(freq="D", end="2005-12-31", shape=(2, 3)):
    time = pd.date_range("2001-01-01", end, freq=freq)
    values = np.random.default_rng(4).gamma(0.7, 9, (len(time), *shape)).round(1).astype("float32")
    coords = {"time": time, "lat": 50 + np.arange(shape[0]) / 4, "lon": np.arange(shape[1]) / 4}
    return xr.DataArray(values, coords, name="pr")


def expected(values):
    return (
        values.groupby("time.year")
        .max()
        .to_numpy()
        .reshape(-1, values[0].size)
        .astype(float)
        .round(1)
    )


@pytest.mark.parametrize(
    ("order", "chunks"), [((0, 1, 2), None), ((0, 1, 2), (500, 1, 2)), ((1, 2, 0), None)]
)
def test_any_storage(order, chunks, tmp_path):
    values = field()
    stored = values.transpose(*(values.dims[i] for i in order))
    stored.to_netcdf(tmp_path / "pr.nc", encoding={"pr": {"chunksizes": chunks} if chunks else {}})
    np.testing.assert_array_equal(block_maxima(tmp_path / "pr.nc")["maxima"], expected(values))


def test_options_act_as_in_memory(monkeypatch):
    values = field()
    values[:200, 0, 0], values[300:303, 1, 1] = -9999, 700
    options = {
        "months": (10, 9),
        "missing": -9999,
        "valid_range": (0, 500),
        "exclude": ["2"],
        "min_years": 1,
    }
    with pytest.warns(DataWarning):
        streamed = block_maxima(values, **options)
        monkeypatch.setattr(daily, "MOST_IN_MEMORY", 10**9)
        assert streamed.equals(block_maxima(values, **options)) and streamed["maxima"].max() < 500


@pytest.mark.parametrize("code", [-9999, 8888, 1e20])
def test_codes(code, follow):
    values = field()
    values[[3, 500], 1, 1] = code
    read = follow("code for no value", block_maxima, values)
    np.testing.assert_array_equal(read["maxima"], expected(values.where(abs(values) < 8000)))


def test_readings_through_the_day(follow):
    values = field("5h", "2001-12-31 23:00")
    read = follow("through the day", block_maxima, values, minima=True, min_years=1, min_coverage=1)
    np.testing.assert_array_equal(read["maxima"], expected(-values))


def test_a_file_for_each_year(tmp_path):
    values = field()
    for year, part in values.groupby("time.year"):
        part.to_netcdf(tmp_path / f"{year}.nc")
    np.testing.assert_array_equal(block_maxima(tmp_path)["maxima"], expected(values))
    values[100:110].to_netcdf(tmp_path / "again.nc")
    with pytest.raises(ValueError, match="both hold station 0 on 2001-04-11"):
        block_maxima(tmp_path)


def test_memory_and_progress(tmp_path, monkeypatch):
    values, labels = field(shape=(25, 40)), []
    values.to_netcdf(tmp_path / "pr.nc")
    monkeypatch.setattr(grid, "SLAB", 100_000)
    monkeypatch.setattr(daily, "tracked", lambda work, label, _: labels.append(len(work)) or work)
    tracemalloc.start()
    try:
        block_maxima(tmp_path / "pr.nc")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < values.nbytes * 0.6 and labels[0] > 15


@settings(derandomize=True, max_examples=40, database=None, deadline=None)
@given(
    st.lists(st.sampled_from([np.nan, -1.0, 0.0, 2.0, 5.0]), min_size=1, max_size=20),
    st.integers(1, 9),
)
def test_tallies_do_not_depend_on_the_cuts(values, step):
    values, days = np.array(values)[:, None], 20010101 + np.arange(len(values))
    tally = Tally(np.array([2001]), pd.Index(["A"]), (1, 12), values.dtype)
    for i in range(0, len(days), step):
        tally.add(Slab(days[i : i + step], np.array([0]), values[i : i + step]))
    ranked = [-np.inf, -np.inf, *np.unique(values[np.isfinite(values)])]
    assert [tally.high.runner_up.item(), tally.high.value.item()] == ranked[-2:]
    assert tally.count.item() == np.isfinite(values).sum()
    if tally.count.item():
        assert tally.low.count.item() == (values == ranked[2]).sum()
        assert tally.high.day.item() == days[np.nanargmax(values)]
