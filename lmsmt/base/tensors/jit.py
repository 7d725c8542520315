"""How compiled kernels are built. It needs Numba.

The larger ones consist of small steps that allocate nothing.
Numba counts the references to every array that a function is given, which would cost more than such a step
does. Its option `_nrt=False` turns that off, together with all allocation.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, extending

_njit: Any = numba.njit
_intrinsic: Any = extending.intrinsic


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `njit` with these options. The result is kept on disk, if there is any place to write it."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return _njit(cache=True, **options)(function)
        except RuntimeError:  # Both the installation and the user's home are read-only.
            return _njit(**options)(function)

    return decorate


inlined = _njit(
    _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy"
)
"""Compiles a step, which only compiled code can call."""
entry_point = cached(_nrt=False, nogil=True)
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
