import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from pymc_maxid.model.graph.variables import _INTERPRETED


@pytest.mark.parametrize("op", [pt.softplus, pt.log1mexp], ids=["softplus", "log1mexp"])
def test_the_array_formulas_give_pytensors_own_values(op):
    x, sizes = pt.vector(), np.r_[0.0, np.geomspace(1e-300, 1e3, 500), 0.69, 0.7, np.inf, np.nan]
    own, ours = (pytensor.function([x], op(x), m) for m in (Mode("py", None), _INTERPRETED))
    assert op not in [node.op for node in ours.maker.fgraph.apply_nodes]
    np.testing.assert_allclose(ours(np.r_[sizes, -sizes]), own(np.r_[sizes, -sizes]), rtol=1e-15)
