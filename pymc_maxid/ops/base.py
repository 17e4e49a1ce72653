"""What every Op shares: type checks, shapes, and the call into its kernel."""

import zlib
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numba import types
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, ancestors, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.rewriting.basic import register_specialize

from pymc_maxid.kernels.jit import source_key
from pymc_maxid.kernels.linking import linked

type Tensor = Any


class KernelOp(Op):
    """An Op that calls one kernel, in Python and in the Numba back end alike.

    Attributes
    ----------
    kernel
        Takes C-contiguous arrays and plain scalars.
    ranks
        The name and number of dimensions of each input, in the kernel's order.
    integers
        The types of the inputs that are not float64.
    results
        The name of each of the kernel's results, in order, and the input whose shape it has.
    gradient
        The Op that gives the gradient, if another does.
    """

    __props__ = ()
    kernel: ClassVar[Any]
    ranks: ClassVar[dict[str, int]]
    integers: ClassVar[dict[str, str]] = {}
    results: ClassVar[dict[str, str]]
    gradient: ClassVar["KernelOp | None"] = None

    def make_node(self, *inputs: Any) -> Apply:
        tensors = {}
        for (name, rank), given in zip(self.ranks.items(), inputs, strict=True):
            tensor = pt.as_tensor_variable(given)
            dtype = self.integers.get(name, "float64")
            if tensor.ndim != rank or not np.can_cast(tensor.dtype, dtype, "same_kind"):
                raise TypeError(
                    f"{name} must be {dtype} with {rank} dimension(s), "
                    f"but it is {tensor.dtype} with {tensor.ndim}."
                )
            tensors[name] = tensor.astype(dtype)
        outputs = [tensors[name].type() for name in self.results.values()]
        return Apply(self, list(tensors.values()), outputs)

    @classmethod
    def kernel_types(cls) -> tuple[types.Type, ...]:
        """Numba's types of the kernel's arguments."""
        scalars = (getattr(types, cls.integers.get(name, "float64")) for name in cls.ranks)
        pairs = zip(scalars, cls.ranks.values(), strict=True)
        return tuple(types.Array(scalar, rank, "C") if rank else scalar for scalar, rank in pairs)

    def named(self, *inputs: Any) -> dict[str, Tensor]:
        """The outputs, by name."""
        return dict(zip(self.results, self(*inputs, return_list=True), strict=True))

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        arguments = [np.require(x, None, ["C", "W"]) if x.ndim else x.item() for x in inputs]
        results = type(self).kernel(*arguments)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = np.asarray(result)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        by_name = dict(zip(self.ranks, shapes, strict=True))
        return [by_name[name] for name in self.results.values()]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        raise _first_derivatives_only(self)

    def _with_fixed_rest(self, gradients: list[Tensor], inputs: Sequence[Tensor]) -> list[Tensor]:
        """Complete the gradients of the leading inputs: the others only describe the problem."""
        rest = range(len(gradients), len(inputs))
        return gradients + [grad_not_implemented(self, i, inputs[i]) for i in rest]


def _first_derivatives_only(op: Op) -> NotImplementedError:
    return NotImplementedError(
        f"{op} has first derivatives only, so this model has no Hessian. For a Gaussian "
        "approximation of the margins, use mx.fit with sampler='laplace'."
    )


class SlopeOp(KernelOp):
    """A scalar or elementwise value, followed by its derivatives in the leading inputs."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            raise _first_derivatives_only(self)
        return self._with_fixed_rest([cotangents[0] * slope for slope in outputs[1:]], inputs)

    def elementwise(self, *inputs: Any) -> Tensor:
        """The value, for inputs of any shapes that broadcast."""
        arrays = pt.broadcast_arrays(*map(pt.as_tensor_variable, inputs))
        value = self(*(array.ravel() for array in arrays))[0].reshape(arrays[0].shape)
        return pt.specify_shape(value, arrays[0].type.shape)


class PairedOp(KernelOp):
    """Values whose gradient another Op gives.

    Attributes
    ----------
    gradient
        Takes the same inputs and then a weight for each value. Gives the values again, and then
        the gradient of their weighted sum in the leading inputs.
    """

    gradient: ClassVar[KernelOp]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        weights = [
            pt.zeros((1,) * output.ndim) if isinstance(c.type, DisconnectedType) else c
            for output, c in zip(outputs, cotangents, strict=True)
        ]
        return self._with_fixed_rest(self.gradient(*inputs, *weights)[len(outputs) :], inputs)


@register_specialize
@node_rewriter([PairedOp])
def take_values_from_gradient_pass(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """Run one kernel when a graph holds both the values and their gradient."""
    count = len(node.inputs)
    for other, _ in fgraph.clients[node.inputs[0]]:
        if (
            other.op == node.op.gradient
            and other.inputs[:count] == node.inputs
            # Under a copula, the weights themselves follow from the values.
            and set(node.outputs).isdisjoint(ancestors(other.inputs[count:]))
        ):
            return other.outputs[: len(node.outputs)]
    return None


@register_funcify_default_op_cache_key(KernelOp)
def _to_numba(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, int]:
    kernel = type(op).kernel
    arguments = [
        f"np.ascontiguousarray({name})" if rank else f"{name}.item()"
        for name, rank in op.ranks.items()
    ]
    outputs = [f"np.asarray(results[{place}])" for place in range(len(op.results))]
    source = (
        f"def call_kernel({', '.join(op.ranks)}):\n"
        f"    results = kernel(({', '.join(arguments)},))\n"
        f"    return {', '.join(outputs) if len(outputs) > 1 else 'results'}\n"
    )
    scope = {"kernel": linked(kernel, op.kernel_types()), "np": np}
    exec(source, scope)
    function = numba_njit(scope["call_kernel"])
    # PyTensor's own key covers neither the kernel's code nor this wrapper.
    code = sum(source_key(called.__module__) for called in (kernel, linked))
    return function, zlib.crc32(source.encode()) + code
