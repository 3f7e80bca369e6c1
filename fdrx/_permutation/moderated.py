"""The moderated t and F of a regression: on the observed labels, and as a permutation statistic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fdrx_backends import Array

from .._statistics.variances import Prior, fit_prior
from .regression import Features, Fit, Move, Regression, sum_of_squares
from .statistic import Comparison, Design, Statistic, regression_of


class Moderation(NamedTuple):
    """Arrays are (..., 1, tests), in the units of the data."""

    fit: Fit
    #: Each test's own variance, which is 0 if it is no more than rounding.
    variance: Array
    prior: Prior


def moderation(model: Regression, data: Array, trend: bool) -> Moderation:
    xp, (y, present) = model.xp, model.shifted(model.differences(data))
    fit = model.fit(model.adjusted(y, present), present)
    squares = model.sum(fit.residuals * fit.residuals)
    is_real = (squares > model.no_residual**2 * model.sum(y * y)) & (fit.df > 0)
    variance = xp.where(is_real, squares, 0.0) / xp.maximum(fit.df, 1.0)
    means = _means(model, data) if trend else None
    return Moderation(fit, variance, fit_prior(model.ops, variance, fit.df, means))


def _means(model: Regression, data: Array) -> Array:
    xp, present = model.xp, data == data
    return model.sum(xp.where(present, data, 0.0)) / model.sum(xp.astype(present, data.dtype))


@dataclass(frozen=True)
class Moderated(Statistic):
    """Its prior is that of the observed labels. Its score is the statistic itself."""

    compares: Comparison | None = None

    name = "moderated"
    takes_covariates = True
    separable = False

    def prepare(self, design: Design, data: Array) -> tuple[Features, Prior]:
        model = regression_of(design)
        fit, variance, prior = moderation(model, data, trend=False)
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
