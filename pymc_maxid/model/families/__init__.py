"""The families of likelihood, one module each."""

from pymc_maxid.model.families import copula, hybrid, independent, maxid
from pymc_maxid.model.families.family import Predictor
from pymc_maxid.model.structure.posterior import Parameters

FAMILIES = {
    family.name: family
    for family in (
        maxid.FAMILY,
        copula.FAMILY,
        hybrid.FAMILY,
        independent.FAMILY,
    )
}


def predictor_for(parameters: Parameters) -> Predictor:
    """Prediction under a posterior's own family, at these sites and years."""
    return Predictor(FAMILIES[parameters.posterior.structure.family], parameters)
