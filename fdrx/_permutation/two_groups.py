"""Welch's and Wilcoxon's statistics, within blocks. Scores are as in `statistics`."""

import math
from collections.abc import Callable

from fdrx_backends import Array, Namespace, Outputs, Primitives

from .blocks import Blocks
from .statistics import Features, Move, Statistic

#: A group has no variance of its own if it has fewer degrees of freedom than this.
_NO_DF = 0.01


class Welch(Statistic):
    """The slope of the regression on blocks and group, with a variance for each group.

    With x the group's indicator less its block's mean, the slope's variance is Σ σ²x²/(Σ x²)². A
    group's σ² is its residual sum of squares over Σ (1 − leverage). In one block, that is Welch's
    t. The one column of `effects` marks the second group.
    """

    def value(self, features: Features) -> Array:
        xp, (z, present), second = self.xp, features, self.effects[0][:, None]
        x = self.centred(second * present, present)
        s, xx = self.sum(x * z), self.sum(x * x)
        free = present * (1 - 1 / self.blocks.sizes(present)) - x * x / xx
        residuals = z - x * (s / xx)
        error: Array | float = 0.0
        for group in (1 - second, second):
            df = self.sum(group * free)
            variance = xp.where(df > _NO_DF, self.squares(group * residuals) / df, xp.nan)
            error = error + variance * self.sum(group * x * x)
        return s / xp.sqrt(error)

    def scorer(self, move: Move, sign: int) -> Callable[[Features], Array]:
        xp, second, fused = self.xp, move(self.effects[0]), self.ops.elementwise
        if self._is_plain:
            # With s the sum of z over the second group, t² ∝ s²/(q − c·s²), which rises with s²/q.
            a1, a0, c = self._weights()
            for_s, for_q = sign * xp.sqrt(c) * second, a0 + (a1 - a0) * second
            return lambda x: fused(_signed_square_over, for_s @ x.z, for_q @ (x.z * x.z))
        block_sums = self._sums_with_gaps(second) if self.gaps else self._sums(move)

        def score(x: Features) -> Array:
            u, *of_design = block_sums(x)
            free = self.free_values(x.present) - 1
            sums = (sign * second) @ x.z, sign * u, second @ (x.z * x.z)
            return fused(_welch, *sums, *of_design, free, xp.zeros_like(free) + self.df)

        return score

    def nu(self) -> Array | int:
        if not self._is_plain:
            return self.df
        n1 = self.xp.sum(self.effects[0])
        return (1 / n1 + 1 / (self.n - n1)) ** 2 / self._weights()[2]

    @property
    def _is_plain(self) -> bool:
        return not self.gaps and self.blocks.n == 1

    def _weights(self) -> Outputs:
        n1 = self.xp.sum(self.effects[0])
        a1, a0 = (1 / (n * (n - 1)) for n in (n1, self.n - n1))
        return a1, a0, a1 / n1 + a0 / (self.n - n1)

    def _sums(self, move: Move) -> Callable[[Features], Outputs]:
        """Over the second group, the sums of x·z, x, x², and 1 − 1/(the block's size)."""
        second = self.effects[0][:, None]
        present = self.presence(second)
        x = second * self.centred(second, present)
        free = second * (1 - 1 / self.blocks.sizes(present))
        moved, fixed = move(x[:, 0]), [self.sum(y) for y in (x, x * x, free)]
        return lambda features: (moved @ features.z, *fixed)

    def _sums_with_gaps(self, second: Array) -> Callable[[Features], Outputs]:
        def of_block(second: Array, z: Array, present: Array) -> Outputs:
            n1, n = second @ present, self.xp.maximum(self.sum(present), 1.0)
            x = 1 - n1 / n
            return x * (second @ z), n1 * x, n1 * x * x, n1 * (1 - 1 / n)

        return lambda features: self.blocks.total(of_block, [second], list(features))


class Wilcoxon(Statistic):
    """The rank sum as a z-score, whose r is z/√(n − 1).

    Ranks are taken within each block, and weighted by 1/(its size + 1): van Elteren (1960).
    """

    def response(self, data: Array) -> Array:
        blocks: Blocks = self.blocks
        xp, ranks = self.xp, _ranks(self.ops, data)
        if blocks.n == 1:
            return ranks
        if blocks.n * self.n * self.eps > 1:
            raise ValueError("wilcoxon needs 64-bit floats for so many samples and strata")
        ranks = _ranks(self.ops, ranks + xp.astype(blocks.codes, self.dtype)[:, None] * 2 * self.n)
        return ranks / (blocks.sizes(self.presence(data)) + 1)

    def scaled(self, y: Array, present: Array) -> Features:
        z, present = features = super().scaled(y, present)
        if self.gaps:
            return features
        # The variance is the same under every relabelling, so it can go into z.
        return Features(z / self.xp.sqrt(self._observed(features)[1] * (self.n - 1)), present)

    def value(self, features: Features) -> Array:
        s, variance = self._observed(features)
        return s / self.xp.sqrt(variance)

    def from_root(self, r: Array) -> Array:
        return r * math.sqrt(self.n - 1)

    def root_at(self, t: Array) -> Array:
        return t / math.sqrt(self.n - 1)

    def scorer(self, move: Move, sign: int) -> Callable[[Features], Array]:
        if not self.gaps:
            return super().scorer(move, sign)
        xp, moved = self.xp, sign * move(self.effects[0])

        def of_block(x: Array, z: Array, present: Array) -> Outputs:
            n = xp.maximum(self.sum(present), 1.0)
            xx = (x * x) @ present - (x @ present) ** 2 / n
            return (
                xp.where(xx > self.no_pivot, xx, 0.0) * self.sum(z * z) / xp.maximum(n - 1, 1.0),
            )

        def score(features: Features) -> Array:
            s, (variance,) = moved @ features.z, self.blocks.total(of_block, [moved], [*features])
            return xp.abs(s) * s / (self._if_positive(variance) * (self.n - 1))

        return score

    def _observed(self, features: Features) -> Outputs:
        """The weighted sum of ranks, and its variance over the relabellings."""
        xp, (z, present) = self.xp, features
        x = self.centred(self.effects[0][:, None] * present, present)
        each = self.blocks.sums(x * x) / xp.maximum(self.blocks.sizes(present) - 1, 1.0)
        return self.sum(x * z), self._if_positive(self.sum(each * z * z))

    def _if_positive(self, variance: Array) -> Array:
        return self.xp.where(variance * self.n > self.no_pivot, variance, self.xp.nan)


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
