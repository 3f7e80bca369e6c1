"""Weights that are learned from a covariate."""

import math
from dataclasses import dataclass
from typing import Any

from fdrx_backends import Array
from fdrx_backends.trees import derived

from .._core import exact, settings, stream
from .._core.family import Family
from .._core.faults import Status
from .._core.rows import Rows, rows_of
from .._core.types import Seed
from ._base import Guarantee, Procedure
from ._bin_weights import bin_weights, total
from ._linear import BH

_MOST_BINS = 20
#: Where the p-values can be censored, besides τ.
_CUTS = (0.0625, 0.125, 0.25)


@dataclass(frozen=True)
class IHW(Procedure):
    """Independent hypothesis weighting, with censoring: Ignatiadis and Huber (2021).

    The tests are cut into bins by the side data `covariate`, and into folds at random. A fold's
    weights come from the other folds: each bin's share of p-values below a cut, shrunk towards
    equal weights. None is 0. Then `BH` runs on p/w.

    The proof allows no rejection above the cut. It lies between 1/16 and τ, as low as it can
    without getting in the way of BH at a level up to 0.25. A p-value above it is adjusted to 1.

    Parameters
    ----------
    n_bins
        The number of bins of equal size; by default √m/8, from 2 to 20. If the covariate has no
        more distinct values than that, or by default 20, each is a bin. NaN is a bin of its own.
    n_folds
        The number of folds.
    tau
        The highest cut. The p-values above it estimate π0.
    adaptive
        Whether to scale a fold's weights by its own estimate of π0, as `Storey` does, wherever the
        other folds show that this gains.
    seed
        The folds go by the seed and the rank of the covariate. So the order of the tests matters
        only among those whose covariates are equal.
    folds
        The name of side data that gives each test's fold, from 0 to `n_folds` − 1, in their place.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Informative(2000, pi0=0.8, effect=3.0)
    >>> p, x = model.draw().p, model.draw_side("covariate")
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.IHW(), covariate=x).n_rejected)
    333
    """

    n_bins: int | None = None
    n_folds: int = 5
    tau: float = 0.5
    adaptive: bool = True
    seed: Seed = 0
    folds: str | None = None

    honours = ("log",)
    guarantee = Guarantee(
        "FDR", "independent", "finite", "Ignatiadis and Huber 2021",
        "It needs a covariate that is independent of the p-value when the null is true. If all "
        "tests share a factor, pass `adaptive=False`, or see `fdrx.empirical_null`.",
    )  # fmt: skip

    def __post_init__(self) -> None:
        settings.store(
            self,
            n_bins=None
            if self.n_bins is None
            else settings.integer("n_bins", self.n_bins, 1, 1000),
            n_folds=settings.integer("n_folds", self.n_folds, 2, 100),
            tau=settings.traceable("tau", self.tau, 0, 1),
            adaptive=settings.flag("adaptive", self.adaptive),
            seed=stream.as_seed(self.seed),
        )
        if not isinstance(self.folds, str | None):
            raise TypeError("folds must be the name of side data, as in side={'fold': ...}")

    @derived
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
            xp, one = rows.xp, 0.0 if rows.log else 1.0
            w, cut = self._weights(rows)
            q = xp.minimum(rows.values - xp.log(w) if rows.log else rows.p / w, one)
            q = xp.where(rows.p > rows.widen(cut), one, q)
            return rows.with_values(q, rows.log), xp.where(rows.m > 0, rows.size / rows.sum(w), 1.0)

        return rows.once(("weights", id(self)), compute)

    def _weights(self, rows: Rows) -> tuple[Array, Array]:
        """Each test's weight, and each family's cut. Tables have the shape (..., folds, bins)."""
        xp, bins = rows.xp, (self.n_bins or _MOST_BINS) + 1
        cuts = [xp.minimum(rows.real(x), rows.real(self.tau)) for x in (*_CUTS, 1.0)]
        cell = self._cells(rows, bins)
        *below, n = _counts(rows, cell, cuts, (self.n_folds, bins))
        *others_below, others = (xp.sum(x, axis=-2, keepdims=True) - x for x in (*below, n))

        cut, small = _lowest_cut(xp, cuts, others_below, others)
        w = bin_weights(xp, rows.real(rows.ops.arange(0, bins, cell)), others, small, cut)
        scale = total(xp, w * n)
        if self.adaptive:
            heaviest = xp.max(xp.where(n > 0, w, 0.0), axis=-1, keepdims=True)
            storey = (heaviest + total(xp, w * (n - below[-1]))) / self._width
            # Where nearly all tests are null, Storey's estimate would only add noise.
            expected = _most_above(xp, others_below[-1], others) * scale + heaviest
            scale = xp.where(expected < self._width * scale, storey, scale)
        w = w * total(xp, n) / xp.where(scale > 0, scale, 1.0)
        flat = xp.reshape(w, (*rows.p.shape[:-1], self.n_folds * bins))
        return rows.take(flat, cell), xp.min(cut, axis=-2)

    def _cells(self, rows: Rows, bins: int) -> Array:
        """Each test's place in the table of folds and bins."""
        xp, ops, given = rows.xp, rows.ops, rows.side["covariate"]
        if not xp.isdtype(given.dtype, ("bool", "integral", "real floating")):
            raise TypeError(f"covariate must hold numbers, not {given.dtype}; code its categories")
        # Tests without a covariate come first, and missing tests last.
        x, huge = rows.real(given), float(xp.finfo(rows.p.dtype).max)
        x = xp.where(x == x, xp.minimum(xp.maximum(x, -huge), huge), -math.inf)
        x = xp.where(rows.p == rows.p, x, math.inf)
        order = ops.stable_order(x)
        ranked = self._bins(rows, ops.take(x, order))
        if self.folds is None:
            return ops.unsort(self._drawn_folds(rows) * bins + ranked, order)
        return self._given_folds(rows, rows.side[self.folds]) * bins + ops.unsort(ranked, order)

    def _drawn_folds(self, rows: Rows) -> Array:
        xp, ops = rows.xp, rows.ops
        # A substream that no model uses, or a study's folds would follow its p-values.
        key = stream.subkey(ops, ops.asarray(stream.key_of(self.seed), rows.p), 1 << 30)
        u = ops.uniform(key, ops.arange(0, 1, key), rows.width, xp.float32)[0, :]
        return xp.minimum(xp.astype(u * self.n_folds, rows.m.dtype), self.n_folds - 1)

    def _given_folds(self, rows: Rows, given: Array) -> Array:
        xp, folds = rows.xp, rows.real(given)
        valid = (folds >= 0) & (folds < self.n_folds) & (folds == xp.floor(folds))
        invalid = xp.any((rows.p == rows.p) & ~valid, axis=-1, keepdims=True)
        rows.faults.append((Status.BAD_FOLD, invalid))
        return xp.astype(xp.where(valid, folds, 0.0), rows.m.dtype)

    def _bins(self, rows: Rows, ordered: Array) -> Array:
        """The bin of each sorted covariate, from 1; or 0 if it is not finite."""
        xp, ops, most = rows.xp, rows.ops, self.n_bins or _MOST_BINS
        known = xp.isfinite(ordered)
        rises = ordered[..., 1:] > ordered[..., :-1]
        first = known & xp.concat([known[..., :1], rises], axis=-1)
        by_value = xp.cumulative_sum(xp.astype(first, rows.m.dtype), axis=-1)

        start = ops.running_max(xp.where(first, rows.rank - 1, 0)) - ops.total(ordered == -math.inf)
        usual = xp.minimum(xp.maximum(xp.floor(xp.sqrt(rows.size) / 8), 2.0), float(most))
        width = rows.real(xp.maximum(ops.total(known), 1))
        by_rank = xp.astype((rows.real(start) + 0.5) * (self.n_bins or usual) / width, start.dtype)
        bins = xp.where(ops.total(first) <= most, by_value, xp.minimum(by_rank + 1, most))
        return xp.where(known, bins, 0)


def _counts(rows: Rows, cell: Array, cuts: list[Array], table: tuple[int, int]) -> list[Array]:
    """Tables of the p-values at or below each of the ascending cuts, and then of them all."""
    xp, steps = rows.xp, len(cuts) + 1
    codes = rows.real(cell * steps)
    for cut in cuts:
        codes = codes + rows.real(rows.p > rows.widen(cut))
    limits = rows.real(rows.ops.arange(-1, math.prod(table) * steps, cell))
    running = rows.with_values(xp.where(rows.p == rows.p, codes, xp.nan)).count_exactly(limits)
    counts = xp.reshape(running[..., 1:] - running[..., :-1], (*cell.shape[:-1], *table, steps))
    below = rows.real(xp.cumulative_sum(counts, axis=-1))
    return [below[..., j] for j in range(steps)]


def _lowest_cut(xp: Any, cuts: list[Array], below: list[Array], n: Array) -> tuple[Array, Array]:
    """Each fold's cut, and the counts at or below it. A lower one shows effects more clearly.

    BH at the level α rejects nothing above α times the share of p-values at or below a cut. The
    cut steps down while that allows for α = ¼. No step looks at a p-value below the cut that it
    leaves, so lowering a rejected p-value changes no weight, which is what the proof needs.
    """
    size = total(xp, n)
    cut, small, going = cuts[-1], below[-1], size > 0
    for lower, fewer in zip(cuts[-2::-1], below[-2::-1], strict=True):
        going = going & (total(xp, small) + 1 <= 4 * lower * size)
        cut, small = xp.where(going, lower, cut), xp.where(going, fewer, small)
    return cut, small


def _most_above(xp: Any, below: Array, n: Array) -> Array:
    """The share of p-values above a point, plus two of its largest standard errors."""
    size = xp.maximum(total(xp, n), 1.0)
    return 1 - total(xp, below) / size + 1 / xp.sqrt(size)
