"""Welch's and Wilcoxon's statistics, within blocks. Scores are as in `linear`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdrx_backends import Array, HostArray, Namespace, Outputs, Primitives

from .blocks import Blocks
from .linear import HasPValue, Linear, margin
from .regression import Features, Move, Regression
from .statistic import Design, regression_of

#: A group has no variance of its own if it has fewer degrees of freedom than this.
_NO_DF = 0.01


@dataclass(frozen=True)
class Welch(Linear):
    """The slope of the regression on blocks and group, with a variance for each group.

    With x the group's indicator less its block's mean, the slope's variance is Σ σ²x²/(Σ x²)². A
    group's σ² is its residual sum of squares over Σ (1 − leverage). In one block, that is Welch's
    t.
    """

    compares = "two groups"
    name = "welch"
    takes_covariates = False

    def value(self, design: Design, prepared: Features, score: Array) -> Array:
        model, xp, (z, present) = regression_of(design), design.xp, prepared
        second = design.labels[:, None]
        x = model.centred(second * present, present)
        s, xx = model.sum(x * z), model.sum(x * x)
        free = present * (1 - 1 / model.blocks.sizes(present)) - x * x / xx
        residuals = z - x * (s / xx)
        error: Array | float = 0.0
        for group in (1 - second, second):
            df = model.sum(group * free)
            variance = xp.where(df > _NO_DF, model.squares(group * residuals) / df, xp.nan)
            error = error + variance * model.sum(group * x * x)
        return s / xp.sqrt(error)

    def scorer(self, design: Design, move: Move) -> Callable[[Features], Array]:
        model, xp, second = regression_of(design), design.xp, move(design.labels)
        fused = model.ops.elementwise
        if _is_plain(model):
            # With s the sum of z over the second group, t² ∝ s²/(q − c·s²), which rises with s²/q.
            a1, a0, c = _weights(design)
            for_s, for_q = xp.sqrt(c) * second, a0 + (a1 - a0) * second
            return lambda x: fused(_signed_square_over, for_s @ x.z, for_q @ (x.z * x.z))
        block_sums = self._sums_with_gaps(model, second) if model.gaps else self._sums(design, move)

        def score(x: Features) -> Array:
            u, *of_design = block_sums(x)
            free = model.free_values(x.present) - 1
            sums = second @ x.z, u, second @ (x.z * x.z)
            return fused(_welch, *sums, *of_design, free, xp.zeros_like(free) + model.df)

        return score

    def lowest_tie(self, design: Design, score: Array) -> Array:
        """Unequal groups magnify rounding."""
        model, xp, n1 = regression_of(design), design.xp, design.xp.sum(design.labels)
        imbalance = xp.maximum(n1, model.n - n1) / xp.minimum(n1, model.n - n1)
        return self.score_at(model, self._root(model, score) - margin(model) * imbalance)

    def _is_root(self, model: Regression) -> bool:
        return False

    def _nu(self, design: Design) -> Array | int:
        model, n1 = regression_of(design), design.xp.sum(design.labels)
        if not _is_plain(model):
            return model.df
        return (1 / n1 + 1 / (model.n - n1)) ** 2 / _weights(design)[2]

    def _sums(self, design: Design, move: Move) -> Callable[[Features], Outputs]:
        """Over the second group, the sums of x·z, x, x², and 1 − 1/(the block's size)."""
        model, second = regression_of(design), design.labels[:, None]
        present = model.presence(second)
        x = second * model.centred(second, present)
        free = second * (1 - 1 / model.blocks.sizes(present))
        moved, fixed = move(x[:, 0]), [model.sum(y) for y in (x, x * x, free)]
        return lambda features: (moved @ features.z, *fixed)

    def _sums_with_gaps(self, model: Regression, second: Array) -> Callable[[Features], Outputs]:
        def of_block(second: Array, z: Array, present: Array) -> Outputs:
            n1, n = second @ present, model.xp.maximum(model.sum(present), 1.0)
            x = 1 - n1 / n
            return x * (second @ z), n1 * x, n1 * x * x, n1 * (1 - 1 / n)

        return lambda features: model.blocks.total(of_block, [second], list(features))


def _is_plain(model: Regression) -> bool:
    return not model.gaps and model.blocks.n == 1


def _weights(design: Design) -> Outputs:
    n, n1 = design.labels.shape[0], design.xp.sum(design.labels)
    a1, a0 = (1 / (size * (size - 1)) for size in (n1, n - n1))
    return a1, a0, a1 / n1 + a0 / (n - n1)


@dataclass(frozen=True)
class Wilcoxon(HasPValue):
    """The rank sum as a z-score, whose r is z/√(n − 1).

    Ranks are taken within each block, and weighted by 1/(its size + 1): van Elteren (1960).
    """

    compares = "two groups"
    name = "wilcoxon"
    takes_covariates = False

    def prepare(self, design: Design, data: Array) -> Features:
        model = regression_of(design)
        return self._standardised(model, model.features(self._weighted_ranks(model, data)))

    def without_effects(self, model: Regression, features: Features) -> Features:
        return self._standardised(model, model.without_effects(features))

    def value(self, design: Design, prepared: Features, score: Array) -> Array:
        s, variance = self._observed(regression_of(design), prepared)
        return s / design.xp.sqrt(variance)

    def scorer(self, design: Design, move: Move) -> Callable[[Features], Array]:
        model, xp = regression_of(design), design.xp
        if not model.gaps:
            return super().scorer(design, move)
        moved = move(model.effects[0])

        def of_block(x: Array, z: Array, present: Array) -> Outputs:
            n = xp.maximum(model.sum(present), 1.0)
            xx = (x * x) @ present - (x @ present) ** 2 / n
            return (
                xp.where(xx > model.no_pivot, xx, 0.0) * model.sum(z * z) / xp.maximum(n - 1, 1.0),
            )

        def score(features: Features) -> Array:
            s, (variance,) = moved @ features.z, model.blocks.total(of_block, [moved], [*features])
            return xp.abs(s) * s / (_if_positive(model, variance) * (model.n - 1))

        return score

    def critical_values(self, df: HostArray, k: int, tail: HostArray) -> HostArray:
        from scipy import special

        return np.asarray(-special.ndtri(tail) + 0 * df)

    def root_at(self, model: Regression, t: Array) -> Array:
        return t / math.sqrt(model.n - 1)

    def both_tails(self, model: Regression, value: Array, df: Array) -> Array:
        return 2 * model.ops.special("ndtr", -model.xp.abs(value))

    def _from_root(self, design: Design, r: Array) -> Array:
        return r * math.sqrt(regression_of(design).n - 1)

    def _weighted_ranks(self, model: Regression, data: Array) -> Array:
        blocks: Blocks = model.blocks
        xp, ranks = model.xp, _ranks(model.ops, data)
        if blocks.n == 1:
            return ranks
        if blocks.n * model.n * model.eps > 1:
            raise ValueError("wilcoxon needs 64-bit floats for so many samples and strata")
        apart = xp.astype(blocks.codes, model.dtype)[:, None] * 2 * model.n
        return _ranks(model.ops, ranks + apart) / (blocks.sizes(model.presence(data)) + 1)

    def _standardised(self, model: Regression, features: Features) -> Features:
        """Without gaps the variance is the same under every relabelling, so it can go into z."""
        if model.gaps:
            return features
        variance = self._observed(model, features)[1]
        return features._replace(z=features.z / model.xp.sqrt(variance * (model.n - 1)))

    def _observed(self, model: Regression, features: Features) -> Outputs:
        """The weighted sum of ranks, and its variance over the relabellings."""
        xp, (z, present) = model.xp, features
        x = model.centred(model.effects[0][:, None] * present, present)
        each = model.blocks.sums(x * x) / xp.maximum(model.blocks.sizes(present) - 1, 1.0)
        return model.sum(x * z), _if_positive(model, model.sum(each * z * z))


def _if_positive(model: Regression, variance: Array) -> Array:
    return model.xp.where(variance * model.n > model.no_pivot, variance, model.xp.nan)


def _ranks(ops: Primitives, y: Array) -> Array:
    """Ranks among the samples, with ties at their mean. Twice a rank serves as well."""
    xp, rows = ops.xp, ops.contiguous(ops.xp.moveaxis(y, -1, -2))
    balance = ops.search(ops.sort(rows), rows) - ops.search(ops.sort(-rows), -rows)
    return xp.where(y == y, xp.astype(xp.moveaxis(balance, -1, -2), y.dtype), xp.nan)


def _signed_square_over(xp: Namespace, s: Array, q: Array) -> Array:
    return xp.abs(s) * s / q


def _welch(
    xp: Namespace,
    s: Array,
    u: Array,
    q: Array,
    xx: Array,
    xx1: Array,
    df1: Array,
    df: Array,
    nu: Array,
) -> Array:
    """From the second group's sums of z, x·z, z², x, x² and 1 − 1/size, and the residual `df`."""
    slope, xx0, df1 = s / xx, xx - xx1, df1 - xx1 / xx
    squares1 = q - slope * (2 * u - slope * xx1)
    squares0 = 1 - q - slope * (2 * (s - u) - slope * xx0)
    error = squares1 / df1 * xx1 + squares0 / (df - df1) * xx0
    score = xp.abs(s) * s / (s * s + nu * xp.maximum(error, 0.0))
    return xp.where((df1 > _NO_DF) & (df - df1 > _NO_DF), score, math.nan)
