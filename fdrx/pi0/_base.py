"""What an estimator is, and what happens to its estimate before anyone uses it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from fdrx_backends import Array

from .._core import exact
from .._core.family import Family


class Nulls(NamedTuple):
    """An estimate of the number of true nulls, not capped, and the λ behind it, if any."""

    m0: Array
    lam: Array = None


class Settled(NamedTuple):
    """An estimate of π0 that is ready to use."""

    pi0: Array
    lam: Array
    fallback: Array


class Estimator(ABC):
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

    #: Whether the estimate rests on uniform nulls and a density that falls.
    _trusts_shape = True

    @abstractmethod
    def estimate(self, family: Family) -> Array:
        """π̂0 for each family, shape ``(..., 1)``.

        fdrx caps it at 1, and puts 1 in place of an estimate that is NaN or not positive.
        """

    def _lam(self, family: Family) -> Array:
        return None

    def _noise(self, family: Family) -> Array:
        """The variance of m̂0 over m0. If it is not known, that of Storey's at λ = 0.95."""
        return 1 / exact.complement(exact.GRID[-1])

    def _settle(self, family: Family) -> Settled:
        def compute() -> Settled:
            xp, pi0 = family.xp, family.real(self.estimate(family))
            if pi0.shape != family.m.shape:
                raise ValueError(
                    f"{type(self).__name__}.estimate returned shape {tuple(pi0.shape)}, not "
                    f"{tuple(family.m.shape)}; reduce over the last axis with keepdims=True"
                )
            fallback = ~(pi0 > 0) | (family.m == 0)
            family._fell_back = fallback
            pi0 = xp.where(fallback | (pi0 > 1), 1.0, pi0)
            if self._trusts_shape:
                family._extrapolated_pi0 = pi0
            return Settled(pi0, self._lam(family), fallback)

        return family._once(("pi0", self), compute)

    def _pi0(self, family: Family) -> Array:
        return self._settle(family).pi0


class CountsNulls(Estimator):
    """An estimator that works out m̂0, which the named procedures use without a cap."""

    @abstractmethod
    def _count_nulls(self, family: Family) -> Nulls: ...

    def _nulls(self, family: Family) -> Nulls:
        return family._once(("m0", self), lambda: self._count_nulls(family))

    def estimate(self, family: Family) -> Array:
        return self._nulls(family).m0 / family._size()

    def _lam(self, family: Family) -> Array:
        return self._nulls(family).lam

    def _noise(self, family: Family) -> Array:
        """Without a λ the estimate is a sum over all tests, and no noisier than Storey's at ½."""
        lam = family.real(0.5 if self._lam(family) is None else self._lam(family))
        return 1 / (1 - family.xp.where(lam < 1, lam, 0.5))


@dataclass(frozen=True)
class Given(Estimator):
    """A known π0 that arrives with the data, so that it can be an array or be traced."""

    def estimate(self, family: Family) -> Array:
        return family._known_pi0 * 1  # A copy, since it may be returned to the user.

    def _settle(self, family: Family) -> Settled:
        pi0 = self.estimate(family)
        return Settled(pi0, None, family.xp.zeros_like(pi0, dtype=family.xp.bool))


def storey_m0(family: Family, above: Array, width: Array) -> Array:
    """m0*(λ) = (W(λ) + 1)/(1 − λ), from W(λ) and 1 − λ."""
    return family.real(above + 1) / width


def widths(family: Family, grid: tuple[float, ...]) -> Array:
    """1 − λ for each point of a grid."""
    return family.real([exact.complement(lam) for lam in grid])


def first_true(family: Family, mask: Array) -> tuple[Array, Array]:
    """Whether each row has a true value, and the position of the first."""
    xp = family.xp
    position = xp.argmax(xp.astype(mask, xp.int8), axis=-1, keepdims=True)
    return family._backend.take(mask, position), position


def pick(family: Family, values: Array, position: Array) -> Array:
    """Each family's entry in `values`, which the families may share."""
    shape = (*family.p.shape[:-1], values.shape[-1])
    return family._backend.take(family.xp.broadcast_to(values, shape), position)
