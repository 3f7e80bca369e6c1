"""The primitives that have CUDA kernels, and the code that launches them.

`RawKernel` checks nothing, so this code passes every size and stride as an int64, and every array
in exactly the type that its kernel expects. No launch waits for the device.
"""

from importlib.resources import files
from typing import Any

import numpy as np

from ..aliases import Array
from ..portable.primitives import FEW_THRESHOLDS, Primitives

ITEMS, MAX_THREADS, MAX_BLOCKS = 8, 256, 1 << 16
C_TYPES = {"float32": "float", "float64": "double", "int32": "int", "int64": "long long"}
COMBINATIONS = {
    "min": "((b) < (a) ? (b) : (a))",
    "max": "((b) > (a) ? (b) : (a))",
    "sum": "((a) + (b))",
}


def read(name: str) -> str:
    return (files(__package__) / "kernels" / name).read_text()


def source(file: str, dtype: str, combination: str = "sum") -> str:
    """The whole source of one kernel file, for one element type."""
    return (
        f"typedef {C_TYPES[dtype]} T;\n#define ITEMS {ITEMS}\n#define MAX_THREADS {MAX_THREADS}\n"
        f"#define MAX_LIMITS {FEW_THRESHOLDS}\n#define COMBINE(a, b) {COMBINATIONS[combination]}\n"
        + read("common.cuh")
        + read(f"{file}.cu")
    )


def _tiling(m: int) -> tuple[int, int]:
    """The threads in a block, and the tiles in a row. Short rows get small blocks."""
    threads = min(MAX_THREADS, max(32, 1 << ((m - 1) // ITEMS).bit_length()))
    return threads, -(-m // (threads * ITEMS))


def _strided(x: Array) -> tuple[Array, int, int]:
    return x, x.strides[0] // x.itemsize, x.strides[1] // x.itemsize


class Kernels(Primitives):
    """Primitives by kernel, with no safety net. Arrays must not be empty."""

    def __init__(self, xp: Any, cupy: Any) -> None:
        super().__init__(xp)
        self._cupy = cupy
        self._compiled: dict[tuple[str, ...], Any] = {}

    def _launch(self, name: str, variant: tuple[str, ...], n: int, m: int, *arguments: Any) -> None:
        if (name, *variant) not in self._compiled:
            self._compiled[name, *variant] = self._cupy.RawKernel(source(*variant), name)
        threads, tiles = _tiling(m)
        typed = tuple(np.int64(x) if type(x) is int else x for x in arguments)
        self._compiled[name, *variant]((min(n * tiles, MAX_BLOCKS),), (threads,), typed)

    def _vector(self, values: Array, shape: tuple[int, ...], dtype: Any) -> Array:
        return self._cupy.ascontiguousarray(self.xp.broadcast_to(values, shape), dtype=dtype)

    def count(self, x: Array, limits: Array) -> Array:
        xp, rows = self.xp, self.xp.reshape(x, (-1, x.shape[-1]))
        (n, m), flat = rows.shape, xp.reshape(xp.astype(limits, x.dtype), (-1, limits.shape[-1]))
        counts = xp.zeros(flat.shape, dtype=xp.int64)
        variant = ("count", x.dtype.name)
        self._launch(
            "count", variant, n, m, *_strided(rows), n, m, *_strided(flat), flat.shape[1], counts
        )
        return xp.reshape(counts, limits.shape)

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        xp, rows, per_row = self.xp, self.xp.reshape(x, (-1, x.shape[-1])), (*x.shape[:-1], 1)
        (n, m), variant = rows.shape, ("crossing", x.dtype.name)
        slope, cap = self._vector(slope, per_row, x.dtype), self._vector(cap, per_row, x.dtype)
        bins, last = xp.zeros((n, m), dtype=xp.int32), xp.zeros(per_row, dtype=xp.int32)
        self._launch("fill_bins", variant, n, m, *_strided(rows), n, m, slope, cap, bins)
        self._scan("sum", bins, bins)
        self._launch("last_reached", variant, n, m, bins, n, m, last)
        return xp.astype(last, xp.int64), self.largest_under_line(x, slope, cap, last)

    def running_max(self, x: Array) -> Array:
        return self._running("max", x, 1)

    def running_min(self, x: Array) -> Array:
        return self._running("min", x, -1)

    def _running(self, combination: str, x: Array, direction: int) -> Array:
        rows = self.xp.reshape(x, (-1, x.shape[-1]))
        out = self.xp.empty(rows.shape, dtype=x.dtype)
        self._scan(combination, rows[:, ::direction], out[:, ::direction])
        return self.xp.reshape(out, x.shape)

    def _scan(self, combination: str, rows: Array, out: Array) -> None:
        (n, m), variant = rows.shape, ("scan", rows.dtype.name, combination)
        totals = self.xp.empty((n, _tiling(m)[1]), dtype=rows.dtype)
        self._launch("scan_tiles", variant, n, m, *_strided(rows), n, m, *_strided(out), totals)
        if totals.shape[1] > 1:
            self._scan(combination, totals, totals)
            self._launch("carry", variant, n, m, totals, n, m, *_strided(out))

    def uniform(self, key: Array, ids: Array, width: int, dtype: Any) -> Array:
        xp, n = self.xp, ids.shape[0]
        out = xp.empty((n, width), dtype=dtype)
        below_one = np.nextafter(out.dtype.type(1), out.dtype.type(0))
        key, ids = self._vector(key, (2,), xp.int32), self._vector(ids, (n,), xp.int64)
        self._launch(
            "uniform", ("uniform", out.dtype.name), n, width, key, ids, n, width, below_one, out
        )
        return out
