"""Which of a fit's doubts bear on which places. `prediction.doubts` has their words."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from pymc_maxid.data.geometry import far_outside, positions
from pymc_maxid.diagnostics.convergence import Convergence
from pymc_maxid.model.structure import status
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.doubts import KINDS, joined

# A gauge bears on a point if it is among this many nearest, since they screen off the others. It
# does not if it lies several times as far as both the second nearest and the usual spacing.
_NEAREST, _TIMES_AS_FAR = 4, 3.0
_HERE_KM = 0.01


def of_points(sites: xr.Dataset, posterior: Posterior, unlike: dict[str, np.ndarray]) -> np.ndarray:
    """The doubts (site,) that need no verdict. `unlike` is from `alarms.unlike_any_station`."""
    marks = {KINDS["outside"]: far_outside(sites, posterior.data)}
    marks |= {f"{KINDS['unlike']} in {name}": far for name, far in unlike.items()}
    for name in posterior.interpolated(sites):
        is_given = sites[name].notnull() if name in sites else xr.zeros_like(sites["site"], bool)
        marks[f"{KINDS['interpolated']}: {name}"] = ~is_given.to_numpy()
    cells = np.full(sites.sizes["site"], "", object)
    for words, marked in marks.items():
        cells[marked] = [joined([cell, words]) for cell in cells[marked]]
    return cells


def everywhere(verdict: Convergence, where: str = "") -> list[str]:
    """The doubts on every place. `where` names the duration of the `verdict`, if it has one."""
    found = status.doubts(
        verdict.marks | {"levels_agree": verdict.levels_agree, "disagree_at": where}
    )
    found += [KINDS[kind] for kind, _ in verdict.alarms if kind in ("trend", "tails")]
    return found + [f"{KINDS['covariate']}: {x}" for x in verdict.subjects.get("covariate", ())]


def of_gauges(verdict: Convergence, data: xr.Dataset, places: xr.Dataset) -> np.ndarray:
    """The doubtful gauges at or near each of the `places` (site,), for `data` of one duration."""
    cells = np.full(places.sizes["site"], "", object)
    if left_out := list(verdict.subjects.get("left out", ())):
        gaps, which = KDTree(positions(data.sel(station=left_out))).query(positions(places))
        for site in np.flatnonzero(gaps < _HERE_KM):
            cells[site] = f"{KINDS['left out']} here: {left_out[which[site]]}"
    named = {
        station: (KINDS[kind], f"{station} ({fault})")
        for kind in ("misfit", "suspects")
        for station, fault in verdict.subjects.get(kind, {}).items()
    }
    if not named:
        return cells
    recorded = data["maxima"].notnull().any("year").to_numpy()
    ids, tree = data.indexes["station"][recorded].astype(str), KDTree(positions(data)[recorded])
    gaps, nearest = tree.query(positions(places), np.arange(1, min(_NEAREST, len(ids)) + 1))
    spacing = np.median(tree.query(tree.data, 2)[0][:, 1])
    reach = _TIMES_AS_FAR * np.maximum(gaps[:, :2].max(axis=1, keepdims=True), spacing)
    bears = ids.isin(named)[nearest] & (gaps <= reach) & ~far_outside(places, data)[:, None]
    for site, rank in np.argwhere(bears):
        kind, gauge = named[ids[nearest[site, rank]]]
        where = "here" if gaps[site, rank] < _HERE_KM else "nearby"
        cells[site] = joined([cells[site], f"{kind} {where}: {gauge}"])
    return cells
