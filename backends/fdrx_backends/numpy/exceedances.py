"""`Primitives.exceedances` with Numba: each block is tallied while it is in cache."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from ..aliases import Array, Outputs
from .kernels import exceeding
from .primitives import with_pooled_counts

_CELLS_PER_LIMIT = 8


def exceedances(blocks: Iterable[Array], limits: Array, absolute: bool) -> Outputs:
    m = limits.shape[-1]
    rows = limits.reshape(-1, m)
    padded = np.concatenate([rows, np.full((len(rows), 3), np.nan, rows.dtype)], axis=1)
    tables = np.empty((len(rows), _CELLS_PER_LIMIT * m + 8), np.int32)
    rulers = np.empty((len(rows), 3), np.float32)
    counts = np.zeros((len(rows), 4, m + 1), np.int64)
    for arguments in zip(padded, tables, rulers, strict=True):
        exceeding.rule(*arguments)
    first, highest = 0, np.empty((len(rows), 0), rows.dtype)
    # An empty block comes first, so that none is used up if the kernel is not ready.
    for block in chain([np.empty((len(rows), 0, 0))], blocks):
        matrices = np.ascontiguousarray(block, rows.dtype).reshape(len(rows), *block.shape[-2:])
        highest = highest if first else np.full(matrices.shape[:2], -np.inf, rows.dtype)
        scratch = np.empty(block.shape[-1], rows.dtype), np.empty(block.shape[-1], np.int32)
        for i, x in enumerate(matrices):
            exceeding.tally(
                x, first, absolute, padded[i], tables[i], rulers[i], highest[i], *scratch, counts[i]
            )
        first += block.shape[-1]
    batch = limits.shape[:-1]
    return with_pooled_counts(counts).reshape(*batch, 4, m), highest.reshape(*batch, -1)
