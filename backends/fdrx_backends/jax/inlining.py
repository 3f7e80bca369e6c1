"""Tracing that leaves nothing behind.

The functions of `jax.numpy` are jitted, and JAX remembers a trace of each for every shape, without
limit: about a megabyte for each shape of a call. With `jit` disabled it traces straight through
them. That would also unroll loops, so those are set apart.
"""

from collections.abc import Callable
from typing import Any

import jax


def inlined() -> Any:
    """A context or decorator for tracing fdrx's own code, whose loops all go through `rolled`."""
    return jax.disable_jit(True)


def rolled(loop: Callable[..., Any], *arguments: Any) -> Any:
    """`loop(*arguments)`, for a loop of `jax.lax`. Its body is inlined if its caller is."""
    as_here = jax.disable_jit(jax.config.jax_disable_jit)
    with jax.disable_jit(False):
        return loop(*(as_here(x) if callable(x) else x for x in arguments))
