"""The fit command never loses work, nor a file that is not its own."""

import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pymc as pm
import pytest
import shapely

import pymc_maxid as mx
from pymc_maxid.cli import main, outputs
from pymc_maxid.data.writing import atomic_path
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.model.presets.models import PRESETS
from tests.support import network, short_chains, write_tables

pytestmark = [pytest.mark.usefixtures("rough"), short_chains, pytest.mark.usefixtures("in_project")]
FLAGS = "--model M1 --margins constant --sampler block --tune 0 --thin 25 --chains 1 --cores 1"
FIT = f"fit maxima.csv --stations stations.csv --out run {FLAGS}"
OWN_MODEL = """
import pymc as pm, pymc_maxid as mx
def build(data):
    with pm.Model(coords=mx.coords(data)) as model:
        mx.GEV("maxima", pm.Normal("mu", 50, 9, dims="station"), 9, 0, observed=data["maxima"])
    return model
"""


def command(line):
    return main(line.split())


def draws(folder):
    return mx.load(folder / "fit.nc").idata.posterior["A"].values


def touch(_, path, __):
    with atomic_path(path) as partial:
        partial.touch()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A finished run. Its tables and figures are tested elsewhere, and are left empty here."""
    folder = tmp_path_factory.mktemp("project")
    write_tables(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "_WRITERS", (touch,) * 4)
        patch.chdir(folder)
        assert command(f"{FIT} --n-basis 2 --draws 2") == 0
        (folder / "run/checkpoint/notes.txt").write_text("mine")
        patch.chdir(folder.parent)
        yield folder.rename(folder.with_name("moved"))


@pytest.fixture
def in_project(finished, tmp_path, monkeypatch):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_extending_needs_no_flag_again_even_elsewhere(tmp_path, monkeypatch):
    before = draws(tmp_path / "run")
    monkeypatch.chdir(tmp_path / "run")
    assert command("extend . --draws 4") == 0
    after = draws(tmp_path / "run")
    assert after.shape[:2] == (1, 4) and not list(tmp_path.glob("run/replaced*"))
    np.testing.assert_array_equal(after[:, :2], before)


def test_a_forgotten_flag_is_named_and_the_old_run_kept(tmp_path, capsys):
    before = draws(tmp_path / "run")
    assert command(f"{FIT} --draws 2 --overwrite") == 0
    said, aside = capsys.readouterr().err, tmp_path / "run/replaced-1"
    assert "--n-basis: 2 there, not given here" in said and "replaced-1" in said
    assert (aside / "checkpoint/notes.txt").read_text() == "mine"
    assert (aside / "checkpoint/chain-0/state.npz").exists()
    np.testing.assert_array_equal(draws(aside), before)


def test_another_fits_file_is_not_replaced(tmp_path, capsys):
    other = Path(__file__).parents[1] / "reference/format-1-m2.nc"
    shutil.copyfile(other, "run/fit.nc")
    (tmp_path / "run/report.html").unlink()
    assert command(f"{FIT} --n-basis 2 --draws 2") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert command(f"{FIT} --n-basis 2 --draws 2 --overwrite") == 0
    assert (tmp_path / "run/replaced-1/fit.nc").read_bytes() == other.read_bytes()


def test_a_failure_after_sampling_keeps_the_fit_and_can_be_mended(tmp_path, capsys, monkeypatch):
    def fail(*_):
        raise RuntimeError("no fonts")

    with monkeypatch.context() as patch:
        patch.setattr(outputs, "_WRITERS", (fail, touch, touch, fail))
        assert command("extend run") == 1
    assert "The fit is safe in" in capsys.readouterr().err
    assert (tmp_path / "run/return_levels.csv").exists() and draws(tmp_path / "run").size
    assert command(f"{FIT} --n-basis 2 --draws 2") == 0


def test_a_fit_is_returned_though_its_diagnostics_fail(monkeypatch):
    monkeypatch.setattr(mx.Fit, "convergence", property(lambda _: 1 / 0))
    options = {"margins": "constant", "sampler": "block", "tune": 0, "draws": 1, "thin": 1}
    with pytest.warns(mx.ConvergenceWarning, match="diagnostics failed"):
        mx.fit(network("M4")[0], "M1", n_basis=2, chains=1, cores=1, **options).save("saved.nc")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--boundary points.csv", "holds no shapes"),
        ("--boundary damaged.gpkg", "--boundary damaged.gpkg cannot be drawn"),
        ("--boundary bare.shp", "has no CRS"),
        ("--at points.csv --mu elevation", "which these points lack"),
        ("--at points.csv --model own.py", "knows ['mu'] at the stations only"),
        ("--period 0.5", "period"),
        ("--out maxima.csv/run", "Cannot write to the folder"),
        ("--n-basis 1", "--n-basis"),
    ],
)
def test_bad_input_stops_the_command_before_it_samples(flags, message, tmp_path, capsys):
    (tmp_path / "own.py").write_text(OWN_MODEL)
    (tmp_path / "damaged.gpkg").write_text("not a GeoPackage")
    (tmp_path / "points.csv").write_text("lon,lat\n8,46.5\n")
    gpd.GeoSeries([shapely.box(7, 46, 9, 47)], crs=4326).to_file("bare.shp")
    (tmp_path / "bare.prj").unlink()
    assert command(f"{FIT} --out new {flags}") == 1
    assert message in capsys.readouterr().err and not (tmp_path / "new").exists()


@pytest.mark.parametrize("likelihood", ["MaxIdGEV", "MaxIdCopulaGEV"])
def test_points_are_refused_for_a_basis_known_at_the_stations_only(likelihood):
    data, points = network("M4")
    with pm.Model(coords=mx.coords(data, n_basis=2)) as model:
        basis = pm.Dirichlet("K", np.ones(2), dims=("station", "basis"))
        factors = basis, mx.Hougaard("A", 0.5, dims=("year", "basis")), 0.5, 0.0
        copula = (data, 50.0, 0.3) if likelihood == "MaxIdCopulaGEV" else ()
        getattr(mx, likelihood)("maxima", 50, 9, 0, *factors, *copula, observed=data["maxima"])
    with pytest.raises(ValueError, match=r"knows \['K'\] at the stations only"):
        outputs._check_points(as_sites(points, data), data, model, ())


@pytest.mark.filterwarnings("ignore:Some stations share a place")
@pytest.mark.parametrize("preset", PRESETS)
def test_points_pass_for_every_preset_unless_a_margin_is_tied_to_the_stations(preset):
    data, points = network("M4")
    sites, effects = as_sites(points, data), lambda name: pm.Normal(name, 50, 9, dims="station")
    outputs._check_points(sites, data, mx.build_model(data, preset, margins="constant"), ())
    tied = mx.build_model(data, preset, margins="constant", priors={"mu": effects})
    with pytest.raises(ValueError, match=r"knows \['mu'\] at the stations only"):
        outputs._check_points(sites, data, tied, ())


def test_removing_a_checkpoint_leaves_other_files(tmp_path):
    Checkpoint("run/checkpoint").remove()
    assert {p.name for p in tmp_path.glob("run/checkpoint/*")} == {"notes.txt", "command.json"}
