"""The docs' ``python`` blocks, the tutorials and the docstrings' examples run, at a small size."""

import doctest
import inspect
import re
import runpy
from functools import partialmethod
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.geo.grids import make_grid
from pymc_maxid.inference.hmc import gradient_chain
from pymc_maxid.workflow import fitting, plan, scenarios, steps
from tests.support import network, short_chains, write_tables

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]
TUTORIALS = [ROOT / f"examples/{name}.py" for name in ("rainfall", "variant", "trend", "design")]
render = SimpleNamespace(**runpy.run_path(str(ROOT / "examples/render.py")))
pytestmark = [
    pytest.mark.usefixtures("rough"),
    short_chains,
    pytest.mark.filterwarnings("ignore:Estimated shape parameter"),
    pytest.mark.filterwarnings("ignore:Dataset.to_array is deprecated"),  # within ArviZ
    pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning:pymc.step_methods"),  # untuned NUTS
    pytest.mark.filterwarnings("ignore::pymc_maxid.ModelWarning"),  # which custom.md explains
    pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated"),  # within ArviZ
]


@pytest.fixture
def small(m4_fit, interpreted, uncompiled, tmp_path, monkeypatch):
    """An empty folder, in which every sampler takes only a few steps.

    The shared fit comes first, or other tests would get a shortened one.
    """
    monkeypatch.chdir(tmp_path)
    sample = pm.sample

    def short_plan(data, model=None, **options):
        """Each fit keeps its own sampler."""
        if (quick := plan.make_plan(data, model, **options | {"draws": 30})).settings.has_chains:
            return plan.make_plan(data, model, **options | {"tune": 0, "draws": 6, "thin": 1})
        return quick

    def short_sample(*_, **options):
        quick = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        if "step" not in options:
            quick["nuts_sampler"] = "pymc"  # nutpie would compile the model
        return sample(**options | quick | {"tune": 3, "draws": 12})

    monkeypatch.setattr(fitting, "make_plan", short_plan)
    monkeypatch.setattr(steps, "_BLOCK", 6)
    monkeypatch.setattr(steps, "CENTRE_DRAWS", 2)
    monkeypatch.setattr(gradient_chain, "_MOST_STEPS", 2)
    monkeypatch.setattr(fitting, "core_count", lambda _: 1)
    shallow = partialmethod(pm.NUTS.__init__, max_treedepth=2, early_max_treedepth=2)
    monkeypatch.setattr(pm.NUTS, "__init__", shallow)
    monkeypatch.setattr(pm, "sample", short_sample)


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page, m4_fit, tmp_path):
    write_tables(tmp_path)
    m4_fit.save(tmp_path / "fit.nc")
    namespace = {}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["mx"] is mx


def made_up_northeast():
    """The test network, moved to New York and Connecticut."""
    data = xr.concat([part[["maxima"]] for part in network("hybrid")], "station")
    data = data.assign_coords(lon=data["lon"] - 82, lat=data["lat"] - 4.3)
    data = data.assign(maxima=data["maxima"] / 20, holdout=("station", np.arange(32) >= 24))
    return data.assign_attrs(units="in")


@pytest.mark.usefixtures("small")
@pytest.mark.filterwarnings("default::pymc_maxid.DataWarning")  # the pages show these
@pytest.mark.parametrize("script", TUTORIALS, ids=lambda script: script.stem)
def test_tutorial_runs_and_its_page_is_current(script, tmp_path, monkeypatch):
    monkeypatch.setattr(mx.datasets, "northeast", made_up_northeast)
    monkeypatch.setattr(mx, "make_grid", lambda data, **_: make_grid(data, n_points=60))
    monkeypatch.setattr(scenarios, "POINTS_IN_A_POLYGON", 6)
    render.render(script, tmp_path / "docs")

    def without_output(docs):
        page = (docs / f"tutorials/{script.stem}.md").read_text("utf-8")
        images = re.findall(r"\]\(\.\./(images/.*?)\)", page)
        assert images and "```text" in page and all((docs / name).exists() for name in images)
        return re.sub(r"```text\n.*?```\n\n", "", page, flags=re.DOTALL)

    assert without_output(tmp_path / "docs") == without_output(ROOT / "docs"), "Render it again."


def documented():
    found = [getattr(mx, name) for name in mx.__all__]
    found += [member for _, member in inspect.getmembers(mx.Fit, inspect.isfunction)]
    found += [getattr(mx.plots, name) for name in mx.plots.__all__]
    return [thing for thing in dict.fromkeys(found) if ">>>" in (thing.__doc__ or "")]


@pytest.mark.usefixtures("small")
@pytest.mark.filterwarnings("ignore::pymc_maxid.DataWarning")
@pytest.mark.parametrize("thing", documented(), ids=lambda thing: thing.__name__)
def test_docstring_examples_run(thing, m4_fit, tmp_path):
    write_tables(tmp_path)
    (train, test), fit = network("M4"), m4_fit
    gpd.GeoSeries([shapely.box(7.6, 46.3, 8.2, 46.7)], crs=4326).to_file("catchment.gpkg")
    cells = mx.make_grid(train, within=shapely.box(6, 45, 10, 48), n_points=99)
    mx.export(cells.assign(height=("site", np.arange(cells.sizes["site"]))), "dem.tif")
    days = pd.date_range("2000-12-01", "2006-02-28", name="date")
    (tmp_path / "daily").mkdir()
    for name in ("S4", "S5"):
        daily = pd.Series(np.random.default_rng(1).normal(size=len(days)), days, name="tmin")
        daily.to_csv(f"daily/{name}.csv")
    if "before=" in thing.__doc__:
        years = train["year"].to_numpy() + np.r_[-21, np.zeros(39, int)]
        train = train.assign_coords(year=years).assign(warming=("year", (years - 1960) / 50))
        fit = mx.fit(train, "independent", mu="warming")
    names = {"mx": mx, "pm": pm, "data": train, "train": train, "test": test, "fit": fit}
    for example in doctest.DocTestParser().get_examples(thing.__doc__):
        if example.want:
            assert repr(eval(example.source, names)) == example.want.strip()
        else:
            exec(example.source, names)


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    assert [
        name for name in mx.__all__ if not re.search(rf"\.{name}$", reference, re.MULTILINE)
    ] == []
