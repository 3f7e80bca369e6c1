"""The first-use check: each kernel against the portable primitive, on a small input."""

from typing import Any

import numpy as np

from ..portable.primitives import Primitives
from ..threefry import key_of
from .launch import ITEMS, MAX_THREADS

PRIMITIVES = ("count", "last_crossing", "running_max", "running_min", "uniform")


def fault_in(kernels: Primitives, portable: Primitives, name: str, dtype: str) -> str | None:
    """What is wrong with the kernel for primitive `name`, if anything."""
    try:
        for width in (5, 2 * ITEMS * MAX_THREADS + 77):  # Part of a tile, and several tiles.
            arguments = _arguments(kernels, name, dtype, width)
            results = (getattr(ops, name)(*arguments) for ops in (kernels, portable))
            for got, wanted in zip(
                *(x if isinstance(x, tuple) else (x,) for x in results), strict=True
            ):
                if not np.array_equal(portable.to_numpy(got), portable.to_numpy(wanted)):
                    return "disagrees with the portable primitive"
    except Exception as error:  # NVRTC, the driver and CuPy each have errors of their own.
        return f"did not compile or run ({type(error).__name__}: {error})"
    return None


def _arguments(ops: Primitives, name: str, dtype: str, width: int) -> tuple[Any, ...]:
    rng, move = np.random.default_rng(0), ops.asarray
    if name == "uniform":
        return move(key_of(2**63 + 5)), move(np.array([0, 7, 2**31 - 1])), width, np.dtype(dtype)
    if name.startswith("running"):
        steps = rng.integers(-9, 10, (2 * width, 3)) + np.array([0, 1, -1])  # Level, up and down.
        walk = np.cumsum(steps, axis=0).astype(dtype)
        return (move(walk).T[:, ::2],)
    # Multiples of 1/1024 tie with each other, with the limits and with the line.
    values = (np.ceil(1024 * rng.random((2 * width, 4)) ** 3) / 1024).astype(dtype)
    values[::14], values[2, :2] = np.nan, 0
    x = move(values).T[:, ::2]
    if name == "count":
        return x, move(np.tile(np.arange(0, 1, 1 / 32, dtype=dtype), (4, 1)))
    slopes, caps = np.array([[2**-14, 0, 2**-7, 0.3 / width], [1, 1, 0.5, 1]], dtype)[..., None]
    return x, move(slopes), move(caps)
