"""The max-id model with a Gaussian copula on its noise."""

from pymc_maxid.distributions.hybrid import MaxIdCopulaGEV
from pymc_maxid.families.copula import CopulaNoise
from pymc_maxid.families.family import Family, Lengths
from pymc_maxid.families.maxid import MaxIdFactors

FAMILY = Family("hybrid", MaxIdCopulaGEV, MaxIdFactors, CopulaNoise, Lengths(400, 150))
