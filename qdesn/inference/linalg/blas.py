"""SciPy's BLAS and LAPACK inside cached kernels, and control of their threads."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from threadpoolctl import ThreadpoolController

# Kernels refer to the routines by name: an address would not outlive the process in the cache.
for _module, _routines in {
    "blas": ("dgemv", "dsymv", "dsyrk", "dtrsv"),
    "lapack": ("dpotrf", "dpotrs"),
}.items():
    for _routine in _routines:
        _address = get_cython_function_address(f"scipy.linalg.cython_{_module}", _routine)
        binding.add_symbol(f"qdesn_{_routine}", _address)

# Below this many operations in a Gram product, threads cost more than they save.
_THREADED_FROM = 2e8


def _fortran(typing_context: Any, routine: Any, arguments: Any) -> Any:
    """In a kernel, `fortran("dpotrf", (LOWER, n, matrix, n, info))` calls that routine.

    Scalars go by reference, integers as 32 bits. Arrays must be contiguous, and Fortran sees the
    transpose of a C-ordered one.
    """
    if not isinstance(routine, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                target = types.int32 if isinstance(kind, types.Integer) else types.float64
                scalar = context.cast(builder, value, kind, target)
                pointer = cgutils.alloca_once_value(builder, scalar)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        name = f"qdesn_{routine.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), pointers)
        return context.get_dummy_value()

    return types.none(routine, arguments), generate


fortran: Any = intrinsic(prefer_literal=True)(_fortran)

# Option letters, passed as integers whose first byte is the letter.
LOWER = ord("L")
PLAIN = ord("N")
TRANSPOSED = ord("T")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """The number of threads that BLAS may use now, which also bounds parallel chains."""
    return min((library["num_threads"] for library in _libraries().info()), default=1)


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread."""
    return _libraries().limit(limits=1)


def threads_for(rows: int, columns: int) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread if a design is too small to gain from more."""
    return one_thread() if rows * columns**2 < _THREADED_FROM else nullcontext()
