"""Estimators that choose λ from the data, moving from left to right."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fdrx_backends import Array
from fdrx_backends.trees import derived, static

from .._engine import exact
from .._engine.family import Family, ends_run, first_true
from .._inputs import settings
from ._base import CountsNulls, Nulls, storey_m0, widths

StoppingRule = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class RightBoundary(CountsNulls):
    """m0*(λ)/m at the first grid point where it does not fall: MacDonald and Liang (2019).

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.RightBoundary()).pi0.round(2))
    0.8
    """

    grid: tuple[float, ...] = exact.GRID
    stop: StoppingRule | None = None

    def __post_init__(self) -> None:
        settings.store(self, grid=settings.grid(self.grid, "()"))
        if self.stop is not None and not callable(self.stop):
            raise TypeError(f"stop must be a function of (counts, m), not {self.stop!r}")

    def count_nulls(self, family: Family) -> Nulls:
        xp, edges = family.xp, (0.0, *self.grid)
        below = family.count(edges)
        m0 = storey_m0(family, family.m - below, widths(family, edges))
        if self.stop is None:
            stops = family.at_most(m0[..., :-1], m0[..., 1:])
        else:
            counts = xp.concat([below[..., 1:2], below[..., 2:] - below[..., 1:-1]], axis=-1)
            m = family.m[..., 0]
            answers = [self.stop(counts[..., :i], m) for i in range(1, len(edges))]
            stops = xp.stack(
                [xp.broadcast_to(family.real(x) != 0, m.shape) for x in answers], axis=-1
            )
        stopped, position = first_true(family, stops)
        chosen = xp.where(stopped, position + 1, len(self.grid))
        return Nulls(family.take(m0, chosen), family.take(family.real(edges), chosen))


def _rises(family: Family, rank: Array) -> Array:
    """Where (m + 1 − rank)/(1 − p) is larger than at the sorted p-value before.

    Multiplied out, so that equal slopes stay equal despite the rounding of p.
    """
    xp, p = family.xp, family.sorted
    rounding = float(xp.finfo(p.dtype).eps)
    gain = family.real(family.m + 1 - rank[..., :-1]) * (p[..., 1:] * (1 - rounding) - p[..., :-1])
    loss = family.real(rank[..., 1:] - rank[..., :-1]) * (1 - p[..., :-1])
    never = xp.zeros_like(p[..., :1], dtype=xp.bool)
    return xp.concat([never, ~family.at_most(gain, loss)], axis=-1)


def _at_lambda(family: Family, lam: Array) -> Nulls:
    return Nulls(storey_m0(family, family.m - family.count(lam), 1 - lam), lam)


def _check_bounds(estimator: Any) -> None:
    kappa = settings.traceable("kappa", estimator.kappa, 0, 1)
    settings.store(estimator, kappa=kappa, tau=settings.traceable("tau", estimator.tau, kappa, 1))


@dataclass(frozen=True)
class LowestSlope(CountsNulls):
    """m0*(λ)/m at its first rise among the p-values in (κ, τ), or else at τ.

    MacDonald and Liang (2019), definition 1.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.LowestSlope()).pi0.round(2))
    0.82
    """

    kappa: float = 0.05
    tau: float = 0.95

    def __post_init__(self) -> None:
        _check_bounds(self)

    def count_nulls(self, family: Family) -> Nulls:
        xp, first = family.xp, family.count(self.kappa) + 1

        def rises_inside(part: Family) -> Array:
            p = part.sorted
            # R(p): tied p-values all have the rank of the last.
            rank = part.running_min(xp.where(ends_run(part, p), part.rank, part.m))
            return _rises(part, rank) & (part.rank > first) & ~part.at_most(self.tau, p)

        k, p_k = family.first_where(rises_inside, guess=1.5 * self.kappa)
        return _at_lambda(family, xp.where(k > 0, p_k, self.tau))


@dataclass(frozen=True)
class Quantile(CountsNulls):
    """m0*(λ)/m at λ = p(k), held to [κ, τ]: MacDonald and Liang (2019), definition 2.

    By default k is half of m, rounded down. A larger k than m means m.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.Quantile()).pi0.round(2))
    0.77
    """

    k: int | None = static(None)
    kappa: float = 0.05
    tau: float = 0.95

    def __post_init__(self) -> None:
        _check_bounds(self)
        if self.k is not None:
            settings.store(self, k=settings.traceable_integer("k", self.k, 1))

    @derived
    def _k(self) -> int | None:
        return self.k

    def count_nulls(self, family: Family) -> Nulls:
        xp = family.xp
        k = family.m // 2 if self._k is None else self._k
        lam = family.order_statistic(k)
        return _at_lambda(family, xp.minimum(xp.maximum(lam, self.kappa), self.tau))


@dataclass(frozen=True)
class ABH(CountsNulls):
    """(m + 1 − k)/(1 − p(k)) at its first rise, rounded up: m̂0 of Benjamini and Hochberg (2000).

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.ABH()).pi0.round(2))
    0.85
    """

    def count_nulls(self, family: Family) -> Nulls:
        xp, m = family.xp, family.real(family.m)
        k, p_k = family.first_where(lambda part: _rises(part, part.rank), guess=0.05)
        # A whole number must not be rounded up to the next because of the rounding of p.
        width = 1 - xp.where(k > 0, p_k, 0.0) + exact.slack(xp, p_k.dtype) / 2
        m0 = xp.ceil(family.real(family.m + 1 - k) / width)
        return Nulls(xp.where((k > 0) & (m0 < m), m0, m), p_k)


@dataclass(frozen=True)
class DKW(CountsNulls):
    """An upper confidence bound from the Dvoretzky–Kiefer–Wolfowitz inequality: Farcomeni (2007).

    It is the least (1 − i/m + ε)/(1 − p(i)), with ε = √(ln(2/α1)/2m). Under independence it is
    below π0 with probability at most `alpha1`.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.DKW()).pi0.round(2))
    0.8
    """

    alpha1: float = 0.05

    def __post_init__(self) -> None:
        settings.store(self, alpha1=settings.traceable("alpha1", self.alpha1, 0, 1))

    @derived
    def _spread(self) -> Any:
        return exact.functions_for(self.alpha1).log(2 / self.alpha1) / 2

    def count_nulls(self, family: Family) -> Nulls:
        xp, p, m = family.xp, family.sorted, family.size
        margin = xp.sqrt(m * self._spread)
        later = family.real(family.remaining - 1)
        # At p = 1 the bound is huge, and not infinite, which would spoil the gradient.
        bounds = (later + margin) / (1 - p + float(xp.finfo(p.dtype).eps) ** 2)
        best = xp.argmin(bounds, axis=-1, keepdims=True)
        m0 = family.take(bounds, best)
        return Nulls(xp.minimum(m0, m), xp.where(m0 < m, family.take(p, best), xp.nan))
