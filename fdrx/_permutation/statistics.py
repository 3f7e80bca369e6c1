"""The built-in statistics, for many relabellings at once, as matrix products.

Each feature is reduced to z: what the nuisance leaves of it, scaled to a sum of squares of 1. A
relabelling then gets a *score* that rises with its statistic in the same way for every feature. It
is r·|r|, where r = t/√(t² + ν) lies in [−1, 1], or r itself where one product gives that. Rounding
moves r by about the same amount everywhere, so ties are judged there.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from operator import add
from typing import Any, NamedTuple

from fdrx_backends import Array, Arrays, Primitives

#: Takes a column of the design, and gives it under each relabelling: shape (relabellings, samples).
Move = Callable[[Array], Array]

_WIDEST_MARGIN = 1e-3


class Features(NamedTuple):
    """A block of features, ready for products. Arrays are (..., samples, tests)."""

    z: Array
    #: 1 or 0 for each value, or None if no value is missing.
    present: Array


class Statistic:
    """A test of the `effects` in a linear model: t, F, correlation, and Wilcoxon's on ranks."""

    def __init__(self, ops: Primitives, name: str, design: Arrays, flips: bool, gaps: bool) -> None:
        self.ops, self.xp, self.name, self.flips, self.gaps = ops, ops.xp, name, flips, gaps
        self.effects, self.nuisance = (
            [design[x][:, j] for j in range(design[x].shape[1])] for x in ("effects", "nuisance")
        )
        self._pairs = design.get("pairs")
        self.dtype = design["effects"].dtype
        self.eps = float(self.xp.finfo(self.dtype).eps)
        self.n = design["effects"].shape[0]
        self.df = self.n - len(self.effects) - len(self.nuisance)
        #: The nuisance that a relabelling moves, which an intercept is not.
        self._moving = self.nuisance if flips else self.nuisance[1:]
        #: Whether the score is r itself.
        self.linear = not (gaps or self._moving or name in ("f", "welch"))

    def sum(self, x: Array) -> Array:
        return self.xp.sum(x, axis=-2, keepdims=True)

    # The data as they are

    def prepare(self, data: Array) -> tuple[Features, Array]:
        """The features, and the size of what was scaled to 1. A constant feature becomes NaN."""
        xp, y = self.xp, self.xp.astype(data, self.dtype)
        if self._pairs is not None:
            y = xp.take(y, self._pairs[1, :], axis=-2) - xp.take(y, self._pairs[0, :], axis=-2)
        if self.name == "wilcoxon":
            y = _ranks(self.ops, y)
        present = xp.astype(y == y, self.dtype) if self.gaps else None
        top = xp.max(xp.where(y == y, y, -math.inf) if self.gaps else y, axis=-2, keepdims=True)
        varies = xp.any(y < top, axis=-2, keepdims=True)
        y = y if self.flips else y - top  # Exact for data with a large mean.
        y = xp.where(y == y, y, 0.0) if self.gaps else y
        scale = xp.max(xp.abs(y), axis=-2, keepdims=True)  # So that squares cannot overflow.
        y = y / scale
        for unit in self._units(self.nuisance, present):
            y = y - unit * self.sum(unit * y)
        size = xp.sqrt(self.sum(y * y))
        size = xp.where(varies & (size > 100 * self.eps * math.sqrt(self.n)), size, xp.nan)
        return Features(y / size, present), size * scale

    def _units(self, columns: list[Array], present: Array) -> Iterator[Array]:
        """The columns made orthonormal over each feature's samples; zero if nothing is left."""
        xp, earlier = self.xp, list[Array]()
        for column in columns:
            unit = column[:, None] if present is None else column[:, None] * present
            for other in earlier if self.gaps else ():
                unit = unit - other * self.sum(other * unit)
            left = self.sum(unit * unit)
            earlier.append(xp.where(left > 1000 * self.eps, unit / xp.sqrt(left), 0.0))
            yield earlier[-1]

    def count(self, features: Features) -> Array:
        """The number of samples that each feature has."""
        return float(self.n) if features.present is None else self.sum(features.present)

    def value(self, features: Features) -> Array:
        """The statistic as it is reported. Its residuals are worked out in full, for accuracy."""
        xp = self.xp
        rest, present = features
        n = self.count(features)
        units = list(self._units([*self.nuisance, *self.effects], present))
        ranks = [xp.astype(self.sum(unit * unit) > 0.5, self.dtype) for unit in units]
        slopes = []
        for unit in units[len(self.nuisance) :]:
            slopes.append(self.sum(unit * rest))
            rest = rest - unit * slopes[-1]
        variance = self.sum(rest * rest) / (n - reduce(add, ranks))
        if self.name == "f":
            between = reduce(add, (x * x for x in slopes)) / reduce(add, ranks[-len(slopes) :])
            return between / variance
        r = xp.minimum(xp.maximum(slopes[0], -1.0), 1.0)
        if self.name == "wilcoxon":
            return r * (n - 1) ** 0.5
        return r if self.name == "correlation" else r / xp.sqrt(variance)

    def margin(self, data: Array, size: Array) -> Array:
        """How far r may fall short of the observed one, and still tie with it.

        Decimals with a large mean have lost digits before they get here. Whole numbers, and others
        that do not fill their last bits, have not.
        """
        xp, own = self.xp, max(1e-12, self.eps * (8 + 2 * math.sqrt(self.n))) * (1 + self.gaps)
        if self.name == "wilcoxon":
            return own
        x = xp.astype(xp.where(data == data, data, 0.0), self.dtype)
        largest = xp.max(xp.abs(x), axis=-2, keepdims=True)
        ulp = float(xp.finfo(data.dtype).eps) * 2 ** xp.round(xp.log2(largest))
        steps = x / xp.minimum(8 * ulp, 1.0)
        rounded = xp.any(steps != xp.round(steps), axis=-2, keepdims=True)
        return own + xp.where(rounded, xp.minimum(3 * ulp / size, _WIDEST_MARGIN), 0.0)

    # The data relabelled

    def scorer(self, move: Move, sign: int) -> Callable[[Features], Array]:
        """What scores features under some relabellings. `sign` is −1 if small is extreme."""
        effects = [sign * move(column) for column in self.effects]
        if self.gaps:
            return lambda x: self._with_gaps([*map(move, self.nuisance), *effects], x)
        nuisance, fused = [move(column) for column in self._moving], self.ops.elementwise

        def score(features: Features) -> Array:
            along = [weights @ features.z for weights in effects]
            if self.linear:
                return along[0]
            share = fused(_sum_of_squares if self.name == "f" else _signed_square, *along)
            others = [weights @ features.z for weights in nuisance]
            return fused(_over_the_rest, share, *others) if others else share

        return score

    def _with_gaps(self, columns: list[Array], features: Features) -> Array:
        """Each feature has its own design, so its normal equations are solved by elimination."""
        xp = self.xp
        z, present = features
        k = len(self.effects)
        gram = [[(a * b) @ present for b in columns[i:]] for i, a in enumerate(columns)]
        along, explained, ranks = [column @ z for column in columns], [], []
        for i, (pivot, *row) in enumerate(gram):
            inverse = xp.where(pivot > 1000 * self.eps, 1 / pivot, 0.0)
            explained.append(along[i] * along[i] * inverse)
            ranks.append(xp.astype(inverse > 0, self.dtype))
            for j, cross in enumerate(row):
                along[i + 1 + j] = along[i + 1 + j] - along[i] * (cross * inverse)
                for column, other in enumerate(row[j:]):
                    gram[i + 1 + j][column] = gram[i + 1 + j][column] - other * (cross * inverse)
        n, between = self.count(features), reduce(add, explained[-k:]) * k / reduce(add, ranks[-k:])
        if self.name == "wilcoxon":
            share = between * (n - 1) / (self.n - 1)
        else:
            df, within = n - reduce(add, ranks), xp.maximum(1 - reduce(add, explained), 0.0)
            share = xp.where(df > 0, between / (between + within * self.df / df), xp.nan)
        return share if self.name == "f" else share * xp.sign(along[-1])


class Welch(Statistic):
    """Welch's t. Its one column of `effects` marks the second group."""

    def value(self, features: Features) -> Array:
        z, present = features
        (second,) = self.effects
        means = []
        errors = []
        for group in (1 - second[:, None], second[:, None]):
            member = group if present is None else group * present
            n = self.sum(member)
            means.append(self.sum(member * z) / n)
            errors.append(self.sum(member * (z - means[-1]) ** 2) / (n * (n - 1)))
        return (means[1] - means[0]) / self.xp.sqrt(errors[0] + errors[1])

    def scorer(self, move: Move, sign: int) -> Callable[[Features], Array]:
        xp, second, fused = self.xp, move(self.effects[0]), self.ops.elementwise
        if self.gaps:

            def with_gaps(x: Features) -> Array:
                sums = (sign * second) @ x.z, second @ (x.z * x.z), second @ x.present
                return fused(_welch, *sums, self.count(x), xp.zeros_like(x.z[..., :1, :]) + self.df)

            return with_gaps
        # With s the sum of z over the second group, t² ∝ s²/(q − c·s²), which rises with s²/q.
        n1 = xp.sum(self.effects[0])
        a1, a0 = (1 / (n * (n - 1)) for n in (n1, self.n - n1))
        for_s = sign * xp.sqrt(a1 / n1 + a0 / (self.n - n1)) * second
        for_q = a0 + (a1 - a0) * second
        return lambda x: fused(_signed_square_over, for_s @ x.z, for_q @ (x.z * x.z))


def _ranks(ops: Primitives, y: Array) -> Array:
    """Ranks among the samples, with ties at their mean. Twice a rank serves as well."""
    xp, rows = ops.xp, ops.contiguous(ops.xp.moveaxis(y, -1, -2))
    balance = ops.search(ops.sort(rows), rows) - ops.search(ops.sort(-rows), -rows)
    return xp.where(y == y, xp.astype(xp.moveaxis(balance, -1, -2), y.dtype), xp.nan)


def _signed_square(xp: Any, s: Array) -> Array:
    return xp.abs(s) * s


def _signed_square_over(xp: Any, s: Array, q: Array) -> Array:
    return xp.abs(s) * s / q


def _sum_of_squares(xp: Any, *terms: Array) -> Array:
    return reduce(add, (x * x for x in terms))


def _over_the_rest(xp: Any, share: Array, *nuisance: Array) -> Array:
    """Relabelled residuals have a part along the nuisance again, which the model takes out."""
    rest = 1 - _sum_of_squares(xp, *nuisance)
    return xp.where(rest > 1e-6, share / rest, math.nan)


def _welch(xp: Any, s: Array, q: Array, n1: Array, n: Array, df: Array) -> Array:
    n0 = n - n1
    gap = s * (1 / n1 + 1 / n0)
    error = (q - s * s / n1) / (n1 * (n1 - 1)) + (1 - q - s * s / n0) / (n0 * (n0 - 1))
    score = xp.abs(gap) * gap / (gap * gap + df * xp.maximum(error, 0.0))
    return xp.where((n1 > 1.5) & (n0 > 1.5), score, math.nan)
