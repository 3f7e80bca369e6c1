"""The first-use check: each kernel against the portable primitive, on a small input.

That runs on NumPy, since on the device it would compile dozens of CuPy's own kernels.
"""

from typing import Any

import numpy as np

from ..numpy.primitives import NumpyPrimitives
from ..portable.primitives import Primitives
from ..threefry import key_of
from . import launch
from .fused import Kernels

#: Each primitive that has kernels, and the types that it is used with.
PRIMITIVES: dict[str, tuple[str, ...]] = dict.fromkeys(
    (
        "count_and_check", "count", "largest_at_most", "last_crossing", "marked_crossing", "sort",
        "sort_with_order", "bh_adjustment", "running_max", "running_min", "ar1_filter", "uniform",
        "exceedances",
    ),
    ("float32", "float64"),
)  # fmt: skip
PRIMITIVES |= {"count_resampled": ("float64",), "exact_sums": ("float64",), "histogram": ("int64",)}


class _Reference(NumpyPrimitives):
    def sort_with_order(self, x: Any) -> tuple[Any, Any]:
        """The kernel serves `stable_order` too, so its ties must come in order."""
        return self.sort(x), self.stable_order(x)


def fault_in(kernels: Kernels, name: str, dtype: str, is_long: bool) -> str | None:
    """What is wrong with primitive `name`, if anything. A lack of memory is raised.

    A crossing of long rows takes many more kernels, so it is not checked until one `is_long`.
    """
    # Rows for a warp, for several turns of a block, and for several blocks or all shared memory.
    widths = [5, launch.ITEMS * launch.MAX_THREADS + 77, launch.SHORT_ROW + 77]
    if name.startswith("sort"):
        longest = kernels.longest_sorted(np.dtype(dtype).itemsize)
        widths[-1:] = longest, longest + 77
    for width in widths if is_long else widths[:2]:
        wanted = _results(_Reference(), name, dtype, width)
        try:
            got = _results(kernels, name, dtype, width)
        except Exception as error:  # NVRTC, the driver and CuPy each have errors of their own.
            if is_out_of_memory(error):
                raise
            return f"did not compile or run ({type(error).__name__}: {error})"
        # Results must be equal, except the AR(1) filter's, whose sums are in another order.
        if not agree(got, wanted, 1000 * np.finfo(dtype).eps if name == "ar1_filter" else 0):
            return "disagrees with the portable primitive"
    return None


def agree(got: list[Any], wanted: list[Any], margin: Any) -> bool:
    pairs = zip(got, wanted, strict=True)
    return all(np.allclose(a, b, rtol=0, atol=margin, equal_nan=True) for a, b in pairs)


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or "out of memory" in str(error).lower()


def _results(ops: Primitives, name: str, dtype: str, width: int) -> list[Any]:
    result = getattr(ops, name)(*_on_device(ops, name, dtype, width))
    return [ops.to_numpy(x) for x in (result if isinstance(result, tuple) else (result,))]


def _on_device(ops: Primitives, name: str, dtype: str, width: int) -> tuple[Any, ...]:
    arguments = _arguments(name, dtype, width, lambda x: ops.asarray(x.T.copy()).T)
    return tuple(ops.asarray(x) if isinstance(x, np.ndarray) else x for x in arguments)


def _arguments(name: str, dtype: str, width: int, strided: Any) -> tuple[Any, ...]:
    rng, counter = np.random.default_rng(0), (key_of(2**63 + 5), np.array([7, 2**31 - 1]))
    if name == "uniform":
        return *counter, width, np.dtype(dtype)
    if name == "count_resampled":
        sizes = np.array([[2 * width], [width]])
        return *counter, sizes, 2 * width, sizes * np.array([0, 1, 3]) // 3
    if name == "exceedances":
        scores = rng.integers(-40, 9, (2, 17 if width < 9 else 2, width)) * np.linspace(0, 1, width)
        scores[..., ::7] = np.nan
        limits = np.sort(rng.integers(0, 50, (2, width)))
        return [strided(scores.round().astype(dtype))], limits.astype(dtype), True
    if name == "exact_sums":
        return strided(rng.normal(size=(3, width)) * np.array([[1e-15], [1], [1e12]])), 2
    if name == "histogram":
        return strided(rng.integers(0, 101, (3, width))), 101
    if name == "ar1_filter":
        return strided(rng.normal(size=(2, width)).astype(dtype)), -31 / 32, 0.25
    if name.startswith("running"):
        # One walk has no drift, one rises and one falls.
        steps = rng.integers(-9, 10, (3, width)) + np.array([[0], [1], [-1]])
        return (strided(np.cumsum(steps, axis=1).astype(dtype)),)
    # Multiples of 1/1024 tie with each other, with the limits and with the line.
    values = (np.ceil(1024 * rng.random((4, width)) ** 3) / 1024).astype(dtype)
    values[:, ::7], values[:2, 1], values[3] = np.nan, 0, values[3] / 2
    slopes, caps = np.array([[2**-14, 0, 2**-7, 0.3 / width], [1, 1, 0.5, 1]], dtype)[..., None]
    others = {
        "count_and_check": (2**-12, 0.5),
        "count": (np.tile(np.arange(11, dtype=dtype) / 32, (4, 1)),),
        "largest_at_most": (caps / 2,),
        "marked_crossing": (slopes, caps),
        "last_crossing": (np.hstack([slopes, slopes[::-1]]), np.hstack([caps, caps])),
        "bh_adjustment": (caps * width, caps),
    }
    return strided(values), *others.get(name, ())
