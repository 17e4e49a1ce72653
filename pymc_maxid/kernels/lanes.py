"""A Numba type for several doubles that are computed on at once.

Arithmetic and comparisons work lane by lane and mix with scalars. LLVM maps the type onto
the processor's vector registers, so speed does not hang on a loop being auto-vectorised.
Loads and stores take flat offsets into C-contiguous arrays and are not bounds-checked:
callers pad their buffers with `padded`.

There are no fast-math flags. With them, the last digits would depend on which copy of a kernel
a process happened to load, and so would a seed's draws.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pymc_maxid.kernels.jit import inline

type Vector = Any

WIDTH = 8  # one AVX-512 register; twice that spills registers and is slower


class Lanes(types.Type):
    pass


class Mask(types.Type):
    pass


_LANES, _MASK = Lanes("Lanes"), Mask("Mask")


@register_model(Lanes)
@register_model(Mask)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        element = ir.DoubleType() if isinstance(numba_type, Lanes) else ir.IntType(1)
        super().__init__(manager, numba_type, ir.VectorType(element, WIDTH))


def _spread(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if isinstance(numba_type, Lanes):
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    empty = ir.VectorType(ir.DoubleType(), WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Callable[..., Any], result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return result if _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, v, t) for v, t in pairs))

    type_callable(function)(lambda _: typer)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *operands)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _LANES, _arithmetic(_instruction))
    _define(getattr(operator, "i" + _name), _LANES, _arithmetic(_instruction))
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _MASK, _comparison(_symbol))


def _pointer(context: Any, builder: Any, array_type: Any, values: Any) -> Any:
    data = context.make_array(array_type)(context, builder, values[0]).data
    vector = ir.VectorType(ir.DoubleType(), WIDTH)
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


def _is_buffer(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read lanes from `array` from the flat position `offset` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values), align=8)

    return (_LANES(array, types.intp), emit) if _is_buffer(array) else None


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """The same value in every lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], value)

    return _LANES(value), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write lanes to `array` from the flat position `offset` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, values), align=8)

    return (types.void(array, types.intp, lanes), emit) if _is_buffer(array) else None


@intrinsic
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose lane by lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.select(
            values[0],
            _spread(context, builder, values[1], if_true),
            _spread(context, builder, values[2], if_false),
        )

    return _LANES(mask, if_true, if_false), emit


@intrinsic
def any_of(_: Any, mask: Any) -> Any:
    """Whether any lane is set."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Sum of the lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], ir.IntType(32)(i)) for i in range(WIDTH)]
        while (half := len(terms) // 2) > 0:
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    return types.float64(lanes), emit


def _call_llvm(builder: Any, function: str, *operands: Any) -> Any:
    vector = operands[0].type
    signature, name = (
        ir.FunctionType(vector, [vector] * len(operands)),
        f"llvm.{function}.v{WIDTH}f64",
    )
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _fused(builder: Any, *operands: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    return _call_llvm(builder, "fmuladd", *operands)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """The square root of each lane."""
    return x(x), lambda _, builder, __, values: _call_llvm(builder, "sqrt", *values)


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Evaluate a tuple of coefficients, lowest order first, by Horner's rule in x^2."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        square = builder.fmul(values[0], values[0])
        terms = [
            _spread(context, builder, c, types.float64)
            for c in cgutils.unpack_tuple(builder, values[1])
        ]
        even, odd = (
            reduce(lambda high, low: _fused(builder, high, square, low), reversed(part))
            for part in (terms[::2], terms[1::2])
        )
        return _fused(builder, odd, values[0], even)

    return x(x, coefficients), emit


def _on_bits(instruction: str) -> Any:
    def typer(_: Any, x: Any, operand: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            integers = ir.VectorType(ir.IntType(64), WIDTH)
            scalar = builder.bitcast(values[1], ir.DoubleType())
            right = _spread(context, builder, scalar, types.float64)
            result = getattr(builder, instruction)(
                builder.bitcast(values[0], integers), builder.bitcast(right, integers)
            )
            return builder.bitcast(result, values[0].type)

        return x(x, types.int64), emit

    return intrinsic(typer)


# Integer operations on the lanes' bit patterns.
bits_add, bits_and, bits_left, bits_right = map(_on_bits, ("add", "and_", "shl", "lshr"))


@inline
def padded(count: int) -> int:
    """Round up to a whole number of vectors."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


@inline
def add_to(array: Any, offset: int, lanes: Vector) -> None:
    store(array, offset, load(array, offset) + lanes)


@inline
def clip(x: Vector, low: Vector, high: Vector) -> Vector:
    return where(x < low, low, where(x > high, high, x))


@inline
def magnitude(x: Vector) -> Vector:
    return bits_and(x, 0x7FFFFFFFFFFFFFFF)
