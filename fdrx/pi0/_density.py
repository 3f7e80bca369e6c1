"""Estimators that fit the density of the p-values, and read it at the right end."""

import math
from dataclasses import dataclass
from typing import Any

from fdrx_backends import Array

from .._engine.family import Family, first_true
from .._inputs import settings
from ._base import CountsNulls, Nulls

_KNOTS = tuple(j / 100 for j in range(1, 101))
_BISECTIONS = 20
_Pair = tuple[Array, Array]


@dataclass(frozen=True)
class Histogram(CountsNulls):
    """The mean count from the first bin that is not above that mean: Nettleton et al. (2006).

    Parameters
    ----------
    n_bins
        The number of equal bins.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.Histogram()).pi0.round(2))
    0.79
    """

    n_bins: int = 20

    def __post_init__(self) -> None:
        settings.store(self, n_bins=settings.integer("n_bins", self.n_bins, 2, 10_000))

    def count_nulls(self, family: Family) -> Nulls:
        xp, n = family.xp, self.n_bins
        # Bins are closed on the right, and 0 is in the first.
        beyond = family.m - family.count([-1.0, *(j / n for j in range(1, n + 1))])
        counts, tails = beyond[..., :-1] - beyond[..., 1:], beyond[..., :-1]
        left = xp.astype(family.real(list(range(n, 0, -1))), counts.dtype)
        _, first = first_true(family, counts <= tails // left)
        m0 = family.real(family.take(tails, first)) * n / family.real(n - first)
        return Nulls(xp.minimum(m0, family.size), family.real(first) / n)


@dataclass(frozen=True)
class Convest(CountsNulls):
    """f(1), for the likeliest convex falling density f: Langaas, Lindqvist and Ferkingstad (2005).

    f is a mixture of the uniform and of triangles that end at 0.01, …, 1. Each of the `n_rounds`
    moves towards the one that helps most. As in limma, 100 rounds stop a little short of the best.

    Parameters
    ----------
    n_rounds
        The number of steps towards the likeliest density.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.Convest()).pi0.round(2))
    0.72
    """

    n_rounds: int = 100

    def __post_init__(self) -> None:
        settings.store(self, n_rounds=settings.integer("n_rounds", self.n_rounds, 1))

    def count_nulls(self, family: Family) -> Nulls:
        xp, p = family.xp, family.sorted
        tested = family.rank <= family.m
        knots = family.real(_KNOTS)
        under = family.count(_KNOTS)

        def total(terms: Array) -> Array:
            return xp.sum(terms, axis=-1, keepdims=True)

        def to_each_knot(terms: Array) -> Array:
            return family.take(xp.cumulative_sum(terms, axis=-1, include_initial=True), under)

        def improve(i: Any, state: _Pair) -> _Pair:
            f, flat = state
            inverse = xp.where(tested, 1 / f, 0.0)
            merits = 2 * (knots * to_each_knot(inverse) - to_each_knot(p * inverse)) / knots**2
            best = xp.argmax(merits, axis=-1, keepdims=True)
            uniform = (total(inverse) > family.take(merits, best)) & (i > 0)
            end = family.take(knots, best)
            g = xp.where(uniform, 1.0, 2 * xp.maximum(end - p, 0.0) / end**2)
            # Towards g by ε, the likelihood falls at the rate Σ 1/(pole − ε).
            pole = xp.where(tested & (f != g), f / xp.where(f != g, f - g, 1.0), math.inf)

            def bisect(_: Any, bracket: _Pair) -> _Pair:
                middle, step = bracket
                rising = total(1 / (pole - middle)) < 0
                return xp.where(rising, middle + step, middle - step), step / 2

            start = xp.zeros_like(flat) + 0.5, family.real(0.25)
            root, _ = family.loop(bisect, start, _BISECTIONS - 1)
            share = xp.where(total(1 / pole) > 0, 0.0, root)
            return (1 - share) * f + share * g, (1 - share) * flat + share * family.real(uniform)

        start = xp.ones_like(p), xp.ones_like(family.size)
        return Nulls(family.loop(improve, start, self.n_rounds)[1] * family.size, noise=20.0)
