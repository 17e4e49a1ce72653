"""Formulas mean what a reader takes them to, and none takes long."""

import numpy as np
import pytest

from pymc_maxid.model.formulas import Design


def columns(formula, data, years=None):
    return Design(formula, data).columns(None, data["year"].to_numpy() if years is None else years)


@pytest.mark.parametrize(
    ("formula", "right"),
    [
        ("I(x^2)", lambda x: x**2),
        ("I(2 * x^2 + 1)", lambda x: 2 * x**2 + 1),
        ("{x^-1}", lambda x: 1 / x),
        ("log(x^(1.0/3.0))", lambda x: np.log(x) / 3),
        ("I(x^7 / 10^3)", lambda x: x**7 / 1000),
        ("I(1.001^x)", lambda x: 1.001**x),
        ("I(`a^b`^2)", lambda x: x**2),
    ],
)
def test_a_caret_is_a_power(formula, right, data):
    x = np.array([3, 20, 2000])
    (column,) = columns(formula, data.assign({n: ("station", x) for n in ("x", "a^b")})).values()
    np.testing.assert_allclose(column[0], right(x.astype(float)))


def test_a_caret_between_terms_crosses_them(data):
    assert list(columns("(lon + lat)^2", data)) == ["lon", "lat", "lon:lat"]


@pytest.mark.parametrize(
    "formula",
    [
        "I(lon + 9^9^9)",
        "I(lon + ((99**99)**99)**99)",
        "I(lon^1000000)",
        "I(lon + (1 << 99999999999))",
        "I(lon == 'a' * 9999999999)",
        "poly(lon, 1000000)",
        "bs(lon, df=1000000)",
        "(lon + lat + year)^50",
        "lon**999999999",
        "*".join(f"I(lon + {i})" for i in range(30)),
    ],
)
def test_nothing_can_hang(formula, data):
    with pytest.raises(ValueError, match=r"too large|too many"):
        Design(formula, data)


def test_a_spline_beyond_the_data(data):
    with pytest.raises(ValueError, match=r"ends where the data do \(year from 2001 to 2008\)"):
        columns("bs(year, df=4)", data, [2030])
    assert columns("cr(year, df=3)", data, [2030])


def test_numbers_have_no_exponent(data):
    with pytest.warns(UserWarning, match="That is 17,990 years"):
        columns("year", data, [20000])


def test_bits_can_be_tested_beside_a_power(data):
    x = np.array([3, 20, 2001])
    found = columns("I(x & 1) + I(y^7)", data.assign(x=("station", x), y=("station", x)))
    np.testing.assert_allclose(np.vstack(list(found.values())), [[1, 0, 1], x**7.0])
