import io

import numpy as np
import pytest
import shapely
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.geo.outlines import outlines
from pymc_maxid.prediction.summary import CAN_BE_INFINITE

MADRID, BISCAY = (-3.7, 40.4), (-5.0, 45.0)


def network(lon, lat):
    return make_dataset(np.eye(2, len(lon)), lon=lon, lat=lat)


def colour_at(ax, point):
    ax.figure.canvas.draw()
    pixels, (x, y) = np.asarray(ax.figure.canvas.buffer_rgba()), ax.transData.transform(point)
    return tuple(pixels[len(pixels) - int(y), int(x), :3].tolist())


def flat_field(value, **attrs):
    grid = mx.make_grid(network([-10, 2, 2, -10], [37, 37, 47, 47]), n_points=100)
    return xr.DataArray(np.full(grid.sizes["site"], value), grid.coords, attrs=attrs)


@pytest.mark.parametrize(
    ("box", "land", "sea"),
    [
        ((-11, 36, 3, 48), MADRID, BISCAY),
        ((176, -20, 183, -15), (178.0, -17.8), (181.5, -19.9)),  # Fiji, across the date line
        ((170, 60, 195, 70), (183.0, 67.0), (183.0, 62.0)),  # Chukotka, beyond it
        ((-130, 20, -60, 55), (-87.5, 47.5), (-90.0, 25.0)),  # Lake Superior is not sea
        ((-180, -90, 180, 90), (0.0, -85.0), (-30.0, 30.0)),
    ],
)
def test_land_is_where_an_atlas_has_it(box, land, sea):
    assert shapely.intersects_xy(outlines(box).land, [land, sea]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("stations", "mask_sea", "masked"),
    [
        (None, None, False),
        (None, True, True),
        (([-6, -2], [39, 41]), None, True),
        (([-6, -2], [39, 41]), False, False),
        (([-6, -8], [39, 46]), None, False),  # a buoy
    ],
)
def test_the_sea_is_masked_on_request_or_for_stations_on_land(stations, mask_sea, masked):
    around = {"stations": stations and network(*stations), "mask_sea": mask_sea}
    ax = mx.plots.field(flat_field(1.0), cmap="gray", vmin=1, vmax=2, **around)
    assert colour_at(ax, MADRID) == (0, 0, 0)
    assert (colour_at(ax, BISCAY) != (0, 0, 0)) == masked


def test_an_infinite_period_has_the_colour_of_the_rarest_class():
    rare, infinite, undefined = (
        colour_at(mx.plots.field(flat_field(value, **CAN_BE_INFINITE)), MADRID)
        for value in (5000.0, np.inf, np.nan)
    )
    assert rare == infinite and len(set(undefined)) == 1


def test_a_name_borrows_glyphs_from_another_font():
    # Matplotlib's default font lacks this kana, and its STIX font has it. A lack is a warning.
    figure = mx.plots.fields({"の": flat_field(1.0, long_name="の")})
    figure.savefig(io.BytesIO())
    assert len(figure.axes[0].title.get_fontfamily()) == 2
