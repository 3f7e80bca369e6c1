"""t-tests."""

from dataclasses import dataclass
from functools import partial

from fdrx_backends import Array
from fdrx_backends.trees import derived, static

from .._core import settings
from ._curves import Curve, chi_quantile, logit, student_tail
from ._effects import Effects, FrozenDistribution, as_effect, quantile
from ._mixtures import Mixture
from ._random import Random, stream_of


@dataclass(frozen=True)
class TTest(Mixture):
    """Independent t-tests on normal samples. It offers `z`, the z-score of the same p and sign.

    The statistics are drawn from their exact law, so the cost does not grow with `n`.

    Parameters
    ----------
    m, pi0, fixed_count
        As in `Gaussian`.
    effect
        The mean, or the difference of the two means, in standard deviations: Cohen's d. It may be
        a distribution, as in `Gaussian`.
    n
        The number of samples in each group.
    groups
        1 tests a mean against 0, and 2 compares two groups by their pooled variance.
    sides
        1 tests the upper tail, and 2 both.
    """

    m: int
    pi0: float
    effect: float | Effects | FrozenDistribution = 1.0
    n: int = static(10)
    groups: int = 2
    sides: int = 2
    fixed_count: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(
            self,
            effect=as_effect(self.effect),
            n=settings.integer("n", self.n, 2),
            groups=int(settings.choice("groups", self.groups, (1, 2))),
            sides=int(settings.choice("sides", self.sides, (1, 2))),
        )

    @derived
    def _curves(self) -> tuple[Curve, Curve]:
        df = self.groups * (self.n - 1)
        return chi_quantile(df), student_tail(df)

    @derived
    def _root_n(self) -> float:
        """What turns an effect into the mean of z."""
        return float((self.n / self.groups) ** 0.5)

    def sample(self, random: Random) -> tuple[Array, Array]:
        stream = stream_of(random)
        xp = random.xp
        log_spread, log_tail = self._curves
        ops, varies = stream.ops, isinstance(self.effect, Effects)

        def statistic(u: Array, v: Array, *others: Array) -> tuple[Array, Array]:
            """Whether t is positive, and the chance of one further from 0 on the same side."""
            size: Array = quantile(self.effect, ops, *others) if varies else self.effect
            z = size * self._root_n - ops.quick("ndtri", u)
            t = xp.abs(z) * xp.exp(-log_spread(random, logit(random, v)))
            return z > 0, xp.minimum(ops.quick("exp", log_tail(random, xp.log(1 + t))), 0.5)

        def p_value(*uniforms: Array) -> Array:
            positive, tail = statistic(*uniforms)
            return 2 * tail if self.sides == 2 else xp.where(positive, tail, 1 - tail)

        def minus_z(*uniforms: Array) -> Array:
            positive, tail = statistic(*uniforms)
            return xp.where(positive, ops.quick("ndtri", tail), -ops.quick("ndtri", tail))

        n_inputs = 2 + varies
        z = partial(self._z, stream.at(stream.draws), self.sides, minus_z, n_inputs)
        return self._sample(*self._mix(random, p_value, n_inputs), z=z)
