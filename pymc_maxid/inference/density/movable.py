"""Which of a model's variables each kind of move can take."""

from pymc_maxid.distributions.gaussian_field import is_field
from pymc_maxid.inference.density.log_densities import LogDensities
from pymc_maxid.model.structure.expressions import Covariates, Draws
from pymc_maxid.ops.base import Tensor


def is_scalar(rv: Tensor, terms: LogDensities) -> bool:
    return rv.ndim == 0 and rv.dtype.startswith("float")


def _enters_only_likelihood(rv: Tensor, terms: LogDensities) -> bool:
    return set(terms.involving[rv.name]) - {rv.name} == {terms.reading.likelihood.name}


def _enters_only_as(parameter: str, rv: Tensor, terms: LogDensities) -> bool:
    rest = [tensor for name, tensor in terms.reading.parameters.items() if name != parameter]
    elsewhere = any(tensor is rv or rv.name in terms.parents(tensor) for tensor in rest)
    return _enters_only_likelihood(rv, terms) and not elsewhere


def is_basis(rv: Tensor, terms: LogDensities) -> bool:
    """Whether a field is a learnt basis and nothing else, and acts station by station."""
    own = rv is terms.reading.learnt_field and terms.reading.family.noise.white
    return own and _enters_only_as("basis", rv, terms)


def is_coefficients(rv: Tensor, terms: LogDensities) -> bool:
    """Whether a variable with an elementwise prior is the coefficients and nothing else."""
    own = terms.reading.coefficients
    if own is None or own.rv is not rv or rv.owner.op.ndim_supp != 0:
        return False
    return _enters_only_as("coefficients", rv, terms)


def is_local_field(rv: Tensor, terms: LogDensities) -> bool:
    """Whether a field's value at a station affects that station's likelihood and nothing else."""
    reading = terms.reading
    if not (is_field(rv) and reading.family.noise.white and _enters_only_likelihood(rv, terms)):
        return False
    # What the expressions could not follow may mix the stations.
    names = [e.name for e in reading.structure.expressions() if isinstance(e, Draws | Covariates)]
    opaque = [reading.recorded[n][0] if n in reading.recorded else terms.model[n] for n in names]
    return not any(tensor is rv or rv.name in terms.parents(tensor) for tensor in opaque)
