"""The kinds of basis, one module each."""

from pymc_maxid.model.bases.gaussian import Gaussian
from pymc_maxid.model.bases.kind import BasisKind
from pymc_maxid.model.bases.log_gp import LogGP, SymmetricLogGP

BASES: dict[str, type[BasisKind]] = {
    basis.kind: basis for basis in (Gaussian, LogGP, SymmetricLogGP)
}
