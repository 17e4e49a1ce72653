"""Units keep their meaning, and rates and depths convert."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from pymc_maxid.data import DataWarning, block_maxima, read_maxima
from pymc_maxid.data.table import units

GALLON = 231 * 0.0254**3


@pytest.mark.parametrize(
    ("unit", "target", "right"),
    [
        *((name, "m3/s", 1e6 * GALLON / 86400) for name in ("Mgal/d", "MGAL/DAY", "MGD")),
        *((name, "m3/s", 1e6 / 86400) for name in ("Mm3/d", "Mm^3/day", "Mm³ d-1", "GL/d")),
        *((name, "l/d", 1e6) for name in ("ML/d", "Ml/d")),
        ("mL/d", "l/d", 1e-3),
        ("mm3/d", "l/d", 1e-6),
        *((name, "mm", 0.254) for name in ("points", "Points", "pts")),
        ("MM/DAY", "mm/h", 1 / 24),
        ("CFS", "m3/s", 0.3048**3),
    ],
)
def test_sizes(unit, target, right):
    assert units.conversion(unit, target) == pytest.approx((right, 0), rel=1e-12)


def test_case_tells_units_apart():
    assert not units.same("ML/d", "mL/d") and units.same("MM", "mm") and units.same("hPa", "HPA")


def test_rain_in_points(long, stations):
    read = read_maxima(long.rename(columns={"precip_mm": "rain_points"}), stations)
    assert units.conversion(read.attrs["units"], "in")[0] == pytest.approx(0.01)


def test_an_arbitrary_zero():
    assert all(map(units.has_arbitrary_zero, ("degC", "°F", "K")))
    assert not any(map(units.has_arbitrary_zero, ("mm", "cfs", "m/s", "")))


def test_the_users_registry_stays():
    code = (
        "import pint; own = pint.UnitRegistry(); pint.set_application_registry(own); "
        "from pymc_maxid.data.table.units import size_of; assert size_of('points'); "
        "assert pint.get_application_registry().get() is own; "
        "assert own('72 point').m_as('inch') == 1 and 'cumec' not in own"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def flux(rain, per_mm, unit):
    series = rain.set_index(["date", "station"])["prcp"].to_xarray() * per_mm
    return series.rename("pr").assign_attrs(units=unit)


@pytest.mark.parametrize(
    ("unit", "per_mm"),
    [("kg m-2 s-1", 1 / 86400), ("m s-1", 1 / 864e5), ("mm/day", 1), ("in/day", 1 / 25.4)],
)
def test_a_daily_flux_becomes_a_depth(unit, per_mm, rain, places, first, yearly):
    pr, right = flux(rain, per_mm, unit), yearly(rain)
    for asked, scale in (("mm", 1), ("cm", 0.1), ("mm/day", 1), ("mm/h", 1 / 24)):
        read = block_maxima(pr, places, units=asked)
        assert read.attrs["units"] == asked
        assert first(read) == pytest.approx(scale * np.array(right))
    summed = block_maxima(pr, places, units="mm", durations="1D")
    assert first(summed.sel(duration=1440)) == pytest.approx(right)
    assert block_maxima(pr, places).attrs["units"] == unit


def test_an_hourly_flux_is_a_depth_over_an_hour(places, first):
    hours = pd.date_range("2001-01-01", "2005-12-31 23:00", freq="h")
    amounts = np.random.default_rng(0).exponential(size=len(hours)) * (hours.day_of_year > 1)
    pr = flux(pd.DataFrame({"station": "A", "date": hours, "prcp": amounts}), 1 / 3600, "kg/m2/s")
    read = block_maxima(pr, places, units="mm", duplicates="max")
    assert first(read) == pytest.approx(pd.Series(amounts).groupby(hours.year).max().tolist())
    assert read["duration"] == 60 and read["reading_step"] == 60


def test_a_daily_depth_becomes_a_rate(rain, places, first, yearly):
    read = block_maxima(flux(rain, 1, "mm"), places, units="mm/h")
    assert first(read) == pytest.approx(np.array(yearly(rain)) / 24)


def test_a_flux_that_kept_its_label_is_not_converted_again(rain, places, first, yearly):
    with pytest.warns(DataWarning, match="labelled mm, and not converted"):
        assert first(block_maxima(flux(rain, 1, "kg m-2 s-1"), places, units="mm")) == yearly(rain)
    with pytest.raises(ValueError, match="no unit that fits"):
        block_maxima(flux(rain, 1, "kg m-2 s-1"), places, units="mm", durations="2D")


def test_a_depth_needs_the_duration(long, stations, data, follow):
    rates = long.rename(columns={"precip_mm": "rain (in/h)"})
    read = follow("needs their duration", read_maxima, rates, stations, units="mm")
    np.testing.assert_allclose(read["maxima"][..., 0], 25.4 * data["maxima"])
    read = read_maxima(rates.assign(minutes=30), stations, units="in")
    np.testing.assert_allclose(read["maxima"], data["maxima"] / 2)
    assert units.conversion("mm", "mm/h", minutes=15) == pytest.approx((4, 0))
