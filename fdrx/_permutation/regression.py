"""A regression of every feature on the blocks, the covariates and the labels.

Each feature is reduced to z: what the blocks and covariates leave of it, scaled to a sum of squares
of 1. Its fit under many relabellings is then a few matrix products.
"""

import math
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

from fdrx_backends import Array, Arrays, Namespace, Outputs, Primitives

from .blocks import Blocks

#: Takes a column of the design, and gives it under each relabelling: shape (relabellings, samples).
Move = Callable[[Array], Array]

#: Covariates that leave no more than this of the relabelled z have explained all of it.
NOTHING_LEFT = 1e-6


class Features(NamedTuple):
    """Some features, ready for products. Arrays are (..., samples, tests)."""

    z: Array
    #: 1 or 0 for each value. If no value is missing, it is one column of ones.
    present: Array


class Fit(NamedTuple):
    """Each feature's regression on the observed labels, as (..., 1, tests)."""

    #: Along each orthonormal column of the effects.
    slopes: list[Array]
    #: The last of those columns' product with the column that it was made of.
    reach: Array
    residuals: Array
    #: The number of effects that can be told apart, and the residual degrees of freedom.
    k: Array
    df: Array


class Shares(NamedTuple):
    """How relabellings divide the sum of squares of z, as (..., relabellings, tests)."""

    #: What the effects explain, which is NaN if there is no test; and what is left.
    between: Array
    within: Array
    k: Array
    df: Array
    #: That of the last effect.
    sign: Array


class Regression:
    def __init__(self, ops: Primitives, design: Arrays, gaps: bool) -> None:
        self.ops, self.xp, self.gaps = ops, ops.xp, gaps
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
        # With gaps, each feature's normal equations would cost the cube of the number of groups.
        is_one_way = gaps and len(self.effects) > 1 and terms == len(self.effects) + 1
        #: Each sample's group, if their sums are all that is needed.
        self._groups = design["labels"] if is_one_way else None
        #: What is left of z, or of a unit column's sum of squares, is 0 up to these.
        self.no_residual, self.no_pivot = 100 * self.eps * math.sqrt(self.n), 1000 * self.eps

    def sum(self, x: Array) -> Array:
        return self.xp.sum(x, axis=-2, keepdims=True)

    # The data as they are

    def differences(self, data: Array) -> Array:
        """Those within pairs, if there are pairs."""
        xp, pairs = self.xp, self._pairs
        if pairs is None:
            return data
        return xp.take(data, pairs[1, :], axis=-2) - xp.take(data, pairs[0, :], axis=-2)

    def features(self, y: Array) -> Features:
        """A feature of which nothing is left becomes NaN."""
        xp, (y, present) = self.xp, self.shifted(y)
        scale = xp.max(xp.abs(y), axis=-2, keepdims=True)  # So that squares cannot overflow.
        # The second centring removes the first one's rounding.
        return self.scaled(self.adjusted(self.centred(y, present) / scale, present), present)

    def shifted(self, y: Array) -> Outputs:
        """Near 0 if the blocks take out its mean, and 0 where it is missing; and `present`."""
        present = self.presence(y)
        if self.blocks:  # The difference is exact for data with a large mean.
            y = y - self.xp.max(self._filled(y, -math.inf), axis=-2, keepdims=True)
        return self._filled(y, 0.0), present

    def adjusted(self, y: Array, present: Array) -> Array:
        """What the blocks and covariates leave."""
        y = self.centred(y, present)
        for unit in self._units(self.nuisance, present):
            y = y - unit * self.sum(unit * y)
        return y

    def scaled(self, y: Array, present: Array) -> Features:
        size = self.xp.sqrt(self.sum(y * y))
        return Features(y / self.xp.where(size > self.no_residual, size, self.xp.nan), present)

    def fit(self, y: Array, present: Array) -> Fit:
        """Of values that are `adjusted`. The residuals are worked out in full, for accuracy."""
        if self._groups is not None:
            return self._one_way_fit(self._groups, y, present)
        units = self._units([*self.nuisance, *self.effects], present)
        ranks, slopes = [self.xp.round(self.sum(unit * unit)) for unit in units], []
        for unit in units[len(self.nuisance) :]:
            slopes.append(self.sum(unit * y))
            y = y - unit * slopes[-1]
        k, df = reduce(add, ranks[-len(slopes) :]), self.free_values(present) - reduce(add, ranks)
        return Fit(slopes, self.sum(units[-1] * self.effects[-1][:, None]), y, k, df)

    def _one_way_fit(self, groups: Array, y: Array, present: Array) -> Fit:
        """It has one slope, which holds all that the groups explain."""
        xp, numbers = self.xp, self.ops.arange(0, len(self.effects) + 1, groups)
        members = xp.astype(groups == xp.astype(numbers, self.dtype)[:, None], self.dtype)
        sizes, sums = members @ present, members @ y
        means, seen = sums / xp.maximum(sizes, 1.0), self.sum(xp.minimum(sizes, 1.0))
        residuals = y - present * (xp.matrix_transpose(members) @ means)
        slope, df = xp.sqrt(self.sum(sums * means)), self.sum(present) - seen
        return Fit([slope], xp.ones_like(slope), residuals, seen - 1, df)

    def without_effects(self, features: Features) -> Features:
        """The residuals of the whole model."""
        return self.scaled(self.fit(*features).residuals, features.present)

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

    def squares(self, residuals: Array) -> Array:
        """Their sum, which is 0 for a fit that is perfect but for rounding."""
        total = self.sum(residuals * residuals)
        return self.xp.where(total < self.no_residual**2, 0.0, total)

    # The data relabelled

    def keeps_effects(self, move: Move) -> Array:
        """Which relabellings test what the observed labels do, as (relabellings, 1)."""
        xp, effects = self.xp, self.xp.stack(self.effects, axis=1)
        kept = (xp.sum((move(x) @ effects) ** 2, axis=1, keepdims=True) for x in self.effects)
        return reduce(add, kept) > len(self.effects) * (1 - self.no_pivot)

    def moved(self, move: Move) -> list[Array]:
        """The columns for `shares`."""
        if self._groups is not None:
            return [move(self._groups)]
        return [move(column) for column in (*self.nuisance, *self.effects)]

    def shares(self, columns: list[Array], features: Features) -> Shares:
        """Each feature may have its own design, so its normal equations are solved by elimination.

        A column that adds nothing is dropped, as a regression drops it. There is no test if that
        leaves no effect, no degree of freedom, or nothing for the effects to explain.
        """
        if self._groups is not None:
            return self._one_way_shares(columns[0], features)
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
        defined = (df > 0) & (between + within > NOTHING_LEFT)
        between = xp.where(defined, between, xp.nan)
        return Shares(between, within, reduce(add, ranks[-k:]), df, xp.sign(along[-1]))

    def _one_way_shares(self, groups: Array, features: Features) -> Shares:
        xp = self.xp

        def add_group(group: Any, totals: Outputs) -> Outputs:
            members = xp.astype(groups == group, self.dtype)
            size, total = members @ features.present, members @ features.z
            explained = total * total / xp.maximum(size, 1.0)
            return totals[0] + explained, totals[1] + xp.minimum(size, 1.0)

        start: Any = 0.0, 0.0
        between, seen = self.ops.fold(add_group, start, len(self.effects) + 1)
        within, df = xp.maximum(1 - between, 0.0), self.sum(features.present) - seen
        between = xp.where((df > 0) & (seen > 1), between, xp.nan)
        return Shares(between, within, seen - 1, df, xp.ones_like(seen))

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


def sum_of_squares(xp: Namespace, *terms: Array) -> Array:
    return reduce(add, (x * x for x in terms))
