import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import main, outputs
from pymc_maxid.cli.commands import demo
from pymc_maxid.inference.running import head_start
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.ops.likelihood import MaxIdGradient
from tests.support import fit_at, network, short_chains, write_tables

pytestmark = [short_chains, pytest.mark.usefixtures("rough")]
QUICK = [
    "--model",
    "M4",
    "--sampler",
    "block",
    "--tune",
    "20",
    "--draws",
    "20",
    "--thin",
    "1",
    "--cores",
    "1",
]


def command(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    write_tables(folder)
    gpd.GeoSeries([shapely.box(7.5, 46.2, 8.5, 46.8)], crs=4326).to_crs(32632).to_file(
        folder / "area.gpkg"
    )
    (folder / "client.csv").write_text("name,lon,lat\nWeir,8,46.5\n")
    page = ["--boundary", folder / "area.gpkg", "--points", folder / "client.csv"]
    assert command(*fit_words(folder), "--n-basis", 3, *page) == 0
    return folder


def fit_words(folder, out="run"):
    data = [folder / "maxima.csv", "--stations", folder / "stations.csv", "--holdout", "holdout"]
    return ["fit", *data, "--model", "M4", "--out", folder / out, *QUICK]


def test_fit_writes_its_results_and_keeps_text_as_text(folder):
    table = pd.read_csv(folder / "run/return_levels.csv", dtype={"station": str})
    assert {"'=1+1", "007"} <= set(table["station"]) and len(table) == 24 * 4
    assert ((table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).all()
    assert (table["status"] == "not to be trusted").all() and (table["mcse"] > 0).all()
    assert not table["converged"].any() and (table["units"] == "mm").all()
    assert (folder / "run/return_level_100.png").read_bytes().startswith(b"\x89PNG")


def test_results_are_not_overwritten_unasked(folder, capsys):
    assert command(*fit_words(folder)) == 1
    assert command("report", folder / "run") == 1
    assert capsys.readouterr().err.count("--overwrite") == 2


def test_the_default_sampler_and_a_model_file_that_edits_its_data(tmp_path, monkeypatch, capsys):
    write_tables(tmp_path)
    monkeypatch.chdir(tmp_path)
    reading = ["fit", "maxima.csv", "--stations", "stations.csv", "--holdout", "holdout"]
    short = ["--tune", "20", "--draws", "20", "--chains", "1", "--cores", "1"]
    assert main([*reading, "--model", "hybrid", "--n-basis", "3", *short, "--out", "run"]) == 0
    settings = mx.load("run/fit.nc").settings
    assert (settings["sampler"], settings["margins_first"]) == ("laplace", True)
    (tmp_path / "km.py").write_text(
        "import pymc_maxid as mx\n"
        "def build(data):\n"
        "    data['elevation'] = data['elevation'] / 1000\n"
        "    return mx.build_model(data, 'independent', mu='elevation')\n"
    )
    assert main([*reading, "--model", "km.py", "--out", "km"]) == 1
    assert "['elevation']" in capsys.readouterr().err


def test_a_model_file_and_a_comparison(folder, capsys, monkeypatch):
    monkeypatch.setattr(outputs, "write_page", lambda *_: None)
    assert (
        command(*fit_words(folder, "own"), "--model", Path(__file__).parents[2] / "models/m1.py")
        == 0
    )
    test = ["--test", folder / "maxima.csv", "--stations", folder / "stations.csv"]
    fits = ["compare", folder / "run", folder / "own/fit.nc"]
    assert command(*fits, *test) == 1 and "were in training" in capsys.readouterr().err
    assert command(*fits, *test, "--holdout", "holdout", "--out", folder) == 0
    assert set(pd.read_csv(folder / "comparison.csv")["model"]) == {"run", "own"}


def test_years_are_left_out_and_scored(folder, capsys, monkeypatch):
    monkeypatch.setattr(outputs, "write_run", lambda fit, path, *_: fit.save(path / "fit.nc"))
    years = ["--holdout-years", "1990", "2018:2020"]
    assert command(*fit_words(folder, "early"), "--model", "independent", *years) == 0
    test = ["--test", folder / "maxima.csv", "--stations", folder / "stations.csv"]
    scoring = ["compare", folder / "early", *test, "--holdout", "holdout", "--kind", "year"]
    assert command(*scoring) == 1 and "36 test years were in training" in capsys.readouterr().err
    assert command(*scoring, *years, "--draws", 10, "--out", folder / "early") == 0
    unseen = mx.split(network("M4")[0], years=[1990, 2018, 2019, 2020])[1]
    score = mx.load(folder / "early/fit.nc").log_score(unseen, "year", draws=10)
    assert pd.read_csv(folder / "early/comparison.csv")["score"][0] == pytest.approx(score.total)


def test_predict_writes_the_same_in_each_format(folder):
    for suffix in ("csv", "gpkg", "nc"):
        grid = ["--within", folder / "area.gpkg", "--spacing", 10, "--period", 20]
        assert command("predict", folder / "run", *grid, "--out", folder / f"levels.{suffix}") == 0
    table, points = pd.read_csv(folder / "levels.csv"), gpd.read_file(folder / "levels.gpkg")
    raster = xr.load_dataset(folder / "levels.nc")
    np.testing.assert_allclose(points["mean"], table["mean"])
    first = raster["mean"].sel(lon=table["lon"][0], lat=table["lat"][0], method="nearest")
    assert first.item() == pytest.approx(table["mean"][0]) and points.crs == 4326
    assert raster["lon"].attrs["units"] == "degrees_east" and raster["mean"].attrs["units"] == "mm"
    assert command("predict", folder / "run", "--field", 2000, "--out", folder / "year.nc") == 0
    assert xr.load_dataset(folder / "year.nc").sizes == {"site": 24}


def test_demo_says_it_is_simulated_maps_first_and_shows_the_truth(tmp_path, capsys, monkeypatch):
    data, real = demo.simulated_rain(1), mx.fit

    def fit(data, name, **options):
        if name == "levels":
            return real(data, name, **options)
        assert name == "risk" and (tmp_path / "return_level_100.png").exists()
        margins = {"log_mu": np.log(data["true_mu"].values)}
        return fit_at(data, mx.build_model(data, name, n_basis=4), margins | {"alpha": 0.7}, 2)

    monkeypatch.setattr(mx, "fit", fit)
    monkeypatch.setattr(demo, "core_count", lambda _: 1)
    monkeypatch.setattr(outputs, "write_page", lambda *_: None)  # the fit command's is tested
    assert command("demo", "--out", tmp_path) == 0
    expected = r"SIMULATED.*level is in \S+png.*truth.*alpha +0\.45 +0\.7 .*% of the years.*storm"
    assert re.search(expected, capsys.readouterr().out, re.DOTALL)
    written = mx.read_maxima(tmp_path / "maxima.csv", stations=tmp_path / "stations.csv")
    np.testing.assert_allclose(written["maxima"], data["maxima"], atol=0.0051)
    assert written.attrs["units"] == "mm" and {"elevation", "holdout"} < set(written)


def test_the_demos_dependence_fades_with_distance():
    chi = mx.dependence.empirical_chi(demo.simulated_rain(1), [0.75], 5).isel(level=0)
    assert chi["chi_low"][0] > chi["chi_high"][-1]


def test_workers_compile_what_the_sampler_will_call_unless_it_is_cached(monkeypatch):
    reading, tasks = read_model(mx.build_model(network("M4")[0], n_basis=3)), []
    pool = SimpleNamespace(submit=lambda task, *args: tasks.append(args) or task(*args))
    with monkeypatch.context() as patch:
        patch.setattr(head_start, "is_on_disk", lambda _: False)
        head_start.compile_kernels(pool, reading)
    assert MaxIdGradient in tasks[0][0]
    assert MaxIdGradient.kernel.signatures == [MaxIdGradient.kernel_types()]
    assert head_start.compile_kernels(pool, reading) == []


# Clicks as a person does: on whatever lies at a point of the screen. It reports through the title.
PROBE = """<script>
addEventListener("load", () => {
  const shown = () => [...document.querySelectorAll(".curve strong")].map(e => e.textContent);
  marks[5].scrollIntoView({block: "center"});
  const box = marks[5].getBoundingClientRect();
  const at = {clientX: box.x + box.width / 2, clientY: box.y + box.height / 2, bubbles: true};
  document.elementFromPoint(at.clientX, at.clientY).dispatchEvent(new MouseEvent("click", at));
  const found = {onMap: shown()};
  found.dots = [...document.querySelector(".curve").querySelectorAll("circle")].map(
    dot => [dot.textContent, dot.cx.baseVal.value, dot.cy.baseVal.value]);
  const canvas = new OffscreenCanvas(2000, 2000).getContext("2d");
  canvas.drawImage(document.querySelector("#map img"), 0, 0);
  found.offTheirDots = marks.filter(m => Math.max(...canvas.getImageData(
    m.cx.baseVal.value, m.cy.baseVal.value, 1, 1).data.slice(0, 3)) > 40).length;
  const menu = document.querySelector("select.period");
  const maps = () => [...document.querySelectorAll("#maps img")].filter(map => map.offsetWidth);
  found.maps = maps().map(map => map.dataset.period);
  menu.value = "25-year"; menu.dispatchEvent(new Event("change"));
  found.maps.push(...maps().map(map => map.dataset.period));
  const cell = document.querySelector(".design .both");
  found.marked = cell.closest("table").rows[0].cells[cell.cellIndex].textContent;
  search.value = "SCRIPT"; search.dispatchEvent(new Event("input"));
  const left = rows.filter(row => !row.hidden);
  left[0].cells[1].click();
  document.title = JSON.stringify({...found, left: left.length, inTable: shown(),
    broken: [...document.images].filter(image => !image.naturalWidth).length,
    scripts: document.scripts.length, fetched: performance.getEntriesByType("resource").length});
});
</script>"""


def test_report_in_a_browser(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    page = (folder / "run/report.html").read_text("utf-8")
    assert page.index("did not converge") < page.index('id="map"') < page.index("How far to trust")
    assert "<td>=1+1</td>" in page
    (tmp_path / "page.html").write_text(page.replace("</body>", PROBE), "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        "--window-size=1200,1400",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    run = [browser, *flags, "--dump-dom", (tmp_path / "page.html").as_uri()]
    dom = subprocess.run(run, capture_output=True, text=True, check=True, timeout=120).stdout
    found = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    maxima = network("M4")[0]["maxima"]
    labels, x, y = zip(*found.pop("dots"), strict=True)
    assert found == {
        "onMap": [maxima["station"].item(5)] * 2,
        "inTable": [maxima["station"].item(0)] * 2,
        **{"maps": ["100-year", "25-year"], "marked": "25-year"},
        **{"left": 1, "offTheirDots": 0, "broken": 0, "scripts": 2, "fetched": 0},
    }
    record = maxima.isel(station=5).to_series().dropna().sort_values(ascending=False)
    years, values = np.array([label.split(": ") for label in labels], float).T
    np.testing.assert_array_equal(years, record.index)
    np.testing.assert_allclose(values, record, atol=0.051)  # shown to one decimal or more
    assert (np.diff(x) <= 0).all() and (np.diff(y) >= 0).all()  # rarer is further right and up
