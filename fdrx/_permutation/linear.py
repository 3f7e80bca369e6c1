"""The statistics of a linear model: t, F and a correlation.

A relabelling's score is r·|r|, where r = t/√(t² + ν) lies in [−1, 1], or r itself where one product
gives that. Rounding moves r by about the same amount everywhere, so ties are judged there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdrx_backends import Array, HostArray, Namespace

from .._statistics.tails import beyond
from .decimals import whole_if_decimal
from .regression import NOTHING_LEFT, Features, Fit, Move, Regression, sum_of_squares
from .statistic import Design, Statistic, regression_of


def margin(model: Regression) -> float:
    """How far rounding can move r."""
    return max(1e-12, model.eps * (8 + 2 * math.sqrt(model.n))) * (1 + model.gaps)


class Linear(Statistic):
    """The t of the regression's one effect, and what other statistics share with it."""

    takes_covariates = True
    separable = True

    def prepare(self, design: Design, data: Array) -> Features:
        model = regression_of(design)
        return model.features(model.differences(whole_if_decimal(model.ops, data)))

    def scorer(self, design: Design, move: Move) -> Callable[[Features], Array]:
        model, is_signed = regression_of(design), self.compares != "groups"
        columns, k, fused = model.moved(move), len(model.effects), model.ops.elementwise

        def with_gaps(features: Features) -> Array:
            between, within, rank, df, sign = model.shares(columns, features)
            between = between * k / rank
            share = between / (between + within * model.df / df)
            return share * sign if is_signed else share

        def score(features: Features) -> Array:
            along = [weights @ features.z for weights in columns]
            if self._is_root(model):
                return along[0]
            share = fused(_signed_square if is_signed else sum_of_squares, *along[-k:])
            return fused(_over_the_rest, share, *along[:-k]) if model.nuisance else share

        return with_gaps if model.gaps else score

    def value(self, design: Design, prepared: Features, score: Array) -> Array:
        model, xp = regression_of(design), design.xp
        fit = model.fit(*prepared)
        value = self._of_fit(xp, fit, model.squares(fit.residuals) / fit.df)
        return xp.where((fit.k > 0) & (fit.df > 0), value, xp.nan)

    def from_score(self, design: Design, score: Array) -> Array:
        """It is rounded up, so that it reaches any statistic that it ties with."""
        model, xp = regression_of(design), design.xp
        r = xp.minimum(self._root(model, score) + margin(model), 1.0)
        return self._from_root(design, xp.maximum(r, -1.0))

    def lowest_tie(self, design: Design, score: Array) -> Array:
        model = regression_of(design)
        return self.score_at(model, self._root(model, score) - margin(model))

    def score_at(self, model: Regression, r: Array) -> Array:
        return r if self._is_root(model) else r * model.xp.abs(r)

    def _is_root(self, model: Regression) -> bool:
        """Whether the score is r itself."""
        return not (model.gaps or model.nuisance or self.compares == "groups")

    def _root(self, model: Regression, score: Array) -> Array:
        xp = model.xp
        return score if self._is_root(model) else xp.sign(score) * xp.sqrt(xp.abs(score))

    def _of_fit(self, xp: Namespace, fit: Fit, variance: Array) -> Array:
        return _held(xp, fit.slopes[0]) / xp.sqrt(variance)

    def _from_root(self, design: Design, r: Array) -> Array:
        """The statistic at r, for a feature that has all its values."""
        return r * design.xp.sqrt(self._nu(design) / ((1 - r) * (1 + r)))

    def _nu(self, design: Design) -> Array | int:
        return regression_of(design).df


class HasPValue(Linear):
    """One with a parametric p-value, so that `permutation_bounds` can cut its scores there."""

    def critical_values(self, df: HostArray, k: int, tail: HostArray) -> HostArray:
        """The t, or the root of k·F, that leaves each upper tail."""
        from scipy import special

        return np.asarray(-special.stdtrit(df, tail))

    def root_at(self, model: Regression, t: Array) -> Array:
        """The r at such a value."""
        return model.xp.sign(t) / model.xp.sqrt(1 + model.df / (t * t))

    def both_tails(self, model: Regression, value: Array, df: Array) -> Array:
        """The chance of a statistic that is further from 0."""
        return beyond(model.ops, value * value, 1.0, df)

    def without_effects(self, model: Regression, features: Features) -> Features:
        return model.without_effects(features)


@dataclass(frozen=True)
class T(HasPValue):
    compares = "two groups"
    name = "t"


@dataclass(frozen=True)
class OneSample(HasPValue):
    compares = "signs"
    name = "one_sample"


@dataclass(frozen=True)
class Correlation(HasPValue):
    compares = "numbers"
    name = "correlation"

    def both_tails(self, model: Regression, value: Array, df: Array) -> Array:
        return beyond(model.ops, df * value * value / (1 - value * value), 1.0, df)

    def _of_fit(self, xp: Namespace, fit: Fit, variance: Array) -> Array:
        return _held(xp, fit.slopes[0])

    def _from_root(self, design: Design, r: Array) -> Array:
        return r


@dataclass(frozen=True)
class F(HasPValue):
    compares = "groups"
    name = "f"

    def critical_values(self, df: HostArray, k: int, tail: HostArray) -> HostArray:
        from scipy import special

        with np.errstate(divide="ignore"):
            rest = special.betaincinv(df / 2, k / 2, tail)
            return np.asarray(np.sqrt(df * (1 - rest) / rest))

    def both_tails(self, model: Regression, value: Array, df: Array) -> Array:
        k = float(len(model.effects))
        return beyond(model.ops, k * value, k, df)

    def _of_fit(self, xp: Namespace, fit: Fit, variance: Array) -> Array:
        return sum_of_squares(xp, *fit.slopes) / fit.k / variance

    def _from_root(self, design: Design, r: Array) -> Array:
        t = super()._from_root(design, r)
        return t * t / design.effects.shape[1]


def _held(xp: Namespace, r: Array) -> Array:
    return xp.minimum(xp.maximum(r, -1.0), 1.0)


def _signed_square(xp: Namespace, s: Array) -> Array:
    return xp.abs(s) * s


def _over_the_rest(xp: Namespace, share: Array, *nuisance: Array) -> Array:
    """Relabelled residuals have a part along the nuisance again, which the model takes out."""
    rest = 1 - sum_of_squares(xp, *nuisance)
    return xp.where(rest > NOTHING_LEFT, share / rest, math.nan)
