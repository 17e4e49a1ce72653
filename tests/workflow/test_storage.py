import errno
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import netCDF4
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.system import netcdf_files
from tests.support import fit_at, network, quick_fit, short_chains

pytestmark = short_chains
REFERENCE = Path(__file__).parents[1] / "reference"


def test_a_fit_comes_back_whole(tmp_path):
    data = network("M4")[0].assign(
        {
            "a/b c": ("station", np.array(["Ås", None] * 12, object)),
            "flag": ("station", [True, False] * 12),
            "opened": ("station", pd.date_range("1950", periods=24)),
        }
    )
    fit = quick_fit(data, sampler="block", tune=0, draws=10)
    fit.save(tmp_path / "fit.nc")
    loaded = mx.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.data, fit.data)
    xr.testing.assert_equal(loaded.idata, fit.idata)
    assert loaded.settings == fit.settings
    grid = mx.make_grid(data, n_points=20)
    xr.testing.assert_identical(*(f.predict(grid, year=2000, random_seed=1) for f in (loaded, fit)))
    with pytest.raises(FileExistsError, match="overwrite"):
        fit.save(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", ["m4", "m2"])
def test_the_basis_is_left_out_unless_it_would_come_back_changed(name, tmp_path):
    fit, path = mx.load(REFERENCE / f"format-1-{name}.nc"), tmp_path / "fit.nc"
    for changed in (False, True):
        fit.idata.posterior["K"].values[-1, -1, -1, -1] *= 1.0 + 1e-9 * changed
        fit.save(path, overwrite=True)
        assert ("K" in xr.load_dataset(path, group="posterior")) == changed
        loaded = mx.load(path).idata.posterior.dataset
        xr.testing.assert_allclose(loaded, fit.idata.posterior.dataset, rtol=1e-12, atol=0.0)


def test_a_deterministic_margin_is_left_out(tmp_path):
    data = network("M4")[0]
    with pm.Model(coords=mx.coords(data)) as model:
        log_sigma = pm.Normal("log_sigma", 2.3, 0.2, dims="station")
        sigma = pm.Deterministic("sigma", pm.math.exp(log_sigma), dims="station")
        pm.Deterministic("running", log_sigma.cumsum(), dims="station")
        mx.GEV("maxima", 50.0, sigma, 0.0, observed=data["maxima"])
    fit = fit_at(data, model, {"log_sigma": np.linspace(2.0, 2.5, 24)}, draws=2)
    fit.save(tmp_path / "fit.nc")
    assert set(xr.load_dataset(tmp_path / "fit.nc", group="posterior")) == {"log_sigma", "running"}
    loaded = mx.load(tmp_path / "fit.nc").idata.posterior.dataset
    xr.testing.assert_allclose(loaded, fit.idata.posterior.dataset, rtol=1e-12)


@pytest.mark.parametrize("name", ["m4", "m2", "gev-gp"])
def test_format_2_still_opens(name):
    """These files are those of format 1, saved again. They too must never be rewritten."""
    old, new = (mx.load(REFERENCE / f"format-{n}-{name}.nc") for n in (1, 2))
    xr.testing.assert_allclose(new.idata.posterior.dataset, old.idata.posterior.dataset, rtol=1e-12)
    assert list(new.idata.posterior) == list(old.idata.posterior) and new.settings == old.settings
    fields = (fit.predict(fit.data, year=2001, random_seed=1) for fit in (old, new))
    xr.testing.assert_identical(*fields)


def test_format_4_still_opens():
    """A fit of "levels" to several durations. It too must never be rewritten."""
    fit = mx.load(REFERENCE / "format-4-durations.nc")
    draw = fit.idata.posterior.to_dataset().isel(chain=0, draw=0)
    # Half way along the range of log duration, the linear term vanishes.
    location = np.exp(draw["log_mu"].item())
    levels = fit.return_level(1 / (1 - np.exp(-1)), duration=120)
    np.testing.assert_allclose(levels[0, 0], location)


def test_format_3_still_opens():
    """A fit of "levels", which must never be written again either."""
    fit = mx.load(REFERENCE / "format-3-levels.nc")
    draws = fit.idata.posterior
    log_mu, log_dispersion = (
        draws[name] + draws[f"{name}_local_scale"] * draws[f"{name}_local"]
        for name in ("log_mu", "log_dispersion")
    )
    growth = np.expm1(-draws["xi"] * np.log(-np.log(0.99))) / draws["xi"]
    expected = np.exp(log_mu) * (1 + np.exp(log_dispersion) * growth)
    np.testing.assert_allclose(fit.return_level(100, fit.data), expected, rtol=1e-8)
    assert fit.convergence.status == "approximate"


@pytest.mark.parametrize("folder", ["Målinger 雨", "no locks"])
def test_folders_that_the_netcdf_library_cannot_open(folder, tmp_path, monkeypatch):
    fit, path = mx.load(REFERENCE / "format-2-m4.nc"), tmp_path / folder / "fit.nc"

    def refusing(function):
        def call(*args, **options):
            if any(isinstance(argument, Path) for argument in args):
                assert folder.isascii(), "on Windows this could open another path"
                raise PermissionError(errno.EACCES, "Permission denied")
            return function(*args, **options)

        return call

    monkeypatch.setattr(xr.DataTree, "to_netcdf", refusing(xr.DataTree.to_netcdf))
    monkeypatch.setattr(xr, "open_datatree", refusing(xr.open_datatree))
    monkeypatch.setattr(netcdf_files, "netCDF4", SimpleNamespace(Dataset=refusing(netCDF4.Dataset)))
    fit.save(path)
    loaded = mx.load(path)
    xr.testing.assert_identical(loaded.data, fit.data)
    xr.testing.assert_identical(loaded.idata.posterior, fit.idata.posterior)
    assert list(loaded.data.variables) == list(fit.data.variables)


@pytest.mark.parametrize("name", ["m4", "m2", "gev-gp"])
def test_format_1_still_opens(name):
    """These files must never be written again: they stand for users' saved fits."""
    fit = mx.load(REFERENCE / f"format-1-{name}.nc")
    posterior = fit.idata.posterior
    gumbel, xi = -np.log(-np.log(0.99)), posterior["xi"]
    trend = posterior["mu_year_slopes"].squeeze("mu_year_slopes_term", drop=True) * (
        2050 - fit.data["year"].mean()
    )
    expected = posterior["mu"] + trend + np.exp(posterior["log_sigma"]) * np.expm1(xi * gumbel) / xi
    np.testing.assert_allclose(fit.return_level(100, fit.data, year=2050), expected, rtol=1e-8)
    assert np.isfinite(fit.predict(fit.data, year=2001)).all() and "NOT CONVERGED" in repr(fit)


def test_damaged_foreign_and_later_files(tmp_path):
    path, original = tmp_path / "fit.nc", REFERENCE / "format-1-m4.nc"
    content, draws = original.read_bytes(), mx.load(original).idata.posterior["A"].values
    flipped = content.replace(draws.tobytes()[:8], bytes(8))
    packed = (REFERENCE / "format-2-m4.nc").read_bytes()
    packed = re.sub(rb"(?s)(\x78\x01.{20}).", rb"\1?", packed)  # a byte of each zlib stream
    for damaged in (content[: len(content) // 2], flipped, packed, b"station,year\n"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            mx.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path)
    with pytest.raises(ValueError, match="not one that"):
        mx.load(path)
    shutil.copyfile(original, path)
    with netCDF4.Dataset(path, "a") as file:
        file.pymc_maxid_format = 99
    with pytest.raises(ValueError, match="later pymc-maxid"):
        mx.load(path)


@pytest.mark.parametrize("form", ["path", "table", "array", "points"])
def test_knots_in_any_form_are_fitted_and_recorded(form, tmp_path):
    table = pd.DataFrame({"lon": [7.5, 8.5], "lat": [46.25, 46.75], "set": pd.Timestamp("2000")})
    table.to_csv(tmp_path / "knots.csv", index=False)
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(table["lon"], table["lat"]), crs=4326)
    forms = {
        "path": tmp_path / "knots.csv",
        "table": table,
        "array": table[["lon", "lat"]].values,
        "points": points,
    }
    options = {"knots": forms[form], "margins": "constant", "sampler": "block", "chains": 1}
    quick_fit(network("M4")[0], "M1", tune=0, draws=2, **options).save(tmp_path / "fit.nc")
    fit = mx.load(tmp_path / "fit.nc")
    assert fit.idata.posterior.sizes["basis"] == 2
    assert ("knots.csv" if form == "path" else "46.25") in str(fit.settings["options"]["knots"])
