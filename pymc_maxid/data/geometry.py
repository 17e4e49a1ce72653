"""Places and distances, in km.

Distances on Earth are chords. They differ from arcs by 0.1% at 1,000 km, keep every
covariance function of three dimensions valid, and need no care at the date line or the poles.
"""

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from scipy.cluster.vq import vq
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

EARTH_RADIUS = 6370.997
GEOGRAPHIC = "EPSG:4326"
LOCAL = "local"


def axes(places: xr.Dataset) -> tuple[str, str]:
    """The names of the coordinates: ``("lon", "lat")``, or ``("x", "y")`` on a plane."""
    crs = places.attrs.get("crs")
    if crs != LOCAL and {"lon", "lat"} <= set(places.variables):
        return "lon", "lat"
    if crs in (LOCAL, None) and {"x", "y"} <= set(places.variables):
        return "x", "y"
    raise ValueError(
        "Places need the coordinates lon and lat, or x and y in km with attrs['crs'] = 'local'. "
        "read_maxima converts other systems."
    )


def make_sites(first: ArrayLike, second: ArrayLike, like: xr.Dataset) -> xr.Dataset:
    """A Dataset along ``site`` from two (site,) arrays in the coordinates that `like` uses."""
    east, north = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    names = axes(like)
    on_earth = names[0] == "lon"
    return xr.Dataset(
        coords={
            "site": np.arange(len(east)),
            names[0]: ("site", wrap_longitudes(east) if on_earth else east),
            names[1]: ("site", north),
        },
        attrs={"crs": GEOGRAPHIC if on_earth else LOCAL},
    )


def positions(places: xr.Dataset) -> np.ndarray:
    """Cartesian positions (n, 3) in km of a Dataset along ``station`` or ``site``.

    They are Earth-centred for longitude and latitude, and (x, y, 0) on a plane.
    """
    names = axes(places)
    first, second = (np.atleast_1d(places[name].to_numpy()).astype(float) for name in names)
    if names[0] == "x":
        return np.column_stack([first, second, np.zeros_like(first)])
    lon, lat = np.radians(wrap_longitudes(first)), np.radians(second)
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS * np.column_stack(unit)


def distances(a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
    """Distances (n, m) in km between positions (n, 3) and (m, 3), or within `a`."""
    return cdist(a, a if b is None else b)


def _farthest(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return points[cdist(origin[None], points).argmax()]


def diameter(points: np.ndarray) -> float:
    """The largest distance in km among positions (n, 3)."""
    one_end = _farthest(points, points.mean(axis=0))
    other_end = _farthest(points, one_end)
    best = distances(one_end[None], other_end[None]).item()
    # Only points this far from the centre can belong to a longer pair.
    radius = np.linalg.norm(points - points.mean(axis=0), axis=1)
    rim = np.unique(points[radius + radius.max() >= best * (1.0 - 1e-12)], axis=0)
    # As |p - q|^2 = 2 |p|^2 + 2 |q|^2 - |p + q|^2, the q farthest from p is the one nearest to -p
    # once a fourth coordinate makes up for the differences in |q|. A tree finds that quickly.
    # Any centre will do, but the tighter the quicker; for a worldwide network it is the Earth's.
    centred = min(rim - (one_end + other_end) / 2.0, rim, key=lambda p: (p**2).sum(axis=1).max())
    squares = (centred**2).sum(axis=1)
    tree = KDTree(np.column_stack([centred, np.sqrt(2.0 * (squares.max() - squares))]))
    opposite = rim[tree.query(np.column_stack([-centred, np.zeros(len(rim))]))[1]]
    return float(max(best, np.linalg.norm(rim - opposite, axis=1).max()))


def wrap_longitudes(lon: np.ndarray) -> np.ndarray:
    """Longitudes in [-180, 180]; those already there keep every bit."""
    return np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)


def unwrap_longitudes(lon: ArrayLike, around: ArrayLike | None = None) -> np.ndarray:
    """Longitudes without a jump inside the network `around` (`lon` itself by default).

    A network across the date line gets 179, 181 for 179, -179. Others are unchanged.
    """
    lon = np.asarray(lon, dtype=float)
    ring = np.unique(wrap_longitudes(lon if around is None else np.asarray(around, dtype=float)))
    gaps = np.diff(ring, prepend=ring[-1] - 360)
    # Cut the circle in its widest gap; on a tie, at the date line.
    widest = np.argmax(gaps > gaps.max() - 1e-6)
    centre = ring[widest] + (360 - gaps[widest]) / 2
    return lon - 360 * np.round((lon - centre) / 360)


def map_coordinates(places: xr.Dataset, around: xr.Dataset | None = None) -> np.ndarray:
    """Coordinates (n, 2) to draw `places` at: x and y, or unwrapped longitude and latitude."""
    first, second = axes(places)
    east = places[first].to_numpy()
    if first == "lon":
        east = unwrap_longitudes(east, None if around is None else around["lon"])
    return np.column_stack([east, places[second]])


def hull(data: xr.Dataset) -> shapely.Geometry:
    """The convex hull of the stations, in `map_coordinates`."""
    return shapely.MultiPoint(map_coordinates(data)).convex_hull


def _spread(points: np.ndarray, n: int) -> np.ndarray:
    """Choose `n` of the points, each as far as possible from those before it."""
    chosen = [int(cdist(points.mean(axis=0, keepdims=True), points).argmin())]
    gap = np.full(len(points), np.inf)
    while len(chosen) < n:
        gap = np.minimum(gap, cdist(points[chosen[-1:]], points)[0])
        chosen.append(int(gap.argmax()))
    return points[chosen]


def _means(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    sums = [np.bincount(labels, column) for column in points.T]
    return np.column_stack(sums) / np.bincount(labels)[:, None]


def station_clusters(points: np.ndarray, k: int) -> np.ndarray:
    """Deterministic k-means labels (n,) in 0..k-1 of positions (n, 3); no cluster is empty."""
    if not 1 <= k <= len(points):
        raise ValueError(f"{len(points)} stations cannot form {k} clusters. Ask for fewer.")
    points = points - points.mean(axis=0)
    centres, labels = _spread(points, k), np.full(len(points), -1)
    # SciPy's kmeans2 lets clusters run empty, as they do when stations share a place.
    for _ in range(100):
        previous, (labels, gap) = labels, vq(points, centres)
        for empty in np.setdiff1d(np.arange(k), labels):
            labels[np.where(np.bincount(labels)[labels] > 1, gap, -1).argmax()] = empty
        if (labels == previous).all():
            break
        centres = _means(points, labels)
    return labels.astype(np.int64)


def even_knots(data: xr.Dataset, n: int) -> xr.Dataset:
    """Exactly `n` knots along ``site``, laid evenly over the area that the stations cover."""
    if n < 1:
        raise ValueError(f"The number of knots must be at least 1, not {n}.")
    cloud = np.unique(positions(data), axis=0)
    if len(cloud) > 1:
        # Fill in between neighbours, then thin evenly, so that dense clusters of stations
        # attract no more knots than sparse country does.
        near = KDTree(cloud).query(cloud, min(7, len(cloud)))[1][:, 1:]
        steps = np.linspace(0, 0.5, 2 + 20 * n // near.size)[:, None, None, None]
        between = cloud[:, None] + steps * (cloud[near] - cloud[:, None])
        cloud = np.unique(between.reshape(-1, 3), axis=0)
        cloud = _spread(cloud, min(len(cloud), 20 * n))
    elif n > 1:
        raise ValueError(f"All stations are at one place, so {n} knots cannot be spread out.")
    x, y, z = _means(cloud, station_clusters(cloud, n)).T
    if axes(data)[0] == "x":
        return make_sites(x, y, data)
    return make_sites(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))), data)


def far_outside(sites: xr.Dataset, data: xr.Dataset) -> np.ndarray:
    """Which sites (site,) lie outside the stations' hull and far from every station.

    Far is more than 15% of the network's diameter, and more than its usual spacing.
    """
    stations = np.unique(positions(data), axis=0)
    tree = KDTree(stations)
    spacing = np.median(tree.query(stations, 2)[0][:, 1]) if len(stations) > 1 else 0.0
    far = tree.query(positions(sites))[0] > max(0.15 * diameter(stations), spacing)
    return far & ~shapely.intersects_xy(hull(data), map_coordinates(sites, data))
