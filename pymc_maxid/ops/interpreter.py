"""Graphs as plain sequences of NumPy calls, for functions that run once a draw or less.

A fit needs dozens of those. PyTensor's own interpreter spends longer on rewriting each graph than
on all its calls, and takes some functions one element at a time.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.scalar as ps
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import FAST_COMPILE
from pytensor.compile.rewriting import inline_ofg_node
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.graph.utils import MissingInputError
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.utils import import_func_from_string

from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import Label

# The first two are PyTensor's formulas, and agree with it to the last digit.
_ON_ARRAYS: dict[type, Callable[..., Any]] = {
    ps.Softplus: lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))),
    ps.Log1mexp: lambda x: np.where(x < np.log(0.5), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    ps.Second: lambda like, x: np.broadcast_arrays(like, x)[1].copy(),
    ps.Clip: lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    ps.Cast: lambda x: x,
}


def _elementwise(node: Apply) -> Callable[..., Any] | None:
    """NumPy's form of an elementwise node, if it has one."""
    op, dtype = node.op.scalar_op, np.dtype(node.outputs[0].dtype)
    if type(op) in _ON_ARRAYS or not getattr(op, "nfunc_spec", None):
        return _ON_ARRAYS.get(type(op))
    function = import_func_from_string(op.nfunc_spec[0])
    if isinstance(function, np.ufunc) and dtype.kind == "f":
        function = partial(function, dtype=dtype)  # or small integers would give half precision
    if len(node.inputs) == op.nfunc_spec[1]:
        return function
    return (lambda *terms: reduce(function, terms)) if isinstance(op, ps.Add | ps.Mul) else None


def _checked(logp: np.ndarray, *conditions: np.ndarray) -> list[np.ndarray]:
    return [logp if all(conditions) else np.full_like(logp, -np.inf)]


def _on_arrays(node: Apply, function: Callable[..., Any]) -> Callable[..., list[np.ndarray]]:
    """With PyTensor's type, and its refusal to stretch an axis that only happens to be 1 long."""
    dtype = np.dtype(node.outputs[0].dtype)
    unknown = [
        (number, axis)
        for number, variable in enumerate(node.inputs)
        for axis, length in enumerate(variable.type.shape)
        if length is None
    ]

    def call(*values: Any) -> list[np.ndarray]:
        result = np.asarray(function(*values), dtype)
        if any(values[number].shape[axis] != result.shape[axis] for number, axis in unknown):
            raise ValueError(
                f"Runtime broadcasting not allowed: {node.op} got the shapes "
                f"{[x.shape for x in values]}. If an axis of length 1 should stretch, mark it "
                "with pt.specify_broadcastable."
            )
        return [result]

    return call


def _function_of(node: Apply) -> Callable[..., Sequence[Any]]:
    """From the values of a node's inputs to those of its outputs."""
    if isinstance(node.op, CheckParameterValue) and node.op.can_be_replaced_by_ninf:
        return _checked
    if isinstance(node.op, Elemwise) and (function := _elementwise(node)):
        return _on_arrays(node, function)
    if isinstance(node.op, Scan):  # whose inner checks only PyMC's rewrite reaches
        alone = node.clone_with_new_inputs([variable.type() for variable in node.inputs])
        mode = FAST_COMPILE.including("local_check_parameter_to_ninf_switch")
        return pytensor.function(alone.inputs, alone.outputs, mode)
    cells = {variable: [None] for variable in (*node.inputs, *node.outputs)}
    thunk = node.op.make_thunk(node, cells, {v: [True] for v in cells}, [], impl="py")
    given, found = [cells[v] for v in node.inputs], [cells[v] for v in node.outputs]

    def perform(*values: Any) -> list[Any]:
        for cell, value in zip(given, values, strict=True):
            cell[0] = value
        thunk()
        results = [cell[0] for cell in found]
        for cell in given + found:
            cell[0] = None
        return results

    return perform


def _current(shared: SharedVariable) -> list[Any]:
    value = shared.get_value(borrow=True)
    return value.spawn(1) if isinstance(value, np.random.Generator) else [value]


class _Step(NamedTuple):
    """One call. It reads and writes places in a list of values, and frees those it reads last."""

    function: Callable[..., Sequence[Any]]
    reads: tuple[int, ...]
    writes: slice
    frees: set[int]


class _Places:
    """A place for each distinct value of a graph, and the nodes that fill them, in order."""

    def __init__(self, inputs: list[Tensor]) -> None:
        self.of = {variable: place for place, variable in enumerate(inputs)}
        self.values: list[Any] = [None] * len(inputs)
        self.sources: list[tuple[Any, tuple[int, ...], range]] = []
        self._equal: dict[Any, range] = {}

    def _new(self, key: Any, source: Any, reads: tuple[int, ...] = ()) -> range:
        if key not in self._equal:
            count = len(source.outputs) if isinstance(source, Apply) else 1
            self._equal[key] = range(len(self.values), len(self.values) + count)
            if isinstance(source, Constant):
                self.values.append(source.data)
            else:
                self.values += [None] * count
                self.sources.append((source, reads, self._equal[key]))
        return self._equal[key]

    def _place(self, variable: Tensor) -> int:
        if variable not in self.of:
            if not isinstance(variable, Constant | SharedVariable):
                raise MissingInputError(f"The graph needs {variable}, which is not an input.")
            small = isinstance(variable, Constant) and np.size(variable.data) == 1
            key = (variable.type, repr(np.ravel(variable.data).item())) if small else variable
            self.of[variable] = self._new(key, variable)[0]
        return self.of[variable]

    def add(self, outputs: list[Tensor]) -> list[int]:
        """The places of these variables."""
        for node in list(toposort(outputs, blockers=self.of)):
            reads = tuple(map(self._place, node.inputs))
            places: Sequence[int]
            if isinstance(node.op, Label):
                places = reads[:1]
            elif isinstance(node.op, OpFromGraph):  # whose own function would be compiled
                places = self.add(inline_ofg_node(node))
            else:
                places = self._new((node.op, reads), node, reads)
            for variable, place in zip(node.outputs, places, strict=True):
                self.of.setdefault(variable, place)
        return list(map(self._place, outputs))

    def steps(self, results: list[int], count: int) -> tuple[list[_Step], list[_Step]]:
        """Those that need constants only, and those that need the first `count` places or data."""
        varying = set(range(count))
        for source, reads, writes in self.sources:
            if isinstance(source, SharedVariable) or not varying.isdisjoint(reads):
                varying.update(writes)
        needed = set(results)
        each_time = self._steps_for(needed, varying)
        return self._steps_for(needed, set(range(len(self.values))) - varying), each_time

    def _steps_for(self, needed: set[int], among: set[int]) -> list[_Step]:
        """Those that fill the `needed` places `among` these. What they read becomes needed."""
        steps = []
        for source, reads, writes in reversed(self.sources):
            if writes[0] in among and not needed.isdisjoint(writes):
                shared = isinstance(source, SharedVariable)
                function = partial(_current, source) if shared else _function_of(source)
                at = slice(writes.start, writes.stop)
                steps.append(_Step(function, reads, at, set(reads) - needed))
                needed.update(reads)
        return steps[::-1]


def _run(steps: list[_Step], values: list[Any]) -> list[Any]:
    with np.errstate(all="ignore"):
        for function, reads, writes, frees in steps:
            values[writes] = function(*[values[place] for place in reads])
            for place in frees:
                values[place] = None
    return values


def interpreted(inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., list[np.ndarray]]:
    """A function of a graph that is ready at once; its Ops still call their compiled kernels.

    A log-density with an invalid parameter is minus infinity, whatever a model's `check_bounds`.
    """
    places = _Places(inputs)
    results = places.add(outputs)
    once, each_time = places.steps(results, len(inputs))
    constants = _run(once, places.values)[len(inputs) :]

    def call(*given: Any) -> list[np.ndarray]:
        checked = [variable.type.filter(x) for variable, x in zip(inputs, given, strict=True)]
        values = _run(each_time, checked + constants)
        return [np.array(values[place]) for place in results]

    return call
