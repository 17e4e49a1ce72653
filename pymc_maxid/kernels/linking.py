"""Calls from compiled code by name, to our own kernels and to SciPy's routines.

Numba would otherwise link a kernel into every compiled model and optimise it all over again, and
could not cache a caller that holds a routine's address.
"""

import zlib
from functools import cache
from typing import Any

import llvmlite.binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic


def from_cython(module: str, name: str, signature: Any) -> types.ExternalFunction:
    """A routine of a Cython module, for compiled code to call."""
    symbol = f"pymc_maxid_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(module, name))
    return types.ExternalFunction(symbol, signature)


@cache
def linked(kernel: Any, arguments: tuple[types.Type, ...]) -> Any:
    """A function for compiled code, which calls `kernel` on a tuple of these types.

    Callers that come from a disk cache need the name too, so this must run before they load.
    """
    kernel.compile(arguments)
    compiled = kernel.overloads[arguments]
    result = compiled.signature.return_type
    symbol = f"{kernel.__module__}.{kernel.__qualname__}.{zlib.crc32(str(arguments).encode())}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(result, arguments)
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        given = cgutils.unpack_tuple(builder, values[0])
        status, value = convention.call_function(builder, function, result, arguments, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(_: Any, given: Any) -> Any:
        # Kernels never write to their inputs, so a read-only array passes for a writable one.
        own = [t.copy(readonly=False) if isinstance(t, types.Array) else t for t in given]
        return (result(given), emit) if tuple(own) == arguments else None

    return call
