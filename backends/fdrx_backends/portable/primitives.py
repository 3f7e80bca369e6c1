"""Every primitive in plain Array API code: the definition, and the fallback.

Primitives work along the last axis of a batch of shape (..., m). A value that belongs to a whole
row has shape (..., 1). NaN is a missing value: it is never counted, and it sorts last.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import threefry
from ..aliases import Array, Outputs
from . import hulls
from .lines import for_each_line
from .ordering import Ordering

# With more thresholds than this, one sort is cheaper than a pass for each.
FEW_THRESHOLDS = 48


class Primitives(Ordering):
    """The primitives, for any library that follows the Array API standard."""

    #: How many columns `exceedances` takes best in a block; None for all of them.
    block_width: int | None = None

    # Counting

    def total(self, mask: Array) -> Array:
        """The number of true values in each row."""
        dtype = self.default_dtype("indexing", mask)
        return self.xp.sum(self.xp.astype(mask, self.xp.int8), axis=-1, keepdims=True, dtype=dtype)

    def first_outside(self, x: Array, low: float, high: float, nan: bool) -> tuple[Any, Any]:
        """The index and value, on the host, of the first that is out of bounds, or else NaN."""
        values = self.to_numpy(x)
        wrong = np.isnan(values) if nan else (values < low) | (values > high)
        index = np.unravel_index(np.argmax(wrong), values.shape)
        return index, values[index]

    def count_and_check(self, x: Array, low: float, high: float) -> tuple[Array, Array]:
        """How many values each row has, and whether any lies outside [low, high]."""
        outside = self.xp.any((x < low) | (x > high), axis=-1, keepdims=True)
        return self.total(x == x), outside

    def at_most(self, x: Array, limit: Array) -> Array:
        """Which values are at or below their row's `limit`."""
        return x <= limit

    def count(self, x: Array, limits: Array) -> Array:
        """How many values are at or below each of the row's finite `limits`, shape (..., n)."""
        n = limits.shape[-1]
        if not 0 < n <= FEW_THRESHOLDS:
            return self.search(self.sort(x), limits)
        return self.xp.concat([self.total(x <= limits[..., j : j + 1]) for j in range(n)], axis=-1)

    def largest(self, x: Array, chosen: Array) -> Array:
        """The largest chosen value of each row, or -inf."""
        return self.xp.max(self.xp.where(chosen, x, -math.inf), axis=-1, keepdims=True)

    def largest_at_most(self, x: Array, limit: Array) -> Array:
        """The largest value that is at most its row's `limit`, or -inf."""
        return self.largest(x, x <= limit)

    def last_crossing(self, x: Array, slopes: Array, caps: Array) -> tuple[Array, Array]:
        """The last k whose kth smallest value is at most min(slope·k, cap), and that value.

        They are 0 and -inf if there is none. Caps are finite and slopes are not negative. Several
        lines may lie along the last axis, and each result has a column for each.
        """
        xp, ordered, rank = self.xp, self.sort(x), self.arange(1, x.shape[-1] + 1, x)

        def cross(slope: Array, cap: Array) -> Outputs:
            under = ordered <= xp.minimum(slope * xp.astype(rank, x.dtype), cap)
            value = self.largest(ordered, under)
            return self.total(ordered <= value), value

        return for_each_line(self, cross, slopes, caps)

    def largest_under_line(self, x: Array, slope: Array, cap: Array, k: Array) -> Array:
        """The value of a crossing, for a backend that has found its k without sorting."""
        limit = self.xp.minimum(slope * self.xp.astype(k, x.dtype), cap)
        return self.largest_at_most(x, self.xp.where(k > 0, limit, -math.inf))

    def marked_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array, Array]:
        """`last_crossing`, and which values are at most the one that it finds."""
        count, value = self.last_crossing(x, slope, cap)
        return count, value, self.at_most(x, value)

    def exceedances(self, blocks: Iterable[Array], limits: Array, absolute: bool) -> Outputs:
        """Four counts, (..., 4, m), for a matrix (..., n, m) that comes in blocks of its columns.

        The `limits`, (..., m), ascend. For each column, the counts are of the rows that have a
        value there; of those whose value reaches its limit; of those where that value or an earlier
        one does; and of all the values of the matrix that do. With `absolute`, signs are dropped.
        After the counts comes each row's maximum, (..., n), or -inf.
        """
        xp, parts = self.xp, list(blocks)
        x = parts[0] if len(parts) == 1 else xp.concat(parts, axis=-1)
        x, bounds = xp.abs(x) if absolute else x, limits[..., None, :]
        highest = self.running_max(xp.where(x == x, x, -math.inf))
        masks = x == x, x >= bounds, highest >= bounds
        counts = [self.total(xp.moveaxis(mask, -1, -2))[..., 0] for mask in masks]
        pooled = self.search(self.sort(xp.reshape(-x, (*x.shape[:-2], -1))), -limits)
        pooled = xp.minimum(pooled, xp.sum(counts[0], axis=-1, keepdims=True))
        return xp.stack([*counts, pooled], axis=-2), highest[..., -1]

    # Totals, in int64

    def histogram(self, x: Array, n: int) -> Array:
        """How often each row has each of the integers below `n`. It has no others."""
        xp = self.xp
        limits = xp.broadcast_to(self.arange(-1, n, x), (*x.shape[:-1], n + 1))
        below = self.search(xp.sort(x, axis=-1), limits)
        return below[..., 1:] - below[..., :-1]

    def exact_sums(self, x: Array, places: int) -> Array:
        """The sum of each row of finite float64, in base 2³², as (..., places + 32).

        Each term is cut to so many `places` after the point. Digits come from the lowest up, and
        each is the sum of the terms' own, with their signs: nothing is carried.
        """
        xp, digits = self.xp, self.arange(0, places + 32, x)
        units = self.asarray(2.0 ** (32 * np.arange(-places, 32)), x)

        def peel(state: Outputs) -> Outputs:
            left, rest, sums = state
            unit = xp.take(units, xp.reshape(left - 1, (1,)))
            whole = xp.trunc(rest / unit)
            total = xp.sum(xp.astype(whole, xp.int64), axis=-1, keepdims=True)
            return left - 1, rest - whole * unit, xp.where(digits == left - 1, total, sums)

        needed = self.total(units <= xp.max(xp.abs(x)))[0]
        start = needed, x, xp.zeros_like(x[..., :1], dtype=xp.int64) * digits
        return self.repeat_while(lambda state: state[0] > 0, peel, start)[2]

    # Adjusting

    def monotone_adjustment(
        self, levels: Array, ordered: Array, order: Array, n: Array, top: float, up: bool
    ) -> Array:
        """Running minima from the right, or else maxima from the left, of the first `n` levels.

        They are held to `top`, and put back in the places that `order` names, with NaN for the
        others. Where `ordered` ties, all get the result of the last.
        """
        xp, counted = self.xp, self.arange(0, ordered.shape[-1], ordered) < n
        own = xp.where(counted & (levels <= top), levels, top)
        running = self.running_min(own) if up else self.running_max(own)
        following = xp.concat([ordered[..., 1:], xp.full_like(ordered[..., :1], math.inf)], axis=-1)
        running = self.running_min(xp.where(ordered < following, running, top))
        return self.unsort(xp.where(counted, running, xp.nan), order)

    def weigh(self, x: Array, weights: Array, n: Array) -> tuple[Array, Array, Array]:
        """min(x/w, 1), or 1 where w is 0, for the `unit_weights` w; and the faults of those."""
        xp = self.xp
        w, *faults = self.unit_weights(x, weights, n)
        values = xp.minimum(x / xp.where(w > 0, w, 1.0), 1.0)
        return xp.where((w > 0) | (x != x), values, 1.0), faults[0], faults[1]

    def unit_weights(self, x: Array, weights: Array, n: Array) -> tuple[Array, Array, Array]:
        """Weights with mean 1 over a row's `n` values; whether any is invalid, or all are 0."""
        xp = self.xp
        weights = xp.where(x == x, weights, 0.0)  # The weight of a missing value may be anything.
        broken = xp.any(~((weights >= 0) & (weights < math.inf)), axis=-1, keepdims=True)
        heaviest = xp.max(weights, axis=-1, keepdims=True)
        weights = weights / xp.where(heaviest > 0, heaviest, 1.0)  # So the sum cannot overflow.
        total = xp.maximum(xp.sum(weights, axis=-1, keepdims=True), 1.0)
        return weights * (xp.astype(n, x.dtype) / total), broken, heaviest == 0

    def bh_adjustment(self, x: Array, scale: Array, cap: Array) -> Array:
        """For each value, the least y·scale/rank(y) over the y from it up to `cap`; at most 1.

        Values are not negative, and zero gives zero even if `scale` is infinite.
        """
        xp = self.xp
        ordered, order = self.sort_with_order(x)
        rank = xp.astype(self.arange(1, x.shape[-1] + 1, x), x.dtype)
        eligible = ordered <= cap
        # Zeroing what is not eligible keeps infinities out of the gradient.
        ratio = xp.where(eligible, ordered, 0.0) * scale / rank
        ratio = xp.where(eligible & (ratio <= 1), ratio, xp.astype(ordered != 0, x.dtype))
        return xp.where(x == x, self.unsort(self.running_min(ratio), order), xp.nan)

    # Hulls. Each row has `n` values that ascend from 0 or more, and what follows is ignored.

    def lower_hull(self, y: Array, n: Array) -> Array:
        """Which points (j, y[j]) are corners of their lower convex hull. One on an edge may be."""
        return hulls.lower_hull(self, y, n)

    def tangents(self, y: Array, n: Array) -> Array:
        """For each c, the least y[j]/(j + 1 − c) over j ≥ c; +inf from `n` on."""
        return hulls.tangents(self, y, n, self.lower_hull)

    # Smoothing

    def polynomials(self, x: Array, coefficients: Array, low: float, scale: float) -> Array:
        """A polynomial for each piece of width 1/`scale` from `low` on, about the piece's middle.

        `coefficients` has a row for each power, from the highest, and a column for each piece.
        """
        xp, flat = self.xp, self.xp.reshape(x, (-1,))
        piece = xp.minimum(
            xp.maximum(xp.floor((flat - low) * scale), 0.0), coefficients.shape[1] - 1.0
        )
        within = (flat - ((piece + 0.5) / scale + low)) * scale
        index = xp.astype(piece, self.default_dtype("indexing", x))
        value: Array | float = 0.0
        for power in range(coefficients.shape[0]):
            value = value * within + xp.take(coefficients[power, :], index)
        return xp.reshape(value, x.shape)

    def binned(self, x: Array, n: Array, low: Array, step: Array, points: int) -> Array:
        """Each of the first `n` values, which ascend, shared between its two points on a grid."""
        xp = self.xp
        cell, share = self._on_grid(x, low, step, points)
        edges = xp.astype(self.arange(-2, points, x), x.dtype) + xp.zeros_like(low)
        below = xp.minimum(self.search(cell, edges), n)
        shares = self.take(xp.cumulative_sum(share, axis=-1, include_initial=True), below)
        counts, shares = below[..., 1:] - below[..., :-1], shares[..., 1:] - shares[..., :-1]
        return xp.astype(counts[..., 1:], x.dtype) - shares[..., 1:] + shares[..., :-1]

    def interpolated(self, x: Array, heights: Array, low: Array, step: Array) -> Array:
        """The broken line through the `heights` on a grid, at each value."""
        xp = self.xp
        cell, share = self._on_grid(x, low, step, heights.shape[-1])
        rises = xp.concat([heights[..., 1:], heights[..., -1:]], axis=-1) - heights
        index = xp.astype(cell, self.default_dtype("indexing", x))
        return self.take(heights, index) + self.take(rises, index) * share

    def _on_grid(self, x: Array, low: Array, step: Array, points: int) -> tuple[Array, Array]:
        """The point on the left of each value, and how far beyond it lies; held to the grid."""
        position = self.xp.minimum((x - low) / step, points - 1.0)
        position = self.xp.where(position >= 0, position, 0.0)
        return (cell := self.xp.floor(position)), position - cell

    def convolve(self, x: Array, kernel: Array) -> Array:
        """Entry i is the sum over j of x[j]·kernel[n − 1 + i − j], for rows of n and 2n − 1."""
        fft, n = self.xp.fft, x.shape[-1]
        full = fft.irfft(fft.rfft(x, n=2 * n) * fft.rfft(kernel, n=2 * n), n=2 * n)
        return self.xp.astype(full[..., n - 1 : 2 * n - 1], x.dtype)

    def ar1_filter(self, x: Array, factor: Array | float, gain: Array | float) -> Array:
        """y[0] = x[0], and y[i] = factor·y[i − 1] + gain·x[i], for numbers with |factor| ≤ 1."""
        xp, lag = self.xp, 1
        y = xp.concat([x[..., :1], gain * x[..., 1:]], axis=-1)
        # Double the reach, until what is left rounds away.
        while lag < y.shape[-1] and not (self.is_concrete(factor) and -1e-17 < factor < 1e-17):
            y = xp.concat([y[..., :lag], y[..., lag:] + factor * y[..., :-lag]], axis=-1)
            lag, factor = 2 * lag, factor * factor
        return y

    def running_limits(
        self, x: Array, clock: Array, gain: Array, decay: Array, terms: Array
    ) -> Array:
        """A limit for each of n values and for one more, which depends on the values that passed.

        `clock`, `gain` and `decay` have n + 1 columns, and the clock starts at 0 and rises by 0 or
        1. `terms` holds a start, a first weight and a cap. The limit of column t is

            min(cap, gain[t]·(start·decay[clock[t]] + Σ weight·decay[clock[t] − clock[s + 1]])),

        over the s < t whose value is at most its limit. All but the first have a weight of 1.
        """
        xp, column = self.xp, self.arange(0, clock.shape[-1], x)
        start, first, cap = (terms[..., i : i + 1] for i in range(3))
        decay, x = xp.broadcast_to(decay, clock.shape), xp.concat([x, x[..., :1] * xp.nan], axis=-1)

        def step(t: Any, state: Outputs) -> Outputs:
            limits, weights, weight = state
            here = xp.zeros_like(clock[..., :1]) + t
            ages = xp.maximum(self.take(clock, here) - clock, 0)
            total = xp.sum(weights * self.take(decay, ages), axis=-1, keepdims=True)
            limit = xp.minimum(self.take(gain, here) * total, cap)
            passes = self.take(x, here) <= limit
            weights = xp.where(passes & (column == t + 1), weight, weights)
            return xp.where(column == t, limit, limits), weights, xp.where(passes, 1.0, weight)

        nothing = xp.zeros_like(x)
        state: Outputs = nothing, xp.where(column == 0, start, nothing), first + nothing[..., :1]
        return self.fold(step, state, clock.shape[-1])[0]

    # Random numbers

    def uniform(self, key: Array, ids: Array, width: int, dtype: Any) -> Array:
        """Uniforms in (0, 1) of shape (ids, width), each fixed by its key, id and column."""
        high, low = threefry.words(self.xp, key, ids, self.arange(0, width, ids))
        uniforms: Array = threefry.to_uniform(self.xp, high, low, dtype)
        return uniforms

    def resample(self, key: Array, ids: Array, x: Array, m: Array, block: int) -> Array:
        """For each id, redraw the first `m` values of every row in runs of `block`; NaN after.

        The result has shape (ids, ..., width). Rows share the random words of an id.
        """
        xp, index = self.xp, self._positions(key, ids, m, x.shape[-1], block)
        drawn = self.take(xp.broadcast_to(x, index.shape), xp.where(index < m, index, 0))
        return xp.where(index < m, drawn, xp.nan)

    def count_resampled(self, key: Array, ids: Array, m: Array, width: int, heads: Array) -> Array:
        """How many values `resample`, in runs of 1, takes from the first `heads` of each row."""
        index = self._positions(key, ids, m, width, 1)
        counts = [self.total(index < heads[..., j : j + 1]) for j in range(heads.shape[-1])]
        return self.xp.concat(counts, axis=-1)

    def _positions(self, key: Array, ids: Array, m: Array, width: int, block: int) -> Array:
        """Where each value of a resample comes from; `m` for those beyond a row's end."""
        xp, n, column = self.xp, ids.shape[0], self.arange(0, width, m)
        pairs = threefry.words(xp, key, ids, self.arange(0, -(-width // (2 * block)), m))
        word = xp.take(xp.reshape(xp.stack(pairs, axis=-1), (n, -1)), column // block, axis=1)
        word = xp.reshape(word, (n, *[1] * (m.ndim - 1), width))
        starts = xp.astype(xp.maximum(m - block + 1, 1), xp.int32)
        index = xp.astype(threefry.to_index(word, starts), column.dtype) + column % block
        return xp.where(column < m, index, m)

    # Special functions. The standard has none, so SciPy computes them on the host.

    def special(self, name: str, *arguments: Array) -> Array:
        """The function `name` of scipy.special: "ndtr", "ndtri", "betainc" or "betaincinv"."""
        import scipy.special

        # In float32, SciPy's beta functions overflow on the way to a small result, and give NaN.
        like, wide = arguments[-1], np.float64 if name.startswith("beta") else None
        result = getattr(scipy.special, name)(*map(self.to_numpy, arguments), dtype=wide)
        return self.asarray(result, like, like.dtype)

    def quick(self, name: str, x: Array) -> Array:
        """The "exp" of values up to 0, "ndtr" or "ndtri", where speed beats the last bit."""
        return self.xp.exp(x) if name == "exp" else self.special(name, x)
