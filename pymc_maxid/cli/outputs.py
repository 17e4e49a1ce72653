"""The files of a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from pymc_maxid import plots
from pymc_maxid.data.export import atomic_path, write_csv
from pymc_maxid.data.messages import warn
from pymc_maxid.report.results import (
    map_points,
    reference_year,
    station_levels,
    verdict_already_given,
)
from pymc_maxid.workflow.result import Fit

# In the order of writing, so that the report marks a finished run.
FILES = ("fit.nc", "parameters.csv", "return_levels.csv", "return_level_100.png", "report.html")


def save_figure(drawn: Any, path: Path) -> None:
    with atomic_path(path) as temporary:
        drawn.figure.savefig(temporary, dpi=140, bbox_inches="tight")
    plt.close(drawn.figure)


def write_run(fit: Fit, folder: Path, periods: Sequence[float], at: Any, boundary: Any) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    saved, parameters, levels, maps, report = (folder / name for name in FILES)
    fit.save(saved, overwrite=True)
    with verdict_already_given():
        if "theta_switch" in fit.convergence.parameters.index:
            print(f"Posterior probability that theta = 0: {fit.probability_max_stable():.2f}")
        write_csv(fit.convergence.parameters.assign(converged=fit.converged), parameters)
        write_csv(station_levels(fit, periods), levels)
        points, why_stations = map_points(fit, at)
        if why_stations:
            warn(why_stations)
        draws = fit.return_level(100, points, year=reference_year(fit), draws=1000)
        save_figure(plots.return_level_maps(draws, boundary=boundary), maps)
    fit.report(report, at=at, boundary=boundary, overwrite=True)
    print(f"Wrote {', '.join(FILES)} in {folder}" + ("" if fit.converged else " (NOT CONVERGED)"))
