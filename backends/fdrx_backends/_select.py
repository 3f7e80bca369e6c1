"""Find the backend for an array or a name, importing its library only when it is needed."""

from collections.abc import Iterator
from functools import cache
from importlib import import_module

import array_api_compat as compat
import numpy as np

from . import numpy as numpy_backend
from .portable import Array, Backend

NAMES = ("numpy", "jax", "cupy")
_EXTRAS = {"jax": "'jax'", "cupy": "'cuda12' or 'cuda13'"}


def backend_of(x: Array, passes: int = 1) -> Backend:
    """The backend that computes on `x` where it lives, for a job of so many passes over it."""
    if isinstance(x, np.ndarray | np.generic):
        return numpy_backend.for_size(x.size * passes)
    if compat.is_jax_array(x):
        return _load("jax")
    if compat.is_cupy_array(x):
        return _load("cupy")
    if compat.is_dask_array(x):
        return _load("dask")
    if compat.is_torch_array(x):
        return _load("torch")
    return Backend(compat.array_namespace(x))


def backend_named(name: str) -> Backend:
    """The backend called `name`, or an error that says why it cannot run here."""
    if name not in NAMES:
        raise ValueError(f"unknown backend {name!r}; choose one of {', '.join(NAMES)}")
    try:
        return _load(name)
    except ImportError as error:
        raise ImportError(
            f"backend {name!r} cannot be imported ({error}); "
            f"install fdrx with the extra {_EXTRAS[name]}"
        ) from error


def describe_backends() -> Iterator[tuple[str, str]]:
    """Each backend's name, with its devices and the paths in use, or why it is unavailable."""
    for name in NAMES:
        try:
            yield name, backend_named(name).describe()
        except (ImportError, RuntimeError) as error:
            yield name, f"unavailable: {error}"


@cache
def _load(name: str) -> Backend:
    backend: Backend = import_module(f"{__package__}.{name}").load()
    return backend
