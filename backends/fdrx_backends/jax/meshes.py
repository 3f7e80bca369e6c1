"""Arrays that are sharded on a mesh.

On Explicit axes, which `jax.make_mesh` gives by default, JAX refuses to sort, gather or reshape
along a sharded axis. So fdrx computes with them as Auto axes, and leaves the sharing to XLA.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from ..aliases import Native


def on_auto_axes(function: Callable[..., Any], *arrays: Native) -> Any:
    """`function` of traced arrays. Its rows are sharded as those of the first that is sharded."""
    like = next((x for x in map(jax.typeof, arrays) if any(x.sharding.spec)), None)
    if like is None:
        return function(*arrays)
    mesh = like.sharding.mesh
    auto = mesh.update_axis_types(dict.fromkeys(mesh.explicit_axes, AxisType.Auto))
    with jax.sharding.use_abstract_mesh(auto):
        # On Auto axes this changes the arrays' types, and moves nothing.
        results = function(*jax.sharding.reshard(arrays, PartitionSpec()))
    outputs, structure = jax.tree.flatten(results)
    if not like.size:  # `jit` drops arguments that are not used, and would lose the mesh with them.
        outputs, _ = jax.lax.optimization_barrier((outputs, arrays))
    return structure.unflatten(jax.sharding.reshard(outputs, _row_shardings(outputs, like)))


@contextmanager
def none_set() -> Iterator[None]:
    """A study has a mesh of its own, which would clash with one from `jax.set_mesh`."""
    with ExitStack() as stack:
        with suppress(ValueError):  # Inside `jit` the mesh cannot change, and no study runs.
            stack.enter_context(jax.set_mesh(None))
        yield


def beside(outputs: Sequence[Native], like: Native) -> list[Native]:
    """The host's arrays, on the devices of `like`."""
    if isinstance(like.sharding, NamedSharding):
        places: Any = _row_shardings(outputs, like)
    else:
        places = like.sharding if like.committed else None
    return list(jax.device_put(list(outputs), places))


def _row_shardings(outputs: Sequence[Native], like: Native) -> list[NamedSharding]:
    """An axis of `like` counts as one of rows if every output but the scalars has its length."""
    specs = [[None] * x.ndim for x in outputs]
    for axis, (length, names) in enumerate(zip(like.shape, like.sharding.spec, strict=False)):
        if names and all(length in x.shape for x in outputs if x.ndim):
            for x, spec in zip(outputs, specs, strict=True):
                free = [i for i in range(x.ndim) if x.shape[i] == length and not spec[i]]
                if free:
                    spec[axis if axis in free else free[0]] = names
    return [NamedSharding(like.sharding.mesh, PartitionSpec(*spec)) for spec in specs]
