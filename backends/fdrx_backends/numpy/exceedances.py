"""`Primitives.exceedances` with Numba: each block is tallied while it is in cache."""

from collections.abc import Iterable

import numpy as np

from ..aliases import Array
from .kernels import exceeding

_CELLS_PER_LIMIT = 8


def exceedances(blocks: Iterable[Array], limits: Array, absolute: bool) -> Array:
    m = limits.shape[-1]
    rows = limits.reshape(-1, m)
    padded = np.concatenate([rows, np.full((len(rows), 3), np.nan, rows.dtype)], axis=1)
    tables = np.empty((len(rows), _CELLS_PER_LIMIT * m + 8), np.int32)
    rulers, counts = np.empty((len(rows), 3), np.float32), np.zeros((len(rows), 4, m + 1), np.int64)
    for arguments in zip(padded, tables, rulers, strict=True):
        exceeding.rule(*arguments)
    first, highest = 0, None
    for block in blocks:
        matrices = np.ascontiguousarray(block, rows.dtype).reshape(len(rows), *block.shape[-2:])
        highest = np.full(matrices.shape[:2], -np.inf, rows.dtype) if highest is None else highest
        scratch = np.empty(block.shape[-1], rows.dtype), np.empty(block.shape[-1], np.int32)
        for i, x in enumerate(matrices):
            exceeding.tally(
                x, first, absolute, padded[i], tables[i], rulers[i], highest[i], *scratch, counts[i]
            )
        first += block.shape[-1]
    counts[:, 3, :m] = np.cumsum(counts[:, 3, :0:-1], axis=-1)[:, ::-1]
    return counts[..., :m].reshape(*limits.shape[:-1], 4, m)
