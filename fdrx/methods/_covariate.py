"""Weights that are learned from a covariate."""

import math
from dataclasses import dataclass
from functools import cached_property

from fdrx_backends import Array

from .._core import exact, settings, stream
from .._core.family import Family
from .._core.faults import Status
from .._core.rows import Rows, rows_of
from ._base import Guarantee, Procedure
from ._linear import BH

_MOST_BINS = 20


@dataclass(frozen=True)
class IHW(Procedure):
    """Independent hypothesis weighting, censored at τ: Ignatiadis and Huber (2021).

    The tests are cut into bins by the side data `covariate`, and into folds at random. From the
    other folds, each bin gets Storey's estimate π of its share of nulls, and the weight (1 − π)/π.
    Then `BH` runs on p/w, and rejects no p-value above τ.

    Parameters
    ----------
    n_bins
        The number of bins of equal size; by default √m/8, from 2 to 20. If the covariate has no
        more distinct values than that, or by default 20, each is a bin. NaN is a bin of its own.
    n_folds, seed
        The folds go by the seed and a test's position, so another order gives other folds.
    folds
        The name of side data that gives each test's fold, from 0 to `n_folds` − 1, in their place.
    tau
        Only the p-values above it shape the weights, which is what the proof needs.
    adaptive
        Whether to scale each fold's weights by its own estimate of π0, as `Storey` does.
    """

    n_bins: int | None = None
    n_folds: int = 5
    tau: float = 0.5
    adaptive: bool = True
    seed: int = 0
    folds: str | None = None

    __traced__ = ("tau", "_width")
    honours = ("log",)
    guarantee = Guarantee(
        "FDR", "independent", "finite", "Ignatiadis and Huber 2021",
        "It needs a covariate that is independent of the p-value when the null is true.",
    )  # fmt: skip

    def __post_init__(self) -> None:
        settings.store(
            self,
            n_bins=None
            if self.n_bins is None
            else settings.integer("n_bins", self.n_bins, 1, 1000),
            n_folds=settings.integer("n_folds", self.n_folds, 2, 100),
            tau=settings.number("tau", self.tau, 0, 1),
            adaptive=settings.flag("adaptive", self.adaptive),
            seed=settings.seed(self.seed),
        )
        if not isinstance(self.folds, str | None):
            raise TypeError("folds must be the name of side data, as in side={'fold': ...}")

    @cached_property
    def _width(self) -> float:
        return exact.complement(self.tau)

    @property
    def needs_side(self) -> tuple[str, ...]:
        return ("covariate",) if self.folds is None else ("covariate", self.folds)

    def rejects(self, family: Family, alpha: Array) -> Array:
        return BH().rejects(self._weighted(rows_of(family))[0], alpha)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        return BH().adjusted(self._weighted(rows_of(family))[0], alpha)

    def pi0_used(self, family: Family, alpha: Array) -> Array:
        return self._weighted(rows_of(family))[1]

    def _weighted(self, rows: Rows) -> tuple[Rows, Array]:
        """The families with p/w for p, and one over their mean weight."""

        def compute() -> tuple[Rows, Array]:
            xp, small, one = rows.xp, rows.at_most(rows.p, self.tau), 0.0 if rows.log else 1.0
            w = self._weights(rows, small)
            scale = xp.where(w > 0, w, 1.0)
            q = xp.minimum(rows.values - xp.log(scale) if rows.log else rows.p / scale, one)
            q = xp.where((small & (w > 0)) | (q != q), q, one)
            return rows.with_values(q, rows.log), xp.where(rows.m > 0, rows.size / rows.sum(w), 1.0)

        return rows.once(("weights", id(self)), compute)

    def _weights(self, rows: Rows, small: Array) -> Array:
        xp, bins = rows.xp, (self.n_bins or _MOST_BINS) + 1
        cell = self._fold(rows) * bins + self._bin(rows)
        table = (*rows.p.shape[:-1], self.n_folds, bins, 2)
        codes = xp.where(rows.p == rows.p, rows.real(2 * cell) + rows.real(small), xp.nan)
        below = rows.with_values(codes).count_exactly(
            rows.real(rows.ops.arange(-1, math.prod(table[-3:]), cell))
        )
        counts = xp.reshape(rows.real(below[..., 1:] - below[..., :-1]), table)
        n, large = counts[..., 0] + counts[..., 1], counts[..., 0]

        def total(x: Array, axis: int) -> Array:
            return xp.sum(x, axis=axis, keepdims=True)

        # (1 − π)/π, where π = (1 + the other folds' large p-values)/(their tests·(1 − τ))
        odds = (total(n, -2) - n) * self._width / (1 + total(large, -2) - large) - 1
        odds = xp.where((odds > rows.slack) & (n > 0), odds, 0.0)
        w = xp.where(total(odds, -1) > 0, odds, rows.real(n > 0))
        if self.adaptive:
            scale = (xp.max(w, axis=-1, keepdims=True) + total(w * large, -1)) / self._width
        else:
            scale = total(w * n, -1)
        w = w * total(n, -1) / xp.where(scale > 0, scale, 1.0)
        return rows.take(xp.reshape(w, (*table[:-3], self.n_folds * bins)), cell)

    def _fold(self, rows: Rows) -> Array:
        xp, ops, tested = rows.xp, rows.ops, rows.p == rows.p
        if self.folds is not None:
            given = rows.real(rows.side[self.folds])
            valid = (given >= 0) & (given < self.n_folds) & (given == xp.floor(given))
            rows.faults.append((Status.BAD_FOLD, xp.any(tested & ~valid, axis=-1, keepdims=True)))
            return xp.astype(xp.where(valid, given, 0.0), rows.m.dtype)
        # A substream that no model uses, or a study's folds would follow its p-values.
        key = stream.subkey(ops, ops.asarray(stream.key_of(self.seed), rows.p), 1 << 30)
        u = ops.uniform(key, ops.arange(0, 1, key), rows.width, xp.float32)[0, :]
        drawn = xp.minimum(xp.astype(u * self.n_folds, rows.m.dtype), self.n_folds - 1)
        place = xp.cumulative_sum(xp.astype(tested, rows.m.dtype), axis=-1)  # Gaps do not count.
        return rows.take(drawn, xp.maximum(place - 1, 0))

    def _bin(self, rows: Rows) -> Array:
        xp, ops, most = rows.xp, rows.ops, self.n_bins or _MOST_BINS
        given = rows.side["covariate"]
        if not xp.isdtype(given.dtype, ("bool", "integral", "real floating")):
            raise TypeError(f"covariate must hold numbers, not {given.dtype}; code its categories")
        huge = float(xp.finfo(rows.p.dtype).max)
        x = xp.where(rows.p == rows.p, xp.minimum(rows.real(given), huge), xp.nan)
        ordered, order = ops.sort_with_order(x)
        n = ops.total(x == x)
        first = xp.concat(
            [ordered[..., :1] == ordered[..., :1], ordered[..., 1:] > ordered[..., :-1]], axis=-1
        )
        first = first & (rows.rank <= n)
        by_value = xp.cumulative_sum(xp.astype(first, n.dtype), axis=-1) - 1
        wanted = self.n_bins or xp.minimum(
            xp.maximum(xp.floor(xp.sqrt(rows.size) / 8), 2.0), float(most)
        )
        start = rows.real(ops.running_max(xp.where(first, rows.rank - 1, 0)))
        by_rank = xp.astype((start + 0.5) * wanted / rows.real(xp.maximum(n, 1)), n.dtype)
        bins = xp.where(ops.total(first) <= most, by_value, xp.minimum(by_rank, most - 1))
        return ops.unsort(xp.where(rows.rank <= n, bins, most), order)
