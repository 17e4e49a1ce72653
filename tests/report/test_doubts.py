"""Each result, table, file and page carries the doubts on its own places and durations."""

import dataclasses
import html

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.data.geometry import distances, positions
from pymc_maxid.diagnostics.alarms import Alarm
from pymc_maxid.geo.rasters import rioxarray
from pymc_maxid.report.results import as_table
from tests.networks import MINUTES, fit_of_storms, made_up, true_fit
from tests.support import short_chains

pytestmark = short_chains
SUSPECT = "suspect gauge here: 7 (a level unlike its neighbours')"


@pytest.fixture(scope="module")
def fit():
    data = made_up().drop_vars("area")
    data["maxima"][:, 7] /= 2.54
    return true_fit(data)


@pytest.fixture(scope="module")
def points(fit):
    """At the suspect, beside it, at the station farthest from it, and far outside."""
    places = positions(fit.data)
    farthest = places[distances(places)[7].argmax()]
    x, y, _ = np.transpose([places[7], places[7] + 0.5, farthest, [1200.0, 0.0, 0.0]])
    return pd.DataFrame({"name": ["At", "Beside", "Away", "Outside"], "x": x, "y": y})


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_each_file_has_each_point_s_own_doubts(fit, points, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = mx.load(tmp_path / "fit.nc")
    levels, table = loaded.return_level(100, points), loaded.design_table(points, period=100)
    for name in ("a.csv", "a.gpkg", "a.nc"):
        mx.export(levels, tmp_path / name)
    for name in ("t.csv", "t.xlsx"):
        table.save(tmp_path / name)
    for cells in (
        pd.read_csv(tmp_path / "a.csv")["doubts"],
        gpd.read_file(tmp_path / "a.gpkg")["doubts"],
        xr.load_dataset(tmp_path / "a.nc")["doubts"].to_series(),
        pd.read_csv(tmp_path / "t.csv")["doubts"][::3],
        pd.read_excel(tmp_path / "t.xlsx")["doubts"][::3],
    ):
        at, beside, away, outside = cells
        assert SUSPECT in at and SUSPECT.replace("here", "nearby") in beside
        assert "suspect" not in away + outside
        assert "far outside" in outside and "far outside" not in at + beside + away
    assert repr(table).count("Suspect gauge") == 2
    mx.export(levels.isel(site=[2]), tmp_path / "away.nc")
    assert "suspect" not in xr.load_dataset(tmp_path / "away.nc").attrs["doubts"]


def test_rasters_place_their_doubts(fit, tmp_path):
    levels = fit.return_level(100, mx.make_grid(fit.data, n_points=200))
    marked = np.array(["suspect" in cell for cell in levels["doubts"].to_numpy()])
    assert 0 < marked.mean() < 0.3
    mx.export(levels, tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc")["doubts"].str.contains("suspect").sum() == sum(marked)
    mx.export(levels, tmp_path / "a.tif")
    with rioxarray().open_rasterio(tmp_path / "a.tif") as image:
        assert image.attrs["long_name"][-1] == "doubts" and "suspect" in image.attrs["doubts"]
        there = image[-1].sel(x=levels["x"], y=levels["y"], method="nearest").to_numpy()
        assert [image.attrs[f"doubts_{n:.0f}"] for n in there] == list(levels["doubts"].values)


def test_an_answer_about_several_places_has_their_doubts(risk_fit):
    record, station = risk_fit._record, risk_fit.data["station"].item(5)
    subjects = {"suspects": {station: "a step change"}}
    record.verdicts[0.0] = dataclasses.replace(risk_fit.convergence, subjects=subjects)
    record.__dict__.pop("convergence")
    record._found_checks = "Not needed here."
    risk = risk_fit.exceedance_probability([10], n_years=200, draws=2, progressbar=False)
    assert f"here: {station}" in as_table(mx.summarize(risk))["doubts"].item()


@pytest.mark.usefixtures("rough")
def test_a_client_s_page_opens_with_the_doubts_on_their_points(fit, points, tmp_path):
    data = fit.data.assign_attrs(interval="calendar day")
    daily = true_fit(data.assign_attrs(truth=made_up().attrs["truth"]))
    daily.report(tmp_path / "page.html", points=points[2:3])
    page = html.unescape((tmp_path / "page.html").read_text("utf-8"))
    top, rest = page[page.index("<body>") :].split('id="verdict">')
    assert "uspect" not in top and "look wrong" not in top and SUSPECT in rest
    assert "times 1.143" in top and "these levels have no factor" in top


def test_each_duration_has_its_own_doubts():
    fit = fit_of_storms()
    clean = {"alarms": [], "subjects": {}, "level_check": None, "problems": []}
    verdicts = {x: dataclasses.replace(fit.at_duration(x).convergence, **clean) for x in MINUTES}
    for minutes, station in {10.0: "5", 1440.0: "9"}.items():
        verdicts[minutes] = dataclasses.replace(
            verdicts[minutes],
            alarms=[Alarm("suspects", f"SUSPECT: {station}.")],
            subjects={"suspects": {station: "a step change"}},
        )
    failed = dataclasses.replace(fit.at_duration(60).convergence.level_check, problem="too mild")
    verdicts[60.0] = dataclasses.replace(verdicts[60.0], level_check=failed)
    fit = mx.Fit(dataclasses.replace(fit._record, verdicts=verdicts))
    assert "At 24 h: SUSPECT: 9." in fit.convergence.verdict
    assert "At 10 min: 5 (a step change)." in fit.convergence.verdict
    rows = as_table(mx.summarize(fit.return_level(100, duration=[10, 30, 360, 1440])))
    own = rows[rows["site"] == "5"]
    assert list(own["doubts"].str.contains("here: 5")) == [True, True, False, False]
    assert list(own["levels_agree"]) == [True, False, True, True]
    with pytest.raises(ValueError, match="10,000 durations are too many"):
        fit.return_level(100, duration=np.linspace(10, 1440, 10_000))
