"""Distributions of effect sizes."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fdrx_backends import Array, Primitives
from fdrx_backends.trees import Node, checked

from .._inputs import settings


class Effects(Node):
    """A distribution of effect sizes."""


@dataclass(frozen=True)
class Uniform(Effects):
    """Effects drawn uniformly between `low` and `high`.

    Parameters
    ----------
    low, high
        The least and the greatest effect.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, 0.8, effect=fdrx.models.Uniform(1, 5))
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    117
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low = settings.traceable("low", self.low, -math.inf, math.inf)
        settings.store(self, low=low, high=settings.traceable("high", self.high, low, math.inf))


@dataclass(frozen=True)
class Normal(Effects):
    """Effects drawn from a normal distribution.

    Parameters
    ----------
    mean, sd
        Those of the effects.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, 0.8, effect=fdrx.models.Normal(3, 1))
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    126
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        mean = settings.traceable("mean", self.mean, -math.inf, math.inf)
        settings.store(self, mean=mean, sd=settings.traceable("sd", self.sd, 0, math.inf))


@dataclass(frozen=True)
class FromScipy(Effects):
    """A frozen distribution of scipy.stats, kept by name so that it can be hashed and saved."""

    name: str
    args: tuple[float, ...] = ()
    keywords: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        if not math.isfinite(self.ppf(0.5)):
            raise ValueError(f"the parameters of scipy.stats.{self.name} are not valid")

    def ppf(self, u: Any) -> Any:
        from scipy import stats

        family = getattr(stats, self.name, None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise ValueError(f"{self.name!r} is not a distribution of scipy.stats")
        return family.ppf(u, *self.args, **dict(self.keywords))


class FrozenDistribution(Protocol):
    """A distribution of scipy.stats, with its parameters."""

    def ppf(self, q: Any, /) -> Any: ...


def quantile(effects: Any, ops: Primitives, u: Array) -> Array:
    """The effect sizes that these uniforms stand for."""
    if isinstance(effects, Uniform):
        return effects.low + (effects.high - effects.low) * u
    if isinstance(effects, Normal):
        return effects.mean + effects.sd * ops.quick("ndtri", u)
    if not isinstance(u, np.ndarray):
        raise ValueError("effects from scipy.stats need backend='numpy'")
    return effects.ppf(u).astype(u.dtype)


def as_effect(value: Any) -> Any:
    """A fixed size, or a distribution."""
    if isinstance(value, Effects):
        return checked(value)
    if hasattr(value, "dist") and hasattr(value, "ppf"):
        keywords = tuple((name, float(x)) for name, x in sorted(value.kwds.items()))
        return FromScipy(value.dist.name, tuple(map(float, value.args)), keywords)
    return settings.traceable("effect, unless it is a distribution,", value, -math.inf, math.inf)
