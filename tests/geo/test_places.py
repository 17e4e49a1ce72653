import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from pymc_maxid.data import DataWarning, geometry
from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.geo.grids import as_raster, make_grid, read_polygon
from pymc_maxid.geo.sites import as_sites

quick = settings(derandomize=True, max_examples=25, database=None, deadline=None)
clouds = st.lists(st.tuples(*[st.integers(-5, 5)] * 3), min_size=1, max_size=30).map(
    lambda points: np.array(points, dtype=float)
)


def network(**coords):
    return make_dataset(np.ones((1, len(next(iter(coords.values()))))), **coords)


def test_distances_agree_with_the_sphere(data):
    sphere = pyproj.Geod(a=geometry.EARTH_RADIUS, b=geometry.EARTH_RADIUS)
    arc = sphere.line_lengths(data["lon"].to_numpy(), data["lat"].to_numpy())
    np.testing.assert_allclose(np.diag(geometry.distances(geometry.positions(data)), 1), arc, 1e-4)


@quick
@given(clouds)
def test_diameter(points):
    assert geometry.diameter(points) == pytest.approx(pdist(points).max(initial=0))


@quick
@given(clouds, st.integers(1, 30))
def test_no_cluster_is_empty(points, k):
    k = min(k, len(points))
    assert set(geometry.station_clusters(points, k)) == set(range(k))


@quick
@given(st.floats(-180, 180), st.floats(1, 100))
def test_unwrapping_closes_the_gap(west, width):
    lon = geometry.wrap_longitudes(west + np.linspace(0, width, 5))
    assert np.ptp(geometry.unwrap_longitudes(lon)) == pytest.approx(width)


@pytest.mark.parametrize("n", [1, 2, 9, 40])
def test_exactly_n_distinct_knots(n, data):
    knots = geometry.even_knots(data, n)
    assert len(np.unique(geometry.positions(knots), axis=0)) == n
    assert not geometry.far_outside(knots, data).any()


def test_knots_ignore_dense_clusters():
    rng = np.random.default_rng(0)
    x, y = np.vstack([rng.uniform(0, 100, (60, 2)), rng.uniform(0, 10, (300, 2))]).T
    assert pdist(geometry.positions(geometry.even_knots(network(x=x, y=y), 9))).min() > 20


def test_sites_from_anything(data, tmp_path):
    table = pd.DataFrame({"Longitude": [-71.0, -70.0], "Latitude": [41.0, 42.0], "ELEV": [5, 6]})
    points = gpd.GeoSeries.from_xy(table["Longitude"], table["Latitude"], crs=4326).to_crs(3857)
    frame = gpd.GeoDataFrame(table[["ELEV"]], geometry=points)
    table.to_csv(tmp_path / "at.csv", index=False)
    frame.to_file(tmp_path / "at.gpkg")
    data = data.assign(elev=("station", [1, 2, 3]))
    expected = as_sites(table, data)
    assert list(expected["elev"]) == [5, 6]
    for at in (frame, tmp_path / "at.csv", tmp_path / "at.gpkg", expected):
        xr.testing.assert_allclose(as_sites(at, data), expected)
    for at in (points, table.to_numpy()[:, :2], {"lon": [-71, -70], "lat": [41, 42]}):
        xr.testing.assert_allclose(as_sites(at, data), expected.drop_vars("elev"))
    for at in ((-71, 41), shapely.Point(-71, 41)):
        assert as_sites(at, data)["lon"].item() == -71
    assert as_sites(data.sel(station="0138"), data)["elev"].item() == 2
    np.testing.assert_array_equal(
        geometry.positions(as_sites(data, data)), geometry.positions(data)
    )
    raster = xr.DataArray(np.eye(2), {"lat": [41, 42], "lon": [-71, -70]}, name="elev")
    assert list(as_sites(raster, data)["elev"]) == [1, 0, 0, 1]


def test_bad_sites(data):
    plane = network(x=[0, 1], y=[0, 1])
    for at, like, message in [
        ([[500000, 4e6]], data, "projected"),
        ([[-71, 41], [np.nan, 41]], data, "row 1"),
        (np.ones((2, 3)), data, r"\(n, 2\)"),
        (gpd.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326), data, "not a point"),
        (gpd.GeoSeries.from_xy([0], [0], crs=4326), plane, "local plane"),
        (data, plane, "local plane"),
        (plane, data, "lon and lat"),
    ]:
        with pytest.raises(ValueError, match=message):
            as_sites(at, like)


@pytest.mark.parametrize("lon", [[10, 12, 11], [179, -179, 180]])
def test_grid_and_raster(lon):
    data = network(lon=lon, lat=[60, 60, 62])
    assert make_grid(data).sizes["site"] == pytest.approx(2500, rel=0.05)
    grid = make_grid(data, 10)
    assert not geometry.far_outside(grid, data).any()
    assert pdist(geometry.positions(grid)).min() == pytest.approx(10, rel=0.05)
    rounded = grid.assign_coords(lon=grid["lon"].round(4), lat=grid["lat"].round(4))
    raster = as_raster(grid["lat"].expand_dims(draw=2), rounded)
    assert raster.dims == ("draw", "lat", "lon") and np.ptp(raster["lon"].to_numpy()) <= 2
    assert raster[0].count() == grid.sizes["site"] and abs(raster - raster["lat"]).max() < 1e-3
    assert as_raster(np.ones(3), as_sites(data, data)) is None
    assert geometry.far_outside(as_sites([0, 0], data), data).all()


def test_grid_within_a_polygon(data, tmp_path):
    box = shapely.box(-72, 41, -71, 42)
    gpd.GeoSeries([box], crs=4326).to_crs(3857).to_file(tmp_path / "area.gpkg")
    assert read_polygon(tmp_path / "area.gpkg", data).area == pytest.approx(1)
    grid = make_grid(data, 20, within=box)
    assert shapely.intersects_xy(box, geometry.map_coordinates(grid)).all()
    with pytest.raises(ValueError, match="wider"):
        make_grid(data, 1e-4)
    with pytest.raises(ValueError, match="no polygon"):
        make_grid(data, within=shapely.Point(0, 0))


def test_grid_over_stations_on_a_line():
    assert make_grid(network(x=[0, 50], y=[0, 0]), n_points=100).sizes["site"] > 50


@pytest.mark.parametrize("column", ["station", "site", "ID", "point_id"])
def test_points_keep_their_ids(column, data, write):
    path = write(f"{column},lon,lat\n007,-71,41\n1.10,-70,42\n")
    sites = as_sites(path, data)
    assert list(sites["site"]) == ["007", "1.10"] == list(as_sites(sites, data)["site"])


def test_ids_of_other_points(data, write):
    assert list(as_sites(data, data)["site"]) == list(data["station"])
    assert list(as_sites(write("site,lon,lat\n7,-71,41\n3,-70,42\n"), data)["site"]) == [7, 3]
    with pytest.warns(DataWarning, match="numbered from 0"):
        assert list(as_sites(write("id,lon,lat\n7,-71,41\n7,-70,42\n"), data)["site"]) == [0, 1]


def test_points_are_offered_no_option_that_they_lack(data, write):
    with pytest.raises(ValueError, match=r"what system.*GeoDataFrame") as raised:
        as_sites(write("x,y\n500000,4000000\n"), data)
    assert "--crs" not in str(raised.value)
