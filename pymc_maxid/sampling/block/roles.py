"""Which of a model's variables each walk can take."""

from pymc_maxid.blocks.structure import read_structure, walk
from pymc_maxid.distributions.field import FieldRV
from pymc_maxid.distributions.graphs import unaliased
from pymc_maxid.ops.base import Tensor
from pymc_maxid.sampling.block.state import Terms


def is_scalar(rv: Tensor, terms: Terms) -> bool:
    return rv.ndim == 0 and rv.dtype.startswith("float")


def _enters_only_max_id(rv: Tensor, terms: Terms) -> bool:
    others = set(terms.involving[rv.name]) - {rv.name}
    return terms.family == "max-id" and others == {terms.observed.name}


def is_coefficients(rv: Tensor, terms: Terms) -> bool:
    if not _enters_only_max_id(rv, terms) or rv.owner.op.ndim_supp != 0:
        return False
    rest = [tensor for name, tensor in terms.parameters.items() if name != "coefficients"]
    elsewhere = any(tensor is rv or rv.name in terms.parents(tensor) for tensor in rest)
    return unaliased(terms.parameters["coefficients"]) is rv and not elsewhere


def is_local_field(rv: Tensor, terms: Terms) -> bool:
    """Whether a field's value at a station affects that station's likelihood and nothing else."""
    if not isinstance(rv.owner.op, FieldRV) or not _enters_only_max_id(rv, terms):
        return False
    structure, unnamed = read_structure(terms.model)
    parts = [part for whole in structure["parameters"].values() for part in walk(whole)]
    opaque = [part["name"] for part in parts if part["kind"] == "draws"]
    tensors = [unnamed[name][0] if name in unnamed else terms.model[name] for name in opaque]
    return not any(rv.name in terms.parents(tensor) for tensor in tensors)
