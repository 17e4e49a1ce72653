"""Flags, units and periods beside the values are applied."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_maxid.data import DataWarning, block_maxima, read_maxima
from pymc_maxid.data.table import units


@pytest.mark.parametrize(
    ("column", "usual", "odd"),
    [
        ("prcp_attributes", "T,,7,0700", ",X,7"),
        ("QFLAG", "", "O"),
        ("quality", "good", "Suspect"),
        ("prcp_qc", "ok", "failed range"),
        ("Q_RR", 0, 1),
        ("is_valid", True, False),
        ("rejected", 0, 1),
        ("period_days", 1, 5),
        ("days", np.nan, 3),
        ("Period (hours)", 24, 72),
        ("duration_min", 1440, 2880),
    ],
)
def test_failed_values_become_gaps(column, usual, odd, rain, places, follow, yearly):
    rows = rain.assign(**{column: pd.Series(usual, rain.index, dtype=object)})
    rows.loc[900, ["prcp", column]] = 150.0, odd
    with pytest.warns(DataWarning, match="1 value.* became gaps"):
        read = block_maxima(rows, places, columns={"value": "prcp"})
    assert read["maxima"].squeeze().to_numpy().tolist() == yearly(rain.drop(900))
    assert follow("became gaps", block_maxima, rows, places)["maxima"].max() == 150
    assert block_maxima(rows, places, keep_flags="all")["maxima"].max() == 150


def test_flags_of_unknown_meaning_are_named(long, stations, follow):
    rows = long.assign(flag=["E", *[""] * (len(long) - 1)])
    assert follow("1 value.*'E'.*kept", read_maxima, rows, stations)["maxima"][0, 0].isnull()
    assert read_maxima(rows, stations, keep_flags="E")["maxima"].count() == len(long)
    with pytest.warns(DataWarning, match="No value.*has the flag 'Z'"):
        read_maxima(rows, stations, keep_flags="E", drop_flags="Z")


def test_remarks_are_named_if_they_worry(long, stations):
    rows = long.assign(Remarks=["suspect reading", "new observer", *[""] * (len(long) - 2)])
    with pytest.warns(DataWarning, match="'suspect reading' in 'Remarks' were kept. If"):
        assert read_maxima(rows, stations, columns={"value": "precip_mm"})["maxima"].count() == 23


def test_a_station_called_like_a_flag(wide, stations, write):
    path = write(wide.rename(columns={"0900": "Status"}).to_csv())
    assert read_maxima(path, stations.replace("0900", "Status")).sizes["station"] == 3


def test_columns_that_are_only_named_like_others(rain, places, long, stations, data):
    across = rain.set_index("date")[["prcp", "prcp"]].set_axis(["HH", "Var"], axis=1)
    assert block_maxima(across, places.assign(station=["HH", "Var"])).sizes["station"] == 2
    humid = long.rename(columns={"precip_mm": "hr"}).assign(height=10)
    assert read_maxima(humid, stations)["maxima"].equals(data["maxima"])


def test_what_is_no_flag_of_the_values(long, stations, data):
    rows = long.assign(
        wind=np.arange(len(long)),
        wind_flag=["bad", "ok"] * 11 + ["ok"],
        n_days=np.where(long["year"] % 4, 365, 366),
        quality=np.arange(len(long)) + 70,
        nino_flag=long["year"] % 2,
        status=np.where(long["station"] == "0071", "closed", "open"),
        unit=long["station"] + " sandstone",
    )
    read = read_maxima(rows, stations, columns={"value": "precip_mm"})
    assert read["maxima"].equals(data["maxima"]) and {"nino_flag", "status", "unit"} <= set(read)


def test_flags_in_a_wide_table(wide, stations):
    rows = wide.assign(**{"0071_flag": ["bad", *["ok"] * 7]})
    with pytest.warns(DataWarning, match="1 value"):
        read = read_maxima(rows, stations)
    assert read["maxima"][0].isnull().to_numpy().tolist() == [True, False, False]


@pytest.mark.parametrize("layout", ["long", "down", "across"])
def test_mixed_units(layout, wide, stations, data, follow):
    wide["0900"] /= 25.4
    unit = {"0071": "mm", "0138": "millimetres", "0900": "inches"}
    rows = {
        "long": wide.stack().rename("value").reset_index(),
        "down": wide.T.reset_index(),
        "across": wide.rename(columns=lambda name: f"{name} ({unit[name]})"),
    }[layout]
    rows = rows if layout == "across" else rows.assign(Units=rows["station"].map(unit))
    read = follow("8 value.* converted from in", read_maxima, rows, stations)
    np.testing.assert_allclose(read["maxima"], data["maxima"])
    assert read.attrs["units"] == "mm" and "Units" not in read
    np.testing.assert_allclose(
        read_maxima(rows, stations, units="cm")["maxima"], data["maxima"] / 10
    )


def test_units_that_cannot_be_settled(long, stations):
    with pytest.raises(ValueError, match="'mm', 'degC', which cannot be converted"):
        read_maxima(long.assign(unit=["mm"] * 22 + ["degC"]), stations)
    with pytest.raises(ValueError, match=r"row 22.*is not a unit"):
        read_maxima(long.assign(unit=["mm"] * 21 + ["in", ""]), stations)
    with pytest.warns(DataWarning, match="stations differ in 'unit'"):
        read_maxima(long, stations.assign(unit=["mm", "in", "mm"]))
    with pytest.warns(DataWarning, match="labelled in, and not converted"):
        assert read_maxima(long, stations, units="in")["maxima"][0, 0] == long["precip_mm"][0]


@pytest.mark.parametrize(
    ("value", "unit", "target", "right"),
    [
        (212, "°F", "degC", 100),
        (0, "Degrees Celsius", "K", 273.15),
        (254, "tenths of mm", "in", 1),
        (1000, "ft3/s", "m3 s-1", 28.316846592),
        (36, "km/h", "m s-1", 10),
        (1, "kg m-2 s-1", "mm/day", 86400),
    ],
)
def test_conversions(value, unit, target, right):
    assert units.convert(np.array([float(value)]), unit, target)[0] == pytest.approx(right)


@settings(derandomize=True, max_examples=30, database=None, deadline=None)
@given(st.floats(-1e3, 1e3), st.permutations(["mm", "in", "ft"]) | st.permutations(["K", "F", "C"]))
def test_conversions_go_round(value, names):
    values = np.array([value])
    for unit, target in zip(names, [*names[1:], names[0]], strict=True):
        values = units.convert(values, unit, target)
    assert values[0] == pytest.approx(value, abs=1e-8)
