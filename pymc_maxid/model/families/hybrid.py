"""The max-id model with a Gaussian copula on its noise."""

from pymc_maxid.model.families.copula import CopulaNoise
from pymc_maxid.model.families.family import Family, Lengths
from pymc_maxid.model.families.maxid import MaxIdFactors

FAMILY = Family(
    "hybrid",
    "pymc_maxid.distributions.maxid_copula_gev:MaxIdCopulaGEV",
    MaxIdFactors,
    CopulaNoise,
    Lengths(400, 150),
)
