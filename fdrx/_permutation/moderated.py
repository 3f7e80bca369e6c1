"""The moderated t and F of a regression: on the observed labels, and as a permutation statistic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fdrx_backends import Array, Namespace

from .._statistics.variances import Prior, fit_prior
from .regression import Features, Fit, Move, Regression, sum_of_squares
from .statistic import Comparison, Design, Statistic, regression_of


class Moderation(NamedTuple):
    """Arrays are (..., 1, tests), in multiples of `unit`."""

    unit: Array
    fit: Fit
    #: Each test's own variance: 0 if it is no more than rounding, and NaN if it overflows.
    variance: Array
    prior: Prior


def moderation(model: Regression, data: Array, trend: bool) -> Moderation:
    xp, (y, present) = model.xp, model.shifted(model.differences(data))
    unit = _typical_size(xp, y)
    y = y / unit
    fit = model.fit(model.adjusted(y, present), present)
    squares, total = model.sum(fit.residuals * fit.residuals), model.sum(y * y)
    is_real = (squares > model.no_residual**2 * total) & (fit.df > 0)
    variance = xp.where(is_real, squares, 0 * total) / xp.maximum(fit.df, 1.0)
    means = _means(model, data) if trend else None
    return Moderation(unit, fit, variance, fit_prior(model.ops, variance, fit.df, means))


def _typical_size(xp: Namespace, y: Array) -> Array:
    """A power of two for each data set, so that its squares are in range in any units."""
    sizes = xp.sum(xp.abs(y), axis=-2, keepdims=True)
    varies = (sizes > 0) & (sizes < math.inf)
    n = xp.sum(xp.astype(varies, y.dtype), axis=-1, keepdims=True)
    logs = xp.sum(xp.log2(xp.where(varies, sizes, 1.0)), axis=-1, keepdims=True)
    return 2.0 ** xp.round(logs / xp.maximum(n, 1.0))


def _means(model: Regression, data: Array) -> Array:
    xp, present = model.xp, data == data
    return model.sum(xp.where(present, data, 0.0)) / model.sum(xp.astype(present, data.dtype))


@dataclass(frozen=True)
class Moderated(Statistic):
    """Its prior is that of the observed labels. Its score is the statistic itself."""

    compares: Comparison | None = None

    name = "moderated"
    takes_covariates = True

    def prepare(self, design: Design, data: Array) -> tuple[Features, Prior]:
        model = regression_of(design)
        _, fit, variance, prior = moderation(model, data, trend=False)
        total = sum_of_squares(design.xp, *fit.slopes) + variance * fit.df
        of_z = prior._replace(variance=prior.variance / total)
        return model.features(model.differences(data)), of_z

    def scorer(self, design: Design, move: Move) -> Callable[[tuple[Features, Prior]], Array]:
        model, xp = regression_of(design), design.xp
        columns = model.moved(move)

        def score(prepared: tuple[Features, Prior]) -> Array:
            features, prior = prepared
            between, within, k, df, sign = model.shares(columns, features)
            f = between / k / prior.posterior(xp, within / df, df)
            return f if self.compares == "groups" else sign * xp.sqrt(f)

        return score
