"""When a compiled program may be used again.

`jax.jit` knows a static argument by equality, so it misses a change in a global or a closure that a
user's function reads, and it keeps a program for every new lambda. So it is trusted with fdrx's own
values only. A user's code is traced for each call, and compiled unless it gives a recent program.
Either way, fdrx's own models and methods are arguments, so their numbers are not constants.
"""

import hashlib
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from .. import trees
from ..aliases import NativeOutputs
from ..portable.runner import Runner
from . import recent
from .inlining import inlined
from .meshes import on_auto_axes

Program = Callable[..., NativeOutputs]
_SLOW_TO_FOLD = 1024


class _Slot(NamedTuple):
    """Where a node of the plan lies among the arguments."""

    position: int


def program(function: Program, runner: Runner, plan: Hashable) -> tuple[Program, list[Any]]:
    """`function(runner, plan, *arrays)` as a function of the plan's nodes and the arrays.

    Like a jitted function, the result reads the user's code once for each shape.
    """
    parts, structure = jax.tree.flatten(plan, is_leaf=lambda x: not isinstance(x, tuple))
    # A method that serves several levels stays one object, so that they still share its work.
    distinct = {id(x): x for x in parts if trees.is_node(x)}
    slots = {identity: _Slot(i) for i, identity in enumerate(distinct)}
    shell = structure, tuple(slots.get(id(x), x) for x in parts)
    nodes = jax.tree.map(_fresh, [trees.prepared(x) for x in distinct.values()])
    if trees.is_ours(plan):
        return partial(_run, _filled, (function, runner, shell)), nodes
    by_shape: dict[Hashable, Program] = {}

    def run(*arrays: Any) -> NativeOutputs:
        leaves, structure = jax.tree.flatten(arrays)
        shapes = tuple(map(jax.typeof, leaves))
        if shapes not in by_shape:
            whole = _of_leaves(_filled, (function, runner, shell), structure)
            by_shape[shapes] = _trace(whole, leaves)
        return by_shape[shapes](*map(_fresh, leaves))

    return run, nodes


def apply(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` as a program, in which all but JAX's arrays are constants."""
    arrays = {i: x for i, x in enumerate(arguments) if isinstance(x, jax.Array)}
    constants = tuple(None if i in arrays else x for i, x in enumerate(arguments))
    return _run(_merged, (function, constants), arrays)


def _merged(function: Callable[..., Any], constants: tuple[Any, ...], arrays: Any) -> Any:
    return function(*(arrays.get(i, x) for i, x in enumerate(constants)))


def _run(function: Callable[..., Any], constants: tuple[Hashable, ...], *arrays: Any) -> Any:
    leaves, structure = jax.tree.flatten(arrays)
    key = (function, constants, structure, *map(jax.typeof, leaves))
    if (jitted := recent.find(key)) is None:
        jitted = jax.jit(inlined()(_of_leaves(function, constants, structure)))
        recent.keep(key, jitted, jitted.trace(*leaves).jaxpr)
    return jitted(*map(_fresh, leaves))


def _of_leaves(function: Callable[..., Any], constants: Any, structure: Any) -> Program:
    def fdrx(*leaves: Any) -> Any:  # JAX's logs and profiles show this name.
        return on_auto_axes(lambda *x: function(*constants, *structure.unflatten(x)), *leaves)

    return fdrx


def _fresh(leaf: Any) -> Any:
    """JAX remembers how it converted a NumPy array, even after `enable_x64` has changed."""
    return leaf.view() if isinstance(leaf, np.ndarray) else leaf


def _filled(function: Program, runner: Runner, shell: Any, nodes: Any, *arrays: Any) -> Any:
    structure, parts = shell
    plan = structure.unflatten(nodes[x.position] if isinstance(x, _Slot) else x for x in parts)
    return function(runner, plan, *jax.tree.map(_unfolded, arrays))


def _unfolded(x: Any) -> Any:
    """If the caller's program closes over the data, XLA would take seconds to sort them itself."""
    return jax.lax.optimization_barrier(x) if np.size(x) >= _SLOW_TO_FOLD else x


def _trace(function: Program, arrays: list[Any]) -> Program:
    """What `function` computes now, as a compiled function of such arrays."""
    traced = jax.make_jaxpr(function)(*arrays)
    jaxpr, arguments = traced.jaxpr, (traced.consts, *arrays)

    def evaluate(constants: Any, *leaves: Any) -> NativeOutputs:
        return tuple(jax.core.eval_jaxpr(jaxpr, constants, *leaves))

    compiled = jax.jit(evaluate)  # With `keep_unused`, JAX 0.12 would not free the program.
    # Inside the caller's transformation, the program is the caller's to keep.
    if not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(arguments)):
        staged = compiled.trace(*arguments)
        text, whole = staged.lower().as_text(), staged.jaxpr
        # The text leaves out the arguments that are not used, and does not say which they are.
        inputs = len(traced.consts), *whole.in_avals, *dce_jaxpr(whole.jaxpr, True)[1]
        # The text only numbers the host functions that the program calls.
        settings = (equation.params for equation in recent.equations(jaxpr))
        callbacks = (x[name] for x in settings for name in ("callback", "call") if name in x)
        key = (hashlib.sha256(text.encode()).digest(), inputs, *callbacks)
        if (known := recent.find(key)) is not None:
            return partial(known, traced.consts)
        recent.keep(key, compiled, jaxpr)
    return partial(compiled, traced.consts)
