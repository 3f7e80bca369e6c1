"""Moderated t-tests on a small data matrix."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdrx_backends import Array, HostArray
from fdrx_backends.trees import derived

from .._engine.random import Random, Stream, stream_of
from .._engine.side import Form
from .._inputs import settings
from .._statistics.tails import beyond_t
from .._statistics.variances import fit_prior
from ._curves import Curve, chi_quantile, logit
from ._effects import Effects, quantile
from ._sample import Offer
from ._student import TTest, minus_z_of

#: The draws that only the data need are numbered down from here, far from any other spare draw.
_DATA = -(1 << 25)


@dataclass(frozen=True)
class ModeratedTTest(TTest):
    """`fdrx.moderated_t` on normal samples, whose variances differ from feature to feature.

    It offers `z`, and as `data` each test's samples, the first group first: shape (m, samples).
    Unless those are asked for, the cost does not grow with `n`.

    Parameters
    ----------
    effect
        In each feature's own standard deviations, as in `TTest`.
    n
        The number of samples in each group, or a pair of numbers.
    prior_df
        The variances are drawn from d0/χ²(d0), with this d0 of at least 1. Take it from
        `fdrx.moderated_t` on similar data; the larger it is, the more they are alike.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.ModeratedTTest(1000, pi0=0.8, effect=3.0, n=3)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected, model.draw_side("data", seed=1).shape)
    130 (1000, 6)
    """

    prior_df: float = field(default=4.0, kw_only=True, metadata={"static": True})

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(self, prior_df=settings.number("prior_df", self.prior_df, 1, 1e6, "[]"))

    @derived
    def _prior(self) -> Curve:
        return chi_quantile(self.prior_df)

    @derived
    def _members(self) -> HostArray:
        """A row for each group, which marks its samples."""
        return np.repeat(np.eye(self.groups), self._sizes, axis=1)

    def sample(self, random: Random) -> tuple[Array, Array]:
        stream, xp = stream_of(random), random.xp
        spare = stream.at(_DATA - 2 * stream.draws)

        def chi(curve: Curve) -> Array:
            return xp.exp(curve(random, logit(random, random.uniform(self.m))))

        noise, is_effect, sigma = random.normal(self.m), self._place(random), 1 / chi(self._prior)
        spread, varies = sigma * chi(self._curves[0]), isinstance(self.effect, Effects)
        size: Any = self.effect
        size = quantile(size, stream.ops, random.uniform(self.m)) if varies else size
        slope = sigma * (noise + xp.astype(is_effect, noise.dtype) * size * self._root_n)

        variance, df = spread * spread, xp.zeros_like(spread[:, :1]) + self._df
        prior = fit_prior(stream.ops, variance, df)
        t = slope / xp.sqrt(prior.posterior(xp, variance, df))
        tail = beyond_t(stream.ops, t, prior.total_df(xp, df)) / 2
        data = Offer(
            lambda: self._data(spare.at(spare.draws), slope / self._root_n, spread, sigma),
            Form("test", self._members.shape[1:]),
        )
        p = self._p_value(random, t > 0, tail)
        return self._sample(p, is_effect, z=lambda: -minus_z_of(random, t > 0, tail), data=data)

    def _data(self, stream: Stream, effect: Array, spread: Array, sigma: Array) -> Array:
        """Normal samples, given their observed effect and spread, which are sufficient."""
        xp, members = stream.xp, stream.real(self._members)
        n, weights = members.shape[1], members / xp.sum(members, axis=1, keepdims=True)
        noise = xp.reshape(stream.normal(self.m * n), (*spread.shape, n))
        residuals = noise - noise @ xp.matrix_transpose(weights) @ members
        size = xp.sqrt(xp.sum(residuals * residuals, axis=-1) / self._df)
        samples = residuals * (spread / size)[..., None]
        if self.groups == 1:
            return samples + effect[..., None]
        # The groups lie about a mean of 0, whose estimate is independent of the rest.
        level, second = sigma * xp.mean(noise, axis=-1), members[1, :]
        return samples + level[..., None] + effect[..., None] * (second - xp.mean(second))
