import pytest

from pymc_maxid.cli import _flags
from pymc_maxid.cli.wording import in_flags
from pymc_maxid.data.messages import option


@pytest.mark.parametrize(
    ("python", "typed"),
    [
        (option("minima", True), "--minima"),
        (option("minima", False), "--no-minima"),
        (option("units"), "--units"),
        (option("units", "l/(s ha)"), "--units 'l/(s ha)'"),
        (option("valid_range", (0, 1e3)), "--valid-range 0 1000.0"),
        (option("columns", {"value": "rain (mm)"}), "--columns 'value=rain (mm)'"),
        (option("select", {"duration": [60, 90]}), "--select duration=60 duration=90"),
        ("data.sel(duration=60) (--select)", "--select"),
        ("mx.screen(data) (pymc-maxid inspect)", "pymc-maxid inspect"),
        ("block_maxima (--daily)", "--daily"),
        ("sampler='hmc'", "--sampler hmc"),
        ("year=...", "--year"),
        ("margins_first=False", "--no-margins-first"),
        ("random_seed", "--seed"),
        ("fit.convergence", "pymc-maxid report"),
    ],
)
def test_python_becomes_flags(python, typed):
    assert in_flags(f"The fit's off: use {python}.", _flags("predict")) == (
        f"The fit's off: use {typed}."
    )


@pytest.mark.parametrize(
    "text",
    [
        "'n_basis'",
        "'year=3 (--x)'",
        "year=2020/a.csv",
        "n_basis.csv",
        "log_sigma",
        "x.sel(year=3)",
        "run/fit.nc",
        "fit.nc",
    ],
)
def test_a_users_text_stays(text):
    assert in_flags(f"There is no {text} here.", _flags("predict")) == f"There is no {text} here."
