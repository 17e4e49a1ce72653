"""A question to a saved fit needs neither PyMC nor its checks again."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.diagnostics import assessment
from pymc_maxid.report.results import Results

_QUESTIONS = """
import importlib, sys
import pymc_maxid as mx
from pymc_maxid.cli import main

def check(*slow):
    assert not (found := set(slow) & set(sys.modules)), found

fit = mx.load(sys.argv[1])
fit.return_level(100, draws=4)
assert main(["table", sys.argv[1], "--draws", "4"]) == 0
for name in "predict change lifetime rarity inspect risk report".split():
    importlib.import_module(f"pymc_maxid.cli.commands.{name}")
import pymc_maxid.report.export
check("matplotlib", "scipy.stats")
import pymc_maxid.cli.figures, pymc_maxid.report.page
check("pymc", "pytensor", "arviz", "arviz_stats")
"""


def test_a_saved_fit_is_read_without_pymc(hybrid_fit, tmp_path):
    hybrid_fit.save(path := tmp_path / "fit.nc")
    run = subprocess.run([sys.executable, "-c", _QUESTIONS, path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(("own", "other"), [("in", "mm"), ("degF", "degC")])
def test_a_verdict_in_other_units_is_converted_and_not_made_again(levels, own, other, monkeypatch):
    # A trend that the model lacks raises the one alarm that states an amount.
    years = levels.data["year"]
    maxima = (
        levels.data["maxima"] + levels.data["maxima"].std() * (years - years[0]) / len(years) * 2
    )
    data = levels.data.assign(maxima=maxima).assign_attrs(units=own)
    record = replace(levels._record, posterior=replace(levels._posterior, data=data), verdicts={})
    afresh = mx.Fit(record).to_units(other).convergence
    assert "trend" in dict(record.convergence.alarms)

    monkeypatch.delattr(assessment, "assess")
    converted = mx.Fit(record).to_units(other).convergence
    assert converted.verdict == afresh.verdict != record.convergence.verdict
    pd.testing.assert_frame_equal(converted.levels, afresh.levels)
    pd.testing.assert_frame_equal(converted.parameter_table, afresh.parameter_table)
    np.testing.assert_allclose(
        converted.level_check.observed_band, afresh.level_check.observed_band
    )


def test_a_reports_duration_takes_over_the_levels_of_the_runs_files(monkeypatch):
    fit = mx.load(Path(__file__).parents[1] / "reference" / "format-4-durations.nc")
    minutes = fit.data["duration"].item(-1)
    alone, whole = Results(fit.at_duration(minutes)), Results(fit)
    columns = ["station", "median", "lower", "upper", "doubts"]
    table, levels = alone.station_levels([10, 100])[columns], alone.map_levels
    whole.station_levels([10, 100]), whole.map_levels

    monkeypatch.delattr(mx.Fit, "return_level")
    part = whole.at_duration(minutes)
    pd.testing.assert_frame_equal(part.station_levels([10, 100])[columns], table)
    xr.testing.assert_allclose(part.map_levels.drop_vars("doubts"), levels.drop_vars("doubts"))
    assert part.map_levels.attrs["long_name"] == levels.attrs["long_name"]
