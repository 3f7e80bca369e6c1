"""Estimators that read the curve π̂0(λ) = W(λ)/(m(1 − λ)), where W(λ) = #{p > λ}."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdrx_backends import Array, HostArray
from fdrx_backends.trees import derived, static

from .._engine import exact
from .._engine.family import Family
from .._inputs import settings, stream
from .._inputs.types import Seed
from ._base import CountsNulls, Nulls, widths

GRID_FROM_ZERO = (0.0, *exact.GRID)


@dataclass(frozen=True)
class Storey(CountsNulls):
    """(W(λ) + 1)/(m(1 − λ)): Storey, Taylor and Siegmund (2004).

    Parameters
    ----------
    lam
        λ, in [0, 1).
    plus_one
        False leaves out the 1, which gives their equation 4.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.Storey()).pi0.round(2))
    0.75
    """

    lam: float = 0.5
    plus_one: bool = True

    def __post_init__(self) -> None:
        lam = settings.traceable("lam", self.lam, 0, 1, "[)")
        settings.store(self, lam=lam, plus_one=settings.flag("plus_one", self.plus_one))

    @derived
    def _width(self) -> float:
        return exact.complement(self.lam)

    def count_nulls(self, family: Family) -> Nulls:
        above = family.m - family.count(self.lam) + int(self.plus_one)
        return Nulls(family.real(above) / self._width, self.lam)


class Curve(NamedTuple):
    """π̂0(λ) and its mean squared error at each point of a grid."""

    pi0: Array
    mse: Array


def _exact_curve(family: Family, grid: tuple[float, ...], above: Array, quantile: float) -> Curve:
    """The curve, with the limit of its bootstrap MSE about a quantile of itself.

    A resample's W(λ) is binomial, so its variance needs no resampling.
    """
    xp, m, w = family.xp, family.size, family.real(above)
    scale = m * widths(family, grid)
    pi0 = w / scale
    whole, part = divmod(quantile * (len(grid) - 1), 1)
    ordered, i = xp.sort(pi0, axis=-1, stable=False), int(whole)
    target = ordered[..., i : i + 1]
    if part:
        target = target + part * (ordered[..., i + 1 : i + 2] - target)
    return Curve(pi0, w * (1 - w / m) / scale**2 + (pi0 - target) ** 2)


def _at_or_above(family: Family, grid: tuple[float, ...]) -> Array:
    """#{p ≥ λ}, as R counts."""
    return family.m - family.count(exact.just_below(grid, exact.slack(family.xp, family.p.dtype)))


def _least_error(family: Family, grid: tuple[float, ...], curve: Curve) -> Nulls:
    best = family.xp.argmin(curve.mse, axis=-1, keepdims=True)
    m0 = family.take(curve.pi0, best) * family.size
    # The choice follows the curve's lowest points, so it is as noisy as the noisiest of them.
    return Nulls(m0, family.take(family.real(grid), best), 1 / exact.complement(grid[-1]))


@dataclass(frozen=True)
class Bootstrap(CountsNulls):
    """π̂0(λ) at the λ of least bootstrap MSE: Storey, Taylor and Siegmund (2004), section 6.

    Parameters
    ----------
    grid
        The candidates for λ; by default 0, 0.05, …, 0.95.
    n_resamples, seed
        By default the MSE is the exact limit of infinitely many resamples. Give both to resample.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.Bootstrap()).pi0.round(2))
    0.67
    """

    grid: tuple[float, ...] = GRID_FROM_ZERO
    n_resamples: int | None = None
    seed: "Seed | None" = None

    def __post_init__(self) -> None:
        settings.store(self, grid=settings.grid(self.grid))
        if (self.n_resamples is None) != (self.seed is None):
            raise ValueError("give both n_resamples and seed, or neither")
        if self.n_resamples is not None:
            n_resamples = settings.integer("n_resamples", self.n_resamples, 1)
            settings.store(self, n_resamples=n_resamples, seed=stream.as_seed(self.seed))

    def count_nulls(self, family: Family) -> Nulls:
        return _least_error(family, self.grid, bootstrap_curve(self, family))


def bootstrap_curve(estimator: Bootstrap, family: Family) -> Curve:
    grid = estimator.grid
    curve = _exact_curve(family, grid, family.m - family.count(grid), 0.0)
    if estimator.n_resamples is None or estimator.seed is None:
        return curve
    target = family.xp.min(curve.pi0, axis=-1, keepdims=True)
    scale = family.size * widths(family, grid)

    def error(resample: Family) -> Array:
        return (family.real(family.m - resample.count(grid)) / scale - target) ** 2

    mse = family.bootstrap(error, estimator.n_resamples, estimator.seed)
    return Curve(curve.pi0, mse)


@dataclass(frozen=True)
class QvalueBootstrap(CountsNulls):
    """The "bootstrap" of R's qvalue.

    It differs from `Bootstrap` in counting p ≥ λ, and in measuring error from the 10% quantile of
    the curve, not its minimum.

    Parameters
    ----------
    grid
        The candidates for λ.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.
    See Storey and Tibshirani (2003).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.QvalueBootstrap()).pi0.round(2))
    0.7
    """

    grid: tuple[float, ...] = exact.GRID

    def __post_init__(self) -> None:
        settings.store(self, grid=settings.grid(self.grid))

    def count_nulls(self, family: Family) -> Nulls:
        above = _at_or_above(family, self.grid)
        return _least_error(family, self.grid, _exact_curve(family, self.grid, above, 0.1))


@dataclass(frozen=True)
class Smoother(CountsNulls):
    """The default of R's qvalue: a smoothing spline through the curve, read at the last λ.

    It counts p ≥ λ, and is undefined if no p-value reaches the last λ.

    Parameters
    ----------
    grid
        Four or more values of λ.
    df
        The spline's degrees of freedom: the trace of its smoother matrix.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.
    See Storey and Tibshirani (2003).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.Smoother()).pi0.round(2))
    0.66
    """

    grid: tuple[float, ...] = exact.GRID
    df: float = static(3.0)

    def __post_init__(self) -> None:
        grid = settings.grid(self.grid, shortest=4)
        settings.store(self, grid=grid, df=settings.number("df", self.df, 2, len(grid)))

    @derived
    def _weights(self) -> HostArray:
        return _spline_weights(self.grid, self.df)

    @derived
    def _noise(self) -> float:
        """m̂0 is a sum of one step function of each p-value; this is its mean square."""
        return float(np.cumsum(self._weights) ** 2 @ np.diff([*self.grid, 1]))

    def count_nulls(self, family: Family) -> Nulls:
        xp, above = family.xp, _at_or_above(family, self.grid)
        terms = family.real(above) * family.real(self._weights)
        m0 = xp.where(above[..., -1:] > 0, xp.sum(terms, axis=-1, keepdims=True), xp.nan)
        return Nulls(m0, self.grid[-1], self._noise)


@lru_cache
def _spline_weights(grid: tuple[float, ...], df: float) -> HostArray:
    """The weights of W(λ) in the last fitted value of a natural cubic smoothing spline.

    The fit is (I + sK)⁻¹y, where the roughness K = QR⁻¹Qᵀ is built from the gaps between knots.
    """
    lam = np.array(grid)
    gap = np.diff(lam)
    q = np.diff(np.diff(np.eye(len(lam)), axis=0) / gap[:, None], axis=0).T
    r = np.diag(gap[:-1] + gap[1:]) / 3 + (np.diag(gap[1:-1], 1) + np.diag(gap[1:-1], -1)) / 6
    roughness, modes = np.linalg.eigh(q @ np.linalg.solve(r, q.T))
    roughness[:2] = 0  # The two modes that are straight lines have exactly no penalty.
    low, high = -60.0, 60.0
    for _ in range(70):  # Bisect for the log s that gives the trace.
        middle = (low + high) / 2
        kept = 1 / (1 + np.exp(middle) * roughness)
        low, high = (middle, high) if kept.sum() > df else (low, middle)
    return np.asarray(modes @ (kept * modes[-1]) / (1 - lam))
