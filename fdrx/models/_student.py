"""t-tests."""

from dataclasses import dataclass
from functools import partial

from fdrx_backends import Array

from .._core import settings
from ._effects import Effects, FrozenDistribution, as_effect, quantile
from ._mixtures import Mixture
from ._random import Random, Stream, stream_of

# Each try at a gamma variable succeeds over 97 times in 100, so all fail under once in 1e9.
_TRIES = 6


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
    n: int = 10
    groups: int = 2
    sides: int = 2
    fixed_count: bool = True

    __traced__ = (*Mixture.__traced__, "effect", "n")

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(
            self,
            effect=as_effect(self.effect),
            n=settings.integer("n", self.n, 2),
            groups=int(settings.choice("groups", self.groups, (1, 2))),
            sides=int(settings.choice("sides", self.sides, (1, 2))),
        )

    def sample(self, random: Random) -> tuple[Array, Array]:
        stream, xp = stream_of(random), random.xp
        ops, df, varies = stream.ops, self.groups * (self.n - 1), isinstance(self.effect, Effects)

        def statistic(u: Array, *others: Array) -> tuple[Array, Array]:
            """Whether t is positive, and the chance of one further from 0 on the same side."""
            size: Array = quantile(self.effect, ops, others[-1]) if varies else self.effect
            z = size * (self.n / self.groups) ** 0.5 - ops.normal("ndtri", u)
            squares = 2 * _gamma(stream, df / 2, others[: 2 * _TRIES + 1])
            shapes = random.real(df / 2), random.real(0.5)
            return z > 0, ops.special("betainc", *shapes, squares / (squares + z * z)) / 2

        def p_value(*uniforms: Array) -> Array:
            positive, tail = statistic(*uniforms)
            return 2 * tail if self.sides == 2 else xp.where(positive, tail, 1 - tail)

        def minus_z(*uniforms: Array) -> Array:
            positive, tail = statistic(*uniforms)
            return xp.where(positive, ops.normal("ndtri", tail), -ops.normal("ndtri", tail))

        n_inputs = 2 * _TRIES + 2 + varies
        z = partial(self._z, stream.at(stream.draws), self.sides, minus_z, n_inputs)
        return self._sample(*self._mix(random, p_value, n_inputs), z=z)


def _gamma(stream: Stream, shape: float, uniforms: tuple[Array, ...]) -> Array:
    """Gamma variables by the rejection method of Marsaglia and Tsang (2000), for any shape."""
    xp, d, (boost, *pairs) = stream.xp, shape + 2 / 3, uniforms
    cube = xp.ones_like(boost)
    for u, v in zip(pairs[::2], pairs[1::2], strict=True):  # The last success stands.
        x = stream.ops.normal("ndtri", u)
        root = 1 + x / (9 * d) ** 0.5
        trial = xp.where(root > 0, root * root * root, 1.0)
        accepted = (root > 0) & (xp.log(v) < x * x / 2 + d * (1 - trial + xp.log(trial)))
        cube = xp.where(accepted, trial, cube)
    return d * cube * boost ** (1 / shape)
