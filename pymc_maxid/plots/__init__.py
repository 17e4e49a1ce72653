"""Matplotlib figures of results.

Each function draws on the ``ax`` or ``fig`` given, or on a new one, and returns it. A result
from a fit that has not converged is marked as such. Maps of geographic data have coastlines and
borders. They take the ``boundary``, ``stations`` and ``mask_sea`` of `field`.
"""

from pymc_maxid.plots.curves import (
    chi_by_distance,
    chi_by_level,
    comparison,
    group_qq,
    joint_exceedances,
    return_level_curve,
)
from pymc_maxid.plots.design import design_curves
from pymc_maxid.plots.exceedance import exceedance_curve
from pymc_maxid.plots.maps import (
    basis_functions,
    duration_maps,
    field,
    fields,
    return_level_maps,
    stations,
    summary_maps,
    year_maps,
)

__all__ = [
    "basis_functions",
    "chi_by_distance",
    "chi_by_level",
    "comparison",
    "design_curves",
    "duration_maps",
    "exceedance_curve",
    "field",
    "fields",
    "group_qq",
    "joint_exceedances",
    "return_level_curve",
    "return_level_maps",
    "stations",
    "summary_maps",
    "year_maps",
]
