"""What an estimator is, and what happens to its estimate before anyone uses it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, cast

from fdrx_backends import Array
from fdrx_backends.trees import Node, key_of

from .._engine import exact
from .._engine.family import Family
from .._engine.lending import lend
from .._engine.rows import rows_of
from .._statistics.misfit import examine, fallbacks


class Nulls(NamedTuple):
    """An estimate of the number of true nulls."""

    #: It is not capped at m.
    m0: Array
    #: The λ behind it, if any.
    lam: Array | float | None = None
    #: Its variance over m0, if that is not Storey's at `lam`.
    noise: float | None = None
    #: Whether it rests on uniform nulls and a density that falls.
    trusts_shape: bool = True


class Estimate(NamedTuple):
    """An estimate of π0 that is ready to use."""

    pi0: Array
    lam: Array | float | None
    fallback: Array


class Estimator(Node, ABC):
    """The base of all estimators. Write yours as a frozen dataclass with one method.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import fdrx
    >>> @dataclass(frozen=True)
    ... class UpperQuarter(fdrx.pi0.Estimator):
    ...     def estimate(self, family):
    ...         above = family.m - family.count(0.75)
    ...         return 4 * family.real(above) / family.real(family.m)
    >>> print(fdrx.estimate_pi0([0.01, 0.02, 0.03, 0.3, 0.9], UpperQuarter()).pi0)
    0.8
    """

    @abstractmethod
    def estimate(self, family: Family) -> Array:
        """π̂0 for each family, shape ``(..., 1)``.

        fdrx caps it at 1, and puts 1 in place of an estimate that is NaN or not positive.
        """


class CountsNulls(Estimator):
    """An estimator that works out m̂0, which the named procedures use without a cap."""

    @abstractmethod
    def count_nulls(self, family: Family) -> Nulls:
        """The estimate as a number of tests, `m0`, with the `lam` behind it."""

    def estimate(self, family: Family) -> Array:
        return nulls_of(self, family).m0 / family.size


@dataclass(frozen=True)
class Given(Estimator):
    """A known π0 that arrives with the data, so that it can be an array or be traced."""

    def estimate(self, family: Family) -> Array:
        known = cast(Array, rows_of(family).known_pi0)
        return known * 1  # A copy, since it may be returned to the user.


def nulls_of(estimator: CountsNulls, family: Family) -> Nulls:
    """`count_nulls`, worked out once for all the methods and levels that use it."""
    rows = rows_of(family).whole

    def compute() -> Nulls:
        nulls = estimator.count_nulls(lend(rows, estimator))
        if nulls.trusts_shape and rows.examined:
            examine(rows, nulls.m0 / rows.size)
        return nulls

    return rows.once(("m0", key_of(estimator)), compute)


def final_estimate(estimator: Estimator, family: Family, cap: bool = True) -> Estimate:
    """The estimate, capped at 1 or not, and with 1 in its place if it failed."""
    xp, rows = family.xp, rows_of(family).whole
    if isinstance(estimator, Given):
        return Estimate(estimator.estimate(rows), None, xp.zeros_like(rows.m, dtype=xp.bool))

    def compute() -> Estimate:
        pi0 = rows.real(estimator.estimate(lend(rows, estimator)))
        if pi0.shape != rows.m.shape:
            raise ValueError(
                f"{type(estimator).__name__}.estimate returned shape {tuple(pi0.shape)}, not "
                f"{tuple(rows.m.shape)}; reduce over the last axis with keepdims=True"
            )
        lam = nulls_of(estimator, rows).lam if isinstance(estimator, CountsNulls) else None
        fell_back = ~(pi0 > 0) | (rows.m == 0)
        if rows.examined and rows.ops.may_hold(fell_back):
            rows.doubts += fallbacks(rows, fell_back)
        is_one = fell_back | (pi0 > 1) if cap else fell_back
        return Estimate(xp.where(is_one, 1.0, pi0), lam, fell_back)

    return rows.once(("pi0", key_of(estimator), cap), compute)


def pi0_of(estimator: Estimator, family: Family) -> Array:
    return final_estimate(estimator, family).pi0


def noise_of(estimator: Estimator, family: Family) -> Array | float:
    """The variance of m̂0 over m0. If it is not known, that of Storey's at λ = 0.95."""
    if not isinstance(estimator, CountsNulls):
        return 1 / exact.complement(exact.GRID[-1])
    nulls = nulls_of(estimator, family)
    if nulls.noise is not None:
        return nulls.noise
    # Without a λ the estimate is a sum over all tests, and no noisier than Storey's at ½.
    lam = family.real(0.5 if nulls.lam is None else nulls.lam)
    return 1 / (1 - family.xp.where(lam < 1, lam, 0.5))


def storey_m0(family: Family, above: Array, width: Array) -> Array:
    """m0*(λ) = (W(λ) + 1)/(1 − λ), from W(λ) and 1 − λ."""
    return family.real(above + 1) / width


def widths(family: Family, grid: tuple[float, ...]) -> Array:
    """1 − λ for each point of a grid."""
    return family.real([exact.complement(lam) for lam in grid])
