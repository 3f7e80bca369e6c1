"""Switches that hold for the whole process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

#: Whether the compiled kernels may be used, by NumPy or by the backends that borrow them.
kernels = True
_host_callbacks: bool | None = None


@contextmanager
def without_kernels() -> Iterator[None]:
    """Inside, NumPy takes its plain path, and JAX and PyTorch use only their own operations."""
    global kernels
    previous, kernels = kernels, False
    try:
        yield
    finally:
        kernels = previous


def set_host_callbacks(allowed: bool | None) -> bool | None:
    """Say whether compiled programs may call the host, or None; return the previous setting."""
    global _host_callbacks
    previous, _host_callbacks = _host_callbacks, allowed
    return previous


def host_callbacks() -> bool:
    if _host_callbacks is not None:
        return _host_callbacks
    if (setting := os.environ.get("FDRX_HOST_CALLBACKS") or "1") not in ("0", "1"):
        raise ValueError(f"FDRX_HOST_CALLBACKS must be 0 or 1, not {setting!r}")
    return setting == "1"
