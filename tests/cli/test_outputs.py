"""No command writes over what it reads, beside another writer, or half of its files."""

import shutil
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pytest
import shapely

import pymc_maxid as mx
from pymc_maxid.cli import main, outputs
from pymc_maxid.cli.arguments import FILES
from pymc_maxid.data.writing import atomic_path
from tests.support import short_chains, write_tables

pytestmark = [short_chains, pytest.mark.usefixtures("in_project")]
DATA = "maxima.csv --stations stations.csv"
FIT = f"fit {DATA} --margins constant --draws 20 --out run"
HOLD = """
import sys, time
from pymc_maxid.data.writing import atomic_path
with atomic_path("run/report.html") as partial:
    partial.write_text("half")
    print(flush=True)
    time.sleep(60)
"""


def command(line):
    return main(line.split())


def seed(results, path, _):
    with atomic_path(path) as partial:
        partial.write_text(str(results.fit.settings["random_seed"]))


def interrupt(*_):
    raise KeyboardInterrupt


def contents(folder="."):
    return {str(p): p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A run of "levels". In place of tables and figures, its files hold the fit's seed."""
    write_tables(folder := tmp_path_factory.mktemp("project"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "_WRITERS", (seed,) * 4)
        patch.chdir(folder)
        Path("points.csv").write_text("lon,lat\n8,46.5\n")
        gpd.GeoSeries([shapely.box(7, 46, 9, 47)], crs=4326).to_file("area.shp")
        assert command(FIT) == 0
        patch.chdir(folder.parent)
        yield folder.rename(folder.with_name("elsewhere"))


@pytest.fixture
def in_project(project, tmp_path, monkeypatch):
    shutil.copytree(project, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("flag", ["", "--overwrite"])
@pytest.mark.parametrize(
    "line",
    [
        "predict run --out run/fit.nc",
        "predict run --out link/../run/fit.nc",
        "predict link --out maxima.csv",  # which the fit was made from
        "predict run --at points.csv --out same.csv",
        "predict run --at points.csv#sheet --out ./points.csv",
        "predict run --spacing 9 --raster elevation=dem.tif --out dem.tif",
        "rarity run --value 90 --at points.csv --out points.csv",
        "change run --before 1990 --after 2000 --out link/fit.nc",
        "lifetime run --years 2030:2040 --risk 0.1 --out run/fit.nc",
        "table run --at points.csv --out points.csv",
        "risk run --at years-curve.csv --years 100 --out years.parquet",
        "report run --boundary area.shp --out area.dbf",
        "report run --points points.csv --out points.csv",
        "compare run --test comparison.csv --out .",
        "fit run/return_levels.csv --out link",
        "fit run/*.csv --out run",
        "fit maxima.csv --stations run/parameters.csv --out run",
        "fit . --out new",
        f"{FIT} --model run/checkpoint/own.py",
    ],
)
def test_an_input_is_never_an_output(line, flag, capsys):
    Path("link").symlink_to("run")
    Path("same.csv").hardlink_to("points.csv")
    for name in ("dem.tif", "years-curve.csv", "comparison.csv", "run/checkpoint/own.py"):
        Path(name).write_text("mine")
    before = contents()
    assert command(f"{line} {flag}") == 1
    said = capsys.readouterr().err
    assert "the input" in said and "overwrite" not in said and contents() == before


def test_nor_in_python():
    with pytest.raises(ValueError, match="the input"):
        mx.load("run/fit.nc").year_table("points.csv", path="points.csv", overwrite=True)


@pytest.mark.parametrize("out", ["points.csv/new.csv", "run"])
def test_an_output_that_cannot_be_written_stops_the_command_at_once(out, monkeypatch, capsys):
    monkeypatch.setattr(mx, "load", interrupt)
    assert command(f"predict run --out {out}") == 1
    assert "folder" in capsys.readouterr().err


def test_a_writer_bars_others_until_it_is_killed_and_then_leaves_nothing(capsys):
    Path("run/.report.20240101.html").write_text("mine")
    before = set(contents())
    with subprocess.Popen([sys.executable, "-c", HOLD], stdout=subprocess.PIPE) as other:
        try:
            other.stdout.readline()
            for line in (f"{FIT} --overwrite", "extend run", "report run --overwrite"):
                assert command(line) == 1 and "Another process" in capsys.readouterr().err
            assert command("demo --out run --overwrite") == 1
        finally:
            other.kill()
    assert len(set(contents()) - before) == 2
    assert command("extend run") == 0  # the same draws again, so nothing is moved aside
    assert set(contents()) == before


def test_results_are_replaced_as_a_set(monkeypatch):
    def results(folder):
        return [Path(folder, name).read_bytes() for name in FILES]

    before = results("run")
    with monkeypatch.context() as patch:
        patch.setattr(outputs, "_WRITERS", (seed, seed, seed, interrupt))
        assert command(f"{FIT} --seed 7 --overwrite") == 130
    assert results("run") == before and not list(Path("run").glob(".*"))
    assert command("extend run --draws 3e1") == 0
    assert results("run/replaced-1") == before and results("run")[1:] == [b"7"] * 4
    assert mx.load("run/fit.nc").settings["draws"] == 30


def test_an_interrupted_command_can_be_repeated(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(outputs, "_WRITERS", (seed, interrupt, seed, seed))
        assert command(f"{FIT}2") == 130 and "Repeat the command" in capsys.readouterr().err
    assert command(f"{FIT}2 --seed 1") == 1
    assert command(f"{FIT}2") == 0
    assert {path.name for path in Path("run2").iterdir()} == {*FILES, "checkpoint"}
    assert command(f"{FIT}2") == 1


def test_a_command_that_fails_leaves_the_earlier_run_as_it_was(capsys):
    before = contents()
    assert command(f"{FIT} --model M9 --overwrite") == 1 and contents() == before


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("def build(data):\n    return data['height']\n", "own.py, line 2: KeyError"),
        ("def build(data)\n", "own.py: SyntaxError"),
        ("def build(data):\n    pass\n", "must return its pm.Model"),
    ],
)
def test_a_mistake_in_a_model_file_is_placed(code, words, capsys):
    Path("own.py").write_text(code)
    assert command(f"fit {DATA} --model own.py --out new") == 1
    assert words in capsys.readouterr().err


def test_no_error_is_a_traceback(monkeypatch, capsys):
    monkeypatch.setattr(mx, "load", lambda _: {}["x"])
    assert command("table run") == 1 and "KeyError('x')" in capsys.readouterr().err


def test_no_other_result_replaces_a_fit(capsys):
    shutil.copyfile("run/fit.nc", "other.nc")
    assert command("predict run --out other.nc --overwrite") == 1
    assert "is a saved fit" in capsys.readouterr().err


@pytest.mark.parametrize("years", ["2026:1000000000000", "1000000000000", "1e12", "50"])
def test_a_life_is_a_span_of_calendar_years(years, capsys):
    with pytest.raises(SystemExit):
        command(f"lifetime run --risk 0.1 --years {years}")
    assert "argument --years" in capsys.readouterr().err
