"""How kernels are compiled, and the few machine operations that Numba does not spell."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache on disk if anywhere is writable.

    Kernels allocate nothing, so reference counting (`_nrt`) is off and slicing a row is free.
    """
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)  # noqa: SLF001 (Numba has no public way)
    return cast(F, compiled)


def inlined(function: F) -> F:
    """A helper that is copied into the kernels that call it, so that their loops vectorise."""
    return cast(F, numba.njit(inline="always")(function))


def address_of(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def call(builder: Any, name: str, arguments: list[Any], result: Any = None) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result or ir.VoidType(), [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _prefetch(typing_context: Any, x: Any, i: Any) -> Any:
    """Ask for x[i] to be brought into cache. It is only a hint, so `i` may be out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(address_of(context, builder, x, *arguments), cgutils.voidptr_t)
        hints = [ir.IntType(32)(n) for n in (0, 3, 1)]  # To read, soon, as data.
        call(builder, "llvm.prefetch.p0", [address, *hints])
        return context.get_dummy_value()

    return types.none(x, types.int64), generate


def _float_bits(typing_context: Any, x: Any) -> Any:
    """The bits of a float64, as an int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


def _from_bits(typing_context: Any, bits: Any) -> Any:
    """The float64 that has the bits of an int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), generate


def _use_wide_vectors(typing_context: Any) -> Any:
    """Let the calling kernel use 512-bit vectors, which LLVM avoids unless it is asked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


use_wide_vectors = intrinsic(_use_wide_vectors)
prefetch = intrinsic(_prefetch)
float_bits = intrinsic(_float_bits)
from_bits = intrinsic(_from_bits)


@inlined
def eight(x: Any, j: int) -> tuple[Any, ...]:
    """x[j : j + 8], to index stores by.

    Where the processor may not let a load pass a store of unknown address, as in many virtual
    machines, loading the indices first makes a scatter twice as fast.
    """
    y = x[j:]
    return y[0], y[1], y[2], y[3], y[4], y[5], y[6], y[7]
