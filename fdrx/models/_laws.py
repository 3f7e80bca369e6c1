"""The distribution of a p-value under a model, in closed form, for `fdrx.theory`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fdrx_backends import HostArray, primitives_of

from ._base import Model
from ._effects import Effects, quantile
from ._mixtures import Beta, Cauchy, Gaussian

_BLOCK = 1 << 18


class Law(NamedTuple):
    """The share of nulls, and the distribution function G and density g of an effect's p-value."""

    pi0: float
    cdf: Callable[[Any], Any]
    density: Callable[[Any], Any]
    peak: float  # sup g


def law_of(model: Model) -> Law:
    if isinstance(model, Gaussian):
        return _gaussian(model)
    if isinstance(model, Beta):
        return _beta(model)
    if isinstance(model, Cauchy):
        c = model.scale
        return Law(
            model.pi0,
            lambda t: np.arctan2(c * np.sin(np.pi * t), np.cos(np.pi * t)) / np.pi,
            lambda t: c / (1 + (c * c - 1) * np.sin(np.pi * t) ** 2),
            max(c, 1 / c),
        )
    raise TypeError(f"the theory needs a Gaussian, Beta or Cauchy model, not {model!r}")


def _beta(model: Beta) -> Law:
    a, b = model.a, model.b

    def density(t: Any) -> Any:
        return np.exp(special.xlogy(a - 1, t) + special.xlog1py(b - 1, -t) - special.betaln(a, b))

    peak = math.inf if min(a, b) < 1 else density((a - 1) / (a + b - 2) if a + b > 2 else 0.5)
    return Law(model.pi0, lambda t: special.betainc(a, b, t), density, peak)


def effect_sizes(model: Gaussian) -> tuple[HostArray, HostArray]:
    """The sizes that an effect can have, and their chances."""
    sizes, weights = np.array([model.effect]), np.ones(1)
    if isinstance(model.effect, Effects):  # The trapezoid rule, over normal scores.
        scores = np.linspace(-8, 8, 641)
        sizes = np.asarray(quantile(model.effect, primitives_of(scores), special.ndtr(scores)))
        weights = np.exp(-(scores**2) / 2)
    return sizes, weights / weights.sum()


def _gaussian(model: Gaussian) -> Law:
    sizes, weights = effect_sizes(model)
    if model.sides == 2:
        sizes, weights = np.append(sizes, -sizes), np.tile(weights, 2) / 2

    def mean(term: Callable[[HostArray], HostArray], t: Any) -> Any:
        """That over the sizes of a function of the critical z, for a block of t at a time."""
        z = -special.ndtri(np.reshape(t, (-1, 1)) / model.sides)
        blocks = np.array_split(z, 1 + z.size * sizes.size // _BLOCK)
        return np.concatenate([term(x) @ weights for x in blocks]).reshape(np.shape(t))[()]

    return Law(
        model.pi0,
        partial(mean, lambda z: model.sides * special.ndtr(sizes - z)),
        partial(mean, lambda z: np.exp(np.where(sizes == 0, 0, sizes * z) - sizes**2 / 2)),
        math.inf if sizes.any() else 1.0,
    )
