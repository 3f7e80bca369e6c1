"""Kernels that work along sorted rows. A key holds a value and its column in 64 bits."""

import numpy as np

from ...aliases import Array
from .compiler import eight, inlined, kernel, prefetch, use_wide_vectors


@inlined
def _fetch(row: Array, column: int) -> Array:
    value = row[np.uint64(column)]
    return value if value < np.inf else row.dtype.type(np.inf)


@kernel
def unpack(x: Array, mask: int, keys: Array, ordered: Array, needed_next: Array) -> int:
    """Reduce sorted keys to their columns and fetch the values; count those out of order."""
    descents = 0
    for i in range(keys.shape[0]):
        row, order, out, previous = x[i], keys[i], ordered[i], x.dtype.type(-np.inf)
        for j in range(order.size):
            order[j] &= mask
        for j in range(order.size // 8):
            prefetch(row, row.size + 8 * j)
            prefetch(needed_next, 8 * j)
            columns, values = eight(order, 8 * j), out[8 * j :]
            for lane in range(8):
                values[lane] = value = _fetch(row, columns[lane])
                descents, previous = descents + (value < previous), value
        for j in range(order.size // 8 * 8, order.size):
            out[j] = value = _fetch(row, order[j])
            descents, previous = descents + (value < previous), value
    return descents


@kernel
def repair(ordered: Array, order: Array) -> bool:
    """Order by insertion the values that differ only in the bits their keys dropped.

    Returns False, with the work unfinished, if there are too many for that to be quick.
    """
    for i in range(ordered.shape[0]):
        values, columns = ordered[i], order[i]
        budget = 8 * values.size
        for j in range(values.size - 1):
            if values[j + 1] < values[j]:
                value, column, k = values[j + 1], columns[j + 1], j + 1
                while k > 0 and value < values[k - 1]:
                    values[k], columns[k] = values[k - 1], columns[k - 1]
                    k -= 1
                values[k], columns[k] = value, column
                budget -= j + 1 - k
                if budget < 0:
                    return False
    return True


@kernel
def running(x: Array, lowest_from_right: bool, out: Array) -> None:
    """The running maximum from the left, or the running minimum from the right."""
    last = x.shape[1] - 1
    for i in range(x.shape[0]):
        row, target = x[i], out[i]
        best = row[last if lowest_from_right else 0]
        for step in range(row.size):
            j = np.uint64(last - step if lowest_from_right else step)
            best = min(best, row[j]) if lowest_from_right else max(best, row[j])
            target[j] = best


@kernel
def ratios(ordered: Array, first: int, scales: Array, caps: Array) -> None:
    """Replace each sorted value by its ratio, at most 1. A missing value stays +inf."""
    use_wide_vectors()
    real = ordered.dtype.type
    for i in range(ordered.shape[0]):
        row, scale, cap = ordered[i], scales[i], caps[i]
        for j in range(row.size):
            value = row[j]
            ratio = value * scale / real(first + j + 1)
            ratio = ratio if (value <= cap) & (ratio <= 1) else real(1)
            row[j] = abs(value) if (value == 0) | (value == np.inf) else ratio


@kernel
def deal(x: Array, positions: Array, out: Array) -> None:
    """out[positions] = x."""
    for j in range(x.size // 8):
        targets, values = eight(positions, 8 * j), x[8 * j :]
        for lane in range(8):
            out[np.uint64(targets[lane])] = values[lane]
    for j in range(x.size // 8 * 8, x.size):
        out[positions[j]] = x[j]


@kernel
def scatter_minima(values: Array, order: Array, out: Array) -> None:
    """Write the least of each value and all later ones in the column that `order` names."""
    missing, m = values.dtype.type(np.nan), values.shape[1]
    for i in range(values.shape[0]):
        row, columns, target, lowest = values[i], order[i], out[i], values.dtype.type(1)
        for j in range(m - 1, m // 8 * 8 - 1, -1):
            lowest = row[j] if row[j] < lowest else lowest
            target[columns[j]] = missing if row[j] > 1 else lowest
        for j in range(m // 8 - 1, -1, -1):
            places, own = eight(columns, 8 * j), eight(row, 8 * j)
            for lane in range(7, -1, -1):
                lowest = own[lane] if own[lane] < lowest else lowest
                target[np.uint64(places[lane])] = missing if own[lane] > 1 else lowest


@kernel
def stepped(
    levels: Array,
    ordered: Array,
    order: Array,
    n: Array,
    top: float,
    up: bool,
    own: Array,
    out: Array,
) -> None:
    for i in range(ordered.shape[0]):
        given, values, columns, target = levels[i], ordered[i], order[i], out[i]
        for j in range(n[i], values.size):
            target[columns[j]] = np.nan
        highest = out.dtype.type(-np.inf)
        for j in range(n[i]):
            level = given[j] if given[j] <= top else top
            highest = level if up or level > highest else highest
            own[j] = highest
        lowest, shared, following = top, top, out.dtype.type(np.inf)
        for back in range(n[i]):
            k = np.uint64(n[i] - 1 - back)
            lowest = own[k] if own[k] < lowest else lowest
            shared = lowest if values[k] < following else shared
            own[k], following = shared, values[k]
        deal(own[: n[i]], columns, target)


@kernel
def take(x: Array, indices: Array, out: Array) -> bool:
    """Returns whether every index was in range."""
    width = np.uint64(x.shape[1])
    for i in range(x.shape[0]):
        row, places, target = x[i], indices[i], out[i]
        for j in range(places.size):
            if np.uint64(places[j]) >= width:
                return False
            target[j] = row[np.uint64(places[j])]
    return True


@kernel
def _count_up_to(row: Array, limit: float, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if row[np.uint64(middle)] <= limit else (low, middle)
    return low


@kernel
def search(ordered: Array, limits: Array, table: Array, out: Array) -> None:
    """Bisection, from a table of equal cells between a row's least and greatest finite values."""
    cells = table.size - 2
    for i in range(ordered.shape[0]):
        row, wanted, target = ordered[i], limits[i], out[i]
        low = np.float64(row[0])
        high = np.float64(row[max(_count_up_to(row, 1e300, 0, row.size) - 1, 0)])
        scale = cells / (high - low) if 1e-300 < high - low < np.inf else 0.0
        table[0], table[cells + 1] = 0, row.size
        for cell in range(1, cells + 1):
            table[cell] = (
                _count_up_to(row, low + cell / scale, table[cell - 1], row.size) if scale else 0
            )
        for j in range(wanted.size):
            place = (wanted[j] - low) * scale
            cell = int(min(place, cells)) if place > 0 else 0
            start, stop = table[cell], table[cell + 1]
            # Rounding can put a limit in the cell beside its own.
            start = start if start == 0 or row[start - 1] <= wanted[j] else 0
            stop = stop if stop == row.size or row[stop] > wanted[j] else row.size
            target[j] = _count_up_to(row, wanted[j], start, stop)


@kernel
def finish_rows(
    x: Array, mask: int, keys: Array, first: int, lines: Array, values: Array, out: Array
) -> int:
    """From sorted keys to lowest ratios, a row at a time so that it stays in cache.

    Returns how many rows were done before `repair` gave up. `out` may be `x`.
    """
    for i in range(x.shape[0]):
        order = keys[i : i + 1]
        if unpack(x[i : i + 1], mask, order, values, out[i]) and not repair(values, order):
            return i
        ratios(values, first, lines[0][i:], lines[1][i:])
        scatter_minima(values, order, out[i : i + 1])
    return len(x)
