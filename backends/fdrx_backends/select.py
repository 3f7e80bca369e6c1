"""Find the backend for an array or a name, importing its library only when it is needed."""

from collections.abc import Iterator
from functools import lru_cache
from importlib import import_module

import array_api_compat as compat
import numpy as np

from .aliases import Namespace
from .numpy import chunked
from .numpy import runner as numpy_runner
from .portable.primitives import Primitives
from .portable.runner import Runner

NAMES = ("numpy", "jax", "cupy", "torch")
_REMEDIES = {
    "jax": "fdrx with the extra 'jax'",
    "cupy": "fdrx with the extra 'cuda12' or 'cuda13'",
    "torch": "PyTorch",
}


def runner_of(x: object) -> Runner:
    """What runs work on `x` where it lives."""
    if isinstance(x, (np.ndarray, np.generic)):
        return numpy_runner.load()
    if isinstance(x, chunked.ChunkedRow):
        return Runner(chunked.ChunkPrimitives())
    if compat.is_jax_array(x):
        return _load("jax")
    if compat.is_cupy_array(x):
        return _load("cupy")
    if compat.is_dask_array(x):
        return _load("dask")
    if compat.is_torch_array(x):
        return _load("torch")
    return _portable(compat.array_namespace(x))


def primitives_of(x: object) -> Primitives:
    """The primitives that compute on `x` where it lives."""
    return runner_of(x).ops


def runner_named(name: str) -> Runner:
    """The runner of the backend called `name`, or an error that says why it cannot run here."""
    if name not in NAMES:
        raise ValueError(f"unknown backend {name!r}; choose one of {', '.join(NAMES)}")
    try:
        return numpy_runner.load() if name == "numpy" else _load(name)
    except ImportError as error:
        raise ImportError(
            f"backend {name!r} cannot be imported ({error}); install {_REMEDIES[name]}"
        ) from error


def describe_backends() -> Iterator[tuple[str, str]]:
    """Each backend's name, with its devices and the paths in use, or why it is unavailable."""
    for name in NAMES:
        try:
            yield name, runner_named(name).describe()
        except (ImportError, RuntimeError) as error:
            yield name, f"unavailable: {error}"


@lru_cache
def _load(name: str) -> Runner:
    runner: Runner = import_module(f"{__package__}.{name}.runner").load()
    return runner


@lru_cache
def _portable(xp: Namespace) -> Runner:
    return Runner(Primitives(xp))
