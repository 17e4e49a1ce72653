"""The map of the stations that need a look."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.sparse.csgraph import connected_components

from pymc_maxid.data.geometry import distances, map_coordinates
from pymc_maxid.plots import geography, style
from pymc_maxid.plots.maps import stations

_MOST_LABELS = 25  # more would cover each other
_CLOSE = 0.06  # of the map: stations this near each other share one label


def flagged_stations(checks: pd.DataFrame, data: xr.Dataset, boundary: Any = None) -> Axes:
    """All stations, with the suspect and the poorly fitted ones of `checks` marked.

    `checks` has some rows of `Fit.station_checks`. The first few get their rows' numbers.
    """
    ax = stations(data, boundary=boundary)
    ax.collections[0].set(color="0.55", sizes=[min(9.0, 6000 / data.sizes["station"])], linewidth=0)
    places = map_coordinates(data)[data.indexes["station"].get_indexer(checks.index)]
    suspect, above = checks["suspect"].to_numpy(), geography.DOTS + 0.1
    for label, marked, marker, colour in (
        ("poorly fitted", ~suspect, "s", style.COLOURS[0]),
        ("suspect", suspect, "^", style.COLOURS[1]),
    ):
        if marked.any():
            look: dict[str, Any] = {"marker": marker, "color": colour, "edgecolors": "white"}
            x, y = places[marked].T
            ax.scatter(x, y, s=60, label=label, zorder=above, **look)
    labelled, extent = places[:_MOST_LABELS], np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    groups = connected_components(distances(labelled / extent) < _CLOSE)[1]
    for group in np.unique(groups):
        (members,) = np.nonzero(groups == group)
        text, corner = textwrap.fill(", ".join(map(str, members + 1)), 12), labelled[members].max(0)
        ax.annotate(text, corner, (4, 2), textcoords="offset points", size="small", weight="bold")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3, frameon=False)
    return ax
