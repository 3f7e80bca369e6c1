"""The statistics of a linear model, for many relabellings at once, as matrix products.

Each feature is reduced to z: what the blocks and covariates leave of it, scaled to a sum of squares
of 1. A relabelling then gets a *score* that rises with its statistic in the same way for every
feature. It is r·|r|, where r = t/√(t² + ν) lies in [−1, 1], or r itself where one product gives
that. Rounding moves r by about the same amount everywhere, so ties are judged there.
"""

import math
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

from fdrx_backends import Array, Arrays, Namespace, Outputs, Primitives

from .blocks import Blocks
from .decimals import whole_if_decimal

#: Takes a column of the design, and gives it under each relabelling: shape (relabellings, samples).
Move = Callable[[Array], Array]

#: Covariates that leave no more than this of the relabelled z have explained all of it.
_NOTHING_LEFT = 1e-6


class Features(NamedTuple):
    """Some features, ready for products. Arrays are (..., samples, tests)."""

    z: Array
    #: 1 or 0 for each value. If no value is missing, it is one column of ones.
    present: Array


class Statistic:
    """A test of the `effects` in a linear model: t, F or a correlation."""

    def __init__(self, ops: Primitives, name: str, design: Arrays, gaps: bool) -> None:
        self.ops, self.xp, self.name, self.gaps = ops, ops.xp, name, gaps
        self.effects, self.nuisance = (
            [design[x][:, j] for j in range(design[x].shape[1])] for x in ("effects", "nuisance")
        )
        self._pairs = design.get("pairs")
        #: Each block has a mean of its own. There are none if signs are flipped.
        self.blocks: Any = Blocks(ops, design) if "blocks" in design else None
        self.dtype = design["effects"].dtype
        self.eps = float(self.xp.finfo(self.dtype).eps)
        self.n = design["effects"].shape[0]
        terms = len(self.effects) + len(self.nuisance) + (self.blocks.n if self.blocks else 0)
        self.df = max(self.n - terms, 1)
        #: Whether the score is r itself.
        self.linear = not (gaps or self.nuisance or name in ("f", "welch"))
        #: How far rounding can move r.
        self.margin = max(1e-12, self.eps * (8 + 2 * math.sqrt(self.n))) * (1 + gaps)
        #: What is left of z, or of a unit column's sum of squares, is 0 up to these.
        self.no_residual, self.no_pivot = 100 * self.eps * math.sqrt(self.n), 1000 * self.eps

    def sum(self, x: Array) -> Array:
        return self.xp.sum(x, axis=-2, keepdims=True)

    # The data as they are

    def prepare(self, data: Array) -> Features:
        """A feature of which nothing is left becomes NaN."""
        xp, y = self.xp, self.response(self.xp.astype(data, self.dtype))
        present = self.presence(y)
        if self.blocks:  # The difference is exact for data with a large mean.
            y = y - xp.max(self._filled(y, -math.inf), axis=-2, keepdims=True)
        y = self._filled(y, 0.0)
        scale = xp.max(xp.abs(y), axis=-2, keepdims=True)  # So that squares cannot overflow.
        # The second centring removes the first one's rounding.
        y = self.centred(self.centred(y, present) / scale, present)
        for unit in self._units(self.nuisance, present):
            y = y - unit * self.sum(unit * y)
        return self.scaled(y, present)

    def scaled(self, y: Array, present: Array) -> Features:
        size = self.xp.sqrt(self.sum(y * y))
        return Features(y / self.xp.where(size > self.no_residual, size, self.xp.nan), present)

    def without_effects(self, features: Features) -> Features:
        """The residuals of the whole model."""
        y, present = features
        for unit in self._units([*self.nuisance, *self.effects], present)[len(self.nuisance) :]:
            y = y - unit * self.sum(unit * y)
        return self.scaled(y, present)

    def response(self, data: Array) -> Array:
        """What is regressed on the design."""
        xp, y = self.xp, whole_if_decimal(self.ops, data)
        if self._pairs is None:
            return y
        return xp.take(y, self._pairs[1, :], axis=-2) - xp.take(y, self._pairs[0, :], axis=-2)

    def presence(self, y: Array) -> Array:
        if self.gaps:
            return self.xp.astype(y == y, self.dtype)
        return self.xp.ones_like(self.effects[0][:, None])

    def centred(self, x: Array, present: Array) -> Array:
        return self.blocks.centred(x, present) if self.blocks else x

    def _filled(self, y: Array, value: float) -> Array:
        return self.xp.where(y == y, y, value) if self.gaps else y

    def _units(self, columns: list[Array], present: Array) -> list[Array]:
        """The columns made orthonormal over each feature's samples; zero if nothing is left."""
        xp, units = self.xp, list[Array]()
        for column in columns:
            unit = self.centred(column[:, None] * present, present)
            for other in units:
                unit = unit - other * self.sum(other * unit)
            left = self.sum(unit * unit)
            units.append(xp.where(left > self.no_pivot, unit / xp.sqrt(left), 0.0))
        return units

    def free_values(self, present: Array) -> Array:
        """Each feature's number of values, less the blocks that they lie in."""
        means = self.xp.round(self.sum(present / self.blocks.sizes(present))) if self.blocks else 0
        return self.sum(present) - means

    def own_df(self, present: Array) -> Array:
        """Each feature's residual degrees of freedom, and at least 1, whatever the labels."""
        terms = len(self.effects) + len(self.nuisance)
        return self.xp.maximum(self.free_values(present) - terms, 1.0)

    def value(self, features: Features) -> Array:
        """The statistic as it is reported. Its residuals are worked out in full, for accuracy."""
        xp = self.xp
        rest, present = features
        units = self._units([*self.nuisance, *self.effects], present)
        ranks = [xp.round(self.sum(unit * unit)) for unit in units]
        slopes = []
        for unit in units[len(self.nuisance) :]:
            slopes.append(self.sum(unit * rest))
            rest = rest - unit * slopes[-1]
        k, df = reduce(add, ranks[-len(slopes) :]), self.free_values(present) - reduce(add, ranks)
        variance = self.squares(rest) / df
        if self.name == "f":
            value = _sum_of_squares(xp, *slopes) / k / variance
        else:
            r = xp.minimum(xp.maximum(slopes[0], -1.0), 1.0)
            value = r if self.name == "correlation" else r / xp.sqrt(variance)
        return xp.where((k > 0) & (df > 0), value, xp.nan)

    def squares(self, residuals: Array) -> Array:
        """Their sum, which is 0 for a fit that is perfect but for rounding."""
        total = self.sum(residuals * residuals)
        return self.xp.where(total < self.no_residual**2, 0.0, total)

    def from_root(self, r: Array) -> Array:
        """The statistic at r, for a feature that has all its values."""
        if self.name == "correlation":
            return r
        t = r * self.xp.sqrt(self.nu() / ((1 - r) * (1 + r)))
        return t * t / len(self.effects) if self.name == "f" else t

    def root_at(self, t: Array) -> Array:
        """The r at which the statistic is t, or k·F is t²."""
        return self.xp.sign(t) / self.xp.sqrt(1 + self.df / (t * t))

    def nu(self) -> Array | int:
        return self.df

    def root(self, score: Array) -> Array:
        """The r of a score."""
        return score if self.linear else self.xp.sign(score) * self.xp.sqrt(self.xp.abs(score))

    # The data relabelled

    def keeps_effects(self, move: Move) -> Array:
        """Which relabellings test what the observed labels do, as (relabellings, 1)."""
        kept = (move(a) @ b[:, None] for a in self.effects for b in self.effects)
        return _sum_of_squares(self.xp, *kept) > len(self.effects) * (1 - self.no_pivot)

    def scorer(self, move: Move, sign: int) -> Callable[[Features], Array]:
        """What scores features under some relabellings. `sign` is −1 if small is extreme."""
        effects = [sign * move(column) for column in self.effects]
        nuisance, fused = [move(column) for column in self.nuisance], self.ops.elementwise
        if self.gaps:
            return lambda x: self._with_gaps([*nuisance, *effects], x)

        def score(features: Features) -> Array:
            along = [weights @ features.z for weights in effects]
            if self.linear:
                return along[0]
            share = fused(_sum_of_squares if self.name == "f" else _signed_square, *along)
            others = [weights @ features.z for weights in nuisance]
            return fused(_over_the_rest, share, *others) if others else share

        return score

    def _with_gaps(self, columns: list[Array], features: Features) -> Array:
        """Each feature has its own design, so its normal equations are solved by elimination.

        A column that adds nothing is dropped, as a regression drops it. The score is NaN if that
        leaves no effect, no degree of freedom, or nothing for the effects to explain.
        """
        xp, gram = self.xp, self._gram(columns, features.present)
        along, explained, ranks = [column @ features.z for column in columns], [], []
        for i, (pivot, *row) in enumerate(gram):
            inverse = xp.where(pivot > self.no_pivot, 1 / pivot, 0.0)
            explained.append(along[i] * along[i] * inverse)
            ranks.append(xp.astype(inverse > 0, self.dtype))
            for j, cross in enumerate(row):
                along[i + 1 + j] = along[i + 1 + j] - along[i] * (cross * inverse)
                for column, other in enumerate(row[j:]):
                    gram[i + 1 + j][column] = gram[i + 1 + j][column] - other * (cross * inverse)
        k = len(self.effects)
        between, within = reduce(add, explained[-k:]), xp.maximum(1 - reduce(add, explained), 0.0)
        df = self.free_values(features.present) - reduce(add, ranks)
        defined = (df > 0) & (between + within > _NOTHING_LEFT)
        between = between * k / reduce(add, ranks[-k:])
        share = xp.where(defined, between / (between + within * self.df / df), xp.nan)
        return share if self.name == "f" else share * xp.sign(along[-1])

    def _gram(self, columns: list[Array], present: Array) -> list[list[Array]]:
        """The upper triangle of the columns' cross-products, about each feature's block means."""
        gram = [[(a * b) @ present for b in columns[i:]] for i, a in enumerate(columns)]
        if not self.blocks:
            return gram

        def of_means(*parts: Array) -> Outputs:
            *own, present = parts
            sums, n = [x @ present for x in own], self.xp.maximum(self.sum(present), 1.0)
            return tuple(a * b / n for i, a in enumerate(sums) for b in sums[i:])

        means = iter(self.blocks.total(of_means, columns, [present]))
        return [[product - next(means) for product in row] for row in gram]


def _signed_square(xp: Namespace, s: Array) -> Array:
    return xp.abs(s) * s


def _sum_of_squares(xp: Namespace, *terms: Array) -> Array:
    return reduce(add, (x * x for x in terms))


def _over_the_rest(xp: Namespace, share: Array, *nuisance: Array) -> Array:
    """Relabelled residuals have a part along the nuisance again, which the model takes out."""
    rest = 1 - _sum_of_squares(xp, *nuisance)
    return xp.where(rest > _NOTHING_LEFT, share / rest, math.nan)
