"""Two-group models: a share π0 of uniform p-values, and effects from another distribution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, cast

from fdrx_backends import Array
from fdrx_backends.trees import checked, derived

from .._engine.random import Random, Stream, stream_of
from .._inputs import settings
from ._base import Model
from ._curves import Curve, beta_quantile, logit
from ._dependence import Dependence, knockoff_maker
from ._effects import Effects, FrozenDistribution, as_effect, quantile
from ._sample import Sample

#: The draws of knockoffs are numbered down from here, far from any other spare draw.
_KNOCKOFFS = -(1 << 24)
#: If effects vary, an e-value is the mean of the likelihood ratios at these quantiles of them.
_QUANTILES = [(i + 0.5) / 8 for i in range(8)]


class Mixture(Model):
    """The part that all built-in models share: how many effects there are, and where."""

    pi0: float
    fixed_count: bool

    def __post_init__(self) -> None:
        settings.store(
            self,
            m=settings.integer("m", self.m, 1),
            pi0=settings.traceable("pi0", self.pi0, 0, 1, "[]"),
            fixed_count=settings.flag("fixed_count", self.fixed_count),
        )

    @derived
    def _effect_share(self) -> float:
        return 1 - self.pi0

    @derived
    def _n_effects(self) -> int:
        return self.m - round(self.m * self.pi0)

    @property
    def _effects_first(self) -> bool:
        return self.fixed_count

    @property
    def _head(self) -> int | None:
        """How many leading tests the effects are, if they are, and their number is not traced."""
        return self._n_effects if self._effects_first and type(self._n_effects) is int else None

    def _place(self, random: Random) -> Array:
        if self._head is not None:  # Many times quicker than the next, if the tests are many.
            marks = stream_of(random).ops.asarray([True, False], stream_of(random).key)
            sizes = enumerate((self._head, self.m - self._head))
            return random.xp.concat([random.xp.broadcast_to(marks[i], (n,)) for i, n in sizes])
        if self._effects_first:
            return stream_of(random).ops.arange(0, self.m) < self._n_effects
        u = random.uniform(self.m)
        if not self.fixed_count:
            return u < self._effect_share
        return stream_of(random).ops.stable_order(u) < self._n_effects

    def _mix(self, random: Random, effect_p: Callable[..., Array], n_inputs: int = 1) -> Sample:
        """Independent tests. Nulls are uniform as drawn; `effect_p` turns uniforms into effects."""
        ops = stream_of(random).ops
        u = random.uniform(self.m)
        is_effect = self._place(random)
        n = self.m if self._head is None else self._head
        inputs = (u[:, :n], *(random.uniform(n) for _ in range(n_inputs - 1)))
        if self._head is not None:
            return self._sample(ops.replace_head(u, effect_p(*inputs)), is_effect)
        return self._sample(ops.apply_where(is_effect, effect_p, inputs, u), is_effect)

    def _z(self, stream: Stream, sides: int, minus_z: Callable[..., Array], n_inputs: int) -> Array:
        """The z-scores of `_mix`. Its nulls are p-values, so a spare draw gives their signs."""
        xp, spare = stream.xp, stream.at(-1 - stream.draws)
        mixed, is_effect = self._mix(stream.at(stream.draws), minus_z, n_inputs)
        nulls = stream.ops.quick("ndtri", xp.where(is_effect, 0.5, mixed / sides))
        if sides == 2:
            nulls = xp.where(spare.uniform(self.m) < 0.5, nulls, -nulls)
        return -xp.where(is_effect, mixed, nulls)

    def _sample(self, p: Array, is_effect: Array, **side: Callable[[], Array]) -> Sample:
        room = None if self._head is None else max(self._head, 1)
        return Sample.of(p, is_effect, room, **side)


def is_ordered(model: Mixture) -> bool:
    """Whether it has both effects and nulls, and the effects come first."""
    return 0 < (model._head or 0) < model.m  # noqa: SLF001


@dataclass(frozen=True)
class Gaussian(Mixture):
    """z-tests: nulls are N(0, 1) and effects are N(effect, 1). It offers the side data `z`.

    It also offers `e`, the likelihood ratio at the model's effect, or its mean over their
    distribution and over both signs if two-sided. And if the tests are independent, or share an
    equal correlation that is not negative, it offers the knockoff statistic `w`: ``|z| − |z′|``.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8, effect=3.0)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    154
    """

    m: int
    pi0: float
    effect: float | Effects | FrozenDistribution = 2.0
    sides: int = 1
    dependence: Dependence | None = None
    fixed_count: bool = True
    shuffle: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        sides = int(settings.choice("sides", self.sides, (1, 2)))
        shuffle = settings.flag("shuffle", self.shuffle)
        settings.store(self, effect=as_effect(self.effect), sides=sides, shuffle=shuffle)
        if self.dependence is not None:
            if not isinstance(self.dependence, Dependence):
                raise TypeError(
                    "dependence must be Equicorrelated(rho), Blocks(matrix), AR1(rho), Grid(...) "
                    f"or Covariance(matrix), not {type(self.dependence).__name__}"
                )
            settings.store(self, dependence=checked(self.dependence))
            self.dependence.check_size(self.m)

    @property
    def _effects_first(self) -> bool:
        return self.fixed_count and not self.shuffle

    def sample(self, random: Random) -> tuple[Array, Array]:
        stream, xp = stream_of(random), random.xp
        start, varies = stream.draws, isinstance(self.effect, Effects)
        spare = stream.at(_KNOCKOFFS - 2 * start)

        def size(u: Any = None) -> Array | float:
            return quantile(self.effect, stream.ops, u) if varies else cast(float, self.effect)

        def p_value(minus_z: Array) -> Array:
            if self.sides == 1:
                return random.normal_cdf(minus_z)
            return xp.minimum(2 * random.normal_cdf(-xp.abs(minus_z)), 1.0)

        if self.dependence is not None:
            noise, is_effect = self.dependence.normal(random, self.m), self._place(random)
            sizes = size(random.uniform(self.m) if varies else None)
            minus_z = noise - xp.astype(is_effect, noise.dtype) * sizes
            copy_of = knockoff_maker(self.dependence)
            side = self._of_z(lambda: -minus_z, spare, copy_of and partial(copy_of, spare, noise))
            return self._sample(p_value(minus_z), is_effect, **side)

        def effect(u: Array, *v: Array) -> Array:
            return stream.ops.quick("ndtri", u) - size(*v)

        z = partial(self._z, stream.at(start), self.sides, effect, 1 + varies)
        side = self._of_z(cache(z), spare, partial(spare.normal, self.m))
        p, is_effect = self._mix(random, lambda *u: p_value(effect(*u)), 1 + varies)
        return self._sample(p, is_effect, **side)

    def _of_z(
        self, z: Callable[[], Array], stream: Stream, knockoff: Callable[[], Array] | None
    ) -> dict[str, Callable[[], Array]]:
        """What makes z, and the side data that follow from it."""
        xp = stream.xp

        def e() -> Array:
            means: list[Any] = [self.effect]
            if isinstance(self.effect, Effects):
                sizes = quantile(self.effect, stream.ops, stream.real(_QUANTILES))
                means = [sizes[i] for i in range(len(_QUANTILES))]
            signed = [sign * stream.real(mean) for mean in means for sign in (1, -1)[: self.sides]]
            ratios = [xp.exp(mean * z() - mean * mean / 2) for mean in signed]
            return sum(ratios[1:], ratios[0]) / len(ratios)

        side = {"z": z, "e": e}
        if knockoff is not None:
            side["w"] = cache(lambda: xp.abs(z()) - xp.abs(knockoff()))
        return side


@dataclass(frozen=True)
class Informative(Gaussian):
    """`Gaussian`, with the side data `covariate`, which tends to be large for the effects.

    It is uniform for a null, whatever its p-value. For an effect its density is in proportion to
    x to the power `strength`, so 0 makes it useless.

    Parameters
    ----------
    strength
        How much the covariate says of the effects.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Informative(1000, pi0=0.8, effect=3.0)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    154
    """

    strength: float = field(default=2.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(
            self, strength=settings.traceable("strength", self.strength, 0, math.inf, "[)")
        )

    def sample(self, random: Random) -> tuple[Array, Array]:
        stream, sample = stream_of(random), cast(Sample, super().sample(random))
        later = stream.at(stream.draws)
        stream.draws += 1

        def covariate() -> Array:
            u = later.at(later.draws).uniform(self.m)
            return random.xp.where(sample[1], u ** (1 / (self.strength + 1)), u)

        return self._sample(sample[0], sample[1], **sample.side, covariate=covariate)


@dataclass(frozen=True)
class Beta(Mixture):
    """Independent tests whose effects have Beta(a, b) p-values. The rest is as in `Gaussian`.

    Parameters
    ----------
    a, b
        The shape of the effects' p-values.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Beta(1000, pi0=0.8, a=0.2, b=20)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    157
    """

    m: int
    pi0: float
    a: float = 1.0
    b: float = 100.0
    fixed_count: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        a = settings.traceable("a", self.a, 0, math.inf)
        b = settings.traceable("b", self.b, 0, math.inf)
        settings.store(self, a=a, b=b)

    @derived
    def _only_b(self) -> float | None:
        """b, if a is known to be 1. The quantile then has a closed form."""
        return self.b if isinstance(self.a, float) and self.a == 1 else None

    @derived
    def _only_a(self) -> float | None:
        return self.a if isinstance(self.b, float) and self.b == 1 else None

    @derived
    def _quantile(self) -> Curve | None:
        is_plain = isinstance(self.a, float) and isinstance(self.b, float)
        return beta_quantile(self.a, self.b) if is_plain and 1 not in (self.a, self.b) else None

    def sample(self, random: Random) -> tuple[Array, Array]:
        xp = random.xp

        def effect_p(u: Array) -> Array:
            if self._only_b is not None:
                return -xp.expm1(xp.log1p(-u) / self.b)
            if self._only_a is not None:
                return u ** (1 / self.a)
            if self._quantile:
                return 1 / (1 + xp.exp(-self._quantile(random, logit(random, u))))
            return stream_of(random).ops.special(
                "betaincinv", *map(random.real, (self.a, self.b)), u
            )

        return self._mix(random, effect_p)


@dataclass(frozen=True)
class Cauchy(Mixture):
    """Lower-tail tests of standard Cauchy statistics, whose effects are `scale` times as wide.

    This is example 3.1 of Chi and Tan (2008), in which no procedure can have a low pFDR.

    Parameters
    ----------
    scale
        That of the effects.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Cauchy(1000, pi0=0.8)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    0
    """

    m: int
    pi0: float
    scale: float = 10.0
    fixed_count: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(self, scale=settings.traceable("scale", self.scale, 0, math.inf))

    def sample(self, random: Random) -> tuple[Array, Array]:
        xp = random.xp

        def effect_p(u: Array) -> Array:
            angle = xp.atan2(xp.abs(xp.sin(math.pi * u)), self.scale * xp.cos(math.pi * u))
            return xp.minimum(angle / math.pi, 1.0)

        return self._mix(random, effect_p)
