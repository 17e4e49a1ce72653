"""The families of likelihood, one module each."""

from pymc_maxid.model.families import copula_family, hybrid_family, independent_family, maxid_family
from pymc_maxid.model.families.family import Predictor
from pymc_maxid.model.structure.posterior import Parameters

FAMILIES = {
    family.name: family
    for family in (
        maxid_family.FAMILY,
        copula_family.FAMILY,
        hybrid_family.FAMILY,
        independent_family.FAMILY,
    )
}


def predictor_for(parameters: Parameters) -> Predictor:
    """Prediction under a posterior's own family, at these sites and years."""
    return Predictor(FAMILIES[parameters.posterior.structure.family], parameters)
