"""How the larger compiled kernels are built: from small steps that allocate nothing. It needs Numba.

Numba counts the references to every array that a function is given, which would cost more than such a step
does. Its option `_nrt=False` turns that off, together with all allocation.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, extending

_njit: Any = numba.njit
_intrinsic: Any = extending.intrinsic

inlined = _njit(
    _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy"
)
"""Compiles a step, which only compiled code can call."""
entry_point = _njit(_nrt=False, cache=True, nogil=True)
"""Compiles the function that Python calls, together with all its steps, and caches the result on disk."""


@_intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Have the processor start to load `array[index]`, and go on without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = context.make_array(array)(context, builder, arguments[0])
        place = builder.gep(rows.data, [context.cast(builder, arguments[1], index, types.intp)])
        address, number = builder.bitcast(place, cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(3), number(1)])  # For reading, all caches, data.

    return types.void(array, index), generate
