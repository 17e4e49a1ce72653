"""Covariates from rasters, and GeoTIFFs of results, checked through rasterio itself."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pymc_maxid as mx
from pymc_maxid.cli import main
from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.geo import rasters
from tests.support import fit_at, network, short_chains, write_tables

pytestmark = short_chains
# Cells of 1 km around the test network, in UTM zone 32.
UTM = rasterio.Affine(1000, 0, 330_000, 0, -1000, 5_220_000)
CELLS = np.arange(140 * 190).reshape(140, 190)


def write(path, values=CELLS, transform=UTM, crs="EPSG:32632", **profile):
    bands = np.reshape(values, (-1, *np.shape(values)[-2:])).astype("int32")
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile |= {"dtype": "int32", "transform": transform, "crs": crs}
    with rasterio.open(path, "w", "GTiff", **shape, **profile) as file:
        file.write(bands)
    return path


def points(lon, lat):
    return make_dataset(np.eye(2, len(lon)), lon=lon, lat=lat)


def by_rasterio(path, places, band=1):
    with rasterio.open(path) as file:
        project = pyproj.Transformer.from_crs(4326, file.crs.to_wkt(), always_xy=True).transform
        xy = np.transpose(project(places["lon"].values, places["lat"].values))
        return np.ravel(list(file.sample(xy, band)))


@pytest.fixture(scope="module")
def terrain(tmp_path_factory):
    return write(tmp_path_factory.mktemp("rasters") / "dem.tif")


@given(st.lists(st.tuples(st.floats(7, 9), st.floats(46, 47)), min_size=2, max_size=6))
def test_each_place_gets_its_own_cell(terrain, places):
    places = points(*np.transpose(places) + 1e-4 * np.pi)  # off the cells' edges
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rasters, "_TILE", 50)
        sampled = mx.sample_rasters(places, {"height": terrain})
    np.testing.assert_array_equal(sampled["height"], by_rasterio(terrain, places))


def test_bands_scales_flipped_arrays_and_longitudes_to_360(tmp_path):
    world = rasterio.Affine(90, 0, 0, 0, -90, 90)
    path = write(tmp_path / "w.tif", np.arange(16).reshape(2, 2, 4), world, "EPSG:4326")
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = (1, 0.5), (0, 100)
    places = points([-10, 100], [10, -10])
    array = xr.DataArray(np.arange(8.0).reshape(2, 4), {"y": [45, -45], "x": [45, 135, 225, 315]})
    rasters.rioxarray()
    flipped = array.rio.write_crs(4326).rio.write_transform().sortby("y").T
    sampled = mx.sample_rasters(places, {"a": f"{path}#1", "b": f"{path}#2", "c": flipped})
    assert [sampled[n].values.tolist() for n in "abc"] == [[3, 5], [105.5, 106.5], [3, 5]]
    with pytest.raises(ValueError, match="Choose one"):
        mx.sample_rasters(places, {"a": path})


def test_nothing_is_guessed(tmp_path, terrain):
    data, holed = network("M4")[0], np.where(CELLS % 190 < 90, -9999, CELLS)
    declared = write(tmp_path / "declared.tif", holed, nodata=-9999)
    (tmp_path / "text.tif").write_text("lon,lat\n")
    for source, message in (
        (declared, "drop_empty=True"),
        (write(tmp_path / "coded.tif", holed), "looks like a code"),
        (write(tmp_path / "bare.tif", crs=None), "does not state its CRS"),
        (write(tmp_path / "elsewhere.tif", crs="EPSG:32618"), "Check its CRS"),
        (tmp_path / "text.tif", "not a raster"),
    ):
        with pytest.raises(ValueError, match=message):
            mx.sample_rasters(data, {"height": source})
    with pytest.raises(ValueError, match="have 'elevation' already"):
        mx.sample_rasters(data, {"elevation": terrain})
    with pytest.warns(mx.DataWarning, match="left out"):
        kept = mx.sample_rasters(data, {"height": declared}, drop_empty=True)
    assert kept.sizes["station"] == (by_rasterio(declared, data) != -9999).sum()


@pytest.mark.usefixtures("interpreted")
def test_from_a_terrain_model_to_a_geotiff(terrain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_tables(tmp_path)
    raster = ["--raster", f"height={terrain}"]
    assert main(["inspect", "maxima.csv", "--stations", "stations.csv", *raster]) == 0
    assert "height (number)" in capsys.readouterr().out

    data = mx.sample_rasters(network("M4")[0], {"height": terrain})
    model = mx.build_model(data, "independent", margins="constant", mu="height")
    values = {"mu": 50.0, "log_sigma": 0.0, "xi": 0.0, "mu_station_slopes": np.array([1e-3])}
    fit_at(data, model, values, draws=2).save("fit.nc")
    words = ["predict", "fit.nc", "--spacing", "9", *raster, "--period", "10", "100", "--out"]
    assert main([*words, "levels.tif"]) == main([*words, "levels.csv"]) == 0

    grid = pd.read_csv("levels.csv").query("period == 100")
    heights = by_rasterio(terrain, grid) - float(data["height"].mean())
    with rasterio.open("levels.tif") as file:
        band, tags = file.descriptions.index("mean_100") + 1, file.tags()
        assert file.crs.to_epsg() == 4326 and file.transform.e < 0 and np.isnan(file.nodata)
        assert np.isfinite(file.read(band)).sum() == len(grid)
    assert (tags["converged"], tags["units"]) == ("0", "mm")
    expected = 50 + 1e-3 * heights - np.log(-np.log(0.99))
    np.testing.assert_allclose(by_rasterio("levels.tif", grid, band), expected)


def test_a_geotiff_on_a_local_plane_keeps_infinity_and_is_not_overwritten(tmp_path):
    places = {"site": range(4), "x": ("site", [0.0, 2, 0, 2]), "y": ("site", [5.0, 5, 8, 8])}
    summary = xr.Dataset({"median": ("site", [1, 2, 3, np.inf])}, places, {"crs": "local"})
    mx.export(summary, tmp_path / "plane.tif")
    with rasterio.open(tmp_path / "plane.tif") as file:
        assert file.read(1).tolist() == [[3, np.inf], [1, 2]] and file.xy(0, 1) == (2, 8)
    with pytest.raises(FileExistsError):
        mx.export(summary, tmp_path / "plane.tif")
