"""Online testing: the tests arrive in order, and each is decided for good."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fdrx_backends import Array, HostArray

from .._engine.family import Family
from .._inputs import settings
from .._statistics import streams
from .._util import literature
from ._base import Guarantee, Needs, Procedure

literature.add("""\
Javanmard and Montanari (2015). On online control of false discovery rate. arXiv 1502.06197.
Ramdas, Yang, Wainwright and Jordan (2017). Online control of the false discovery rate with
    decaying memory. Advances in Neural Information Processing Systems 30.
Ramdas, Zrnic, Wainwright and Jordan (2018). SAFFRON: an adaptive algorithm for online control of
    the false discovery rate. International Conference on Machine Learning 35.
Tian and Ramdas (2019). ADDIS: an adaptive discarding algorithm for online FDR control with
    conservative nulls. Advances in Neural Information Processing Systems 32.
Zrnic, Ramdas and Jordan (2021). Asynchronous online testing of multiple hypotheses. Journal of
    Machine Learning Research 22.""")

Gamma: TypeAlias = Iterable[float] | Callable[[HostArray], HostArray] | None

_ZETA = 2.285765665680129  # At 1.6.
_IN_ORDER = "The order of the tests must not depend on their p-values. It has no adjusted values."


def _slow(j: HostArray) -> HostArray:
    return np.asarray(0.07720838 * np.log(np.maximum(j, 2)) / (j * np.exp(np.sqrt(np.log(j)))))


def _fast(j: HostArray) -> HostArray:
    return j**-1.6 / _ZETA


class Online(Procedure):
    """A procedure that gives each test a level, from the tests before it."""

    gamma: Gamma

    def __post_init__(self) -> None:
        if self.gamma is not None and not callable(self.gamma):
            if not isinstance(self.gamma, Iterable) or isinstance(self.gamma, str):
                raise TypeError(f"gamma must be a sequence or a function of j, not {self.gamma!r}")
            terms = self._checked(np.array(list(self.gamma), np.float64))
            settings.store(self, gamma=tuple(terms.tolist()))

    @abstractmethod
    def levels(self, family: Family, alpha: Array) -> Array:
        """Each test's level, and then the next one's: shape ``(..., n + 1)``."""

    def rejects(self, family: Family, alpha: Array) -> Array:
        streams.examine_order(family)
        return _lowered(family) <= self.levels(family, alpha)[..., :-1]

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        raise TypeError(
            f"{type(self).__name__} is online, and has no adjusted p-values; use fdrx.reject, or "
            "fdrx.online_levels"
        )

    def __needs__(self) -> Needs:
        return super().__needs__()._replace(reads_order=True)

    def _terms(self, family: Family, default: Callable[[HostArray], HostArray]) -> Array:
        """γ(1), …, γ(n + 1)."""
        j = np.arange(1.0, family.p.shape[-1] + 2)
        if self.gamma is None:
            return family.real(default(j))
        if callable(self.gamma):
            return family.real(self._checked(np.asarray(self.gamma(j), np.float64) + 0 * j))
        return family.real(np.r_[tuple(self.gamma), np.zeros(len(j))][: len(j)])

    @staticmethod
    def _checked(terms: HostArray) -> HostArray:
        if terms.ndim != 1 or not terms.size or not np.all(terms >= 0):
            raise ValueError("gamma must give one or more numbers, of which none is negative")
        if np.any(terms[1:] > terms[:-1] * (1 + 1e-12)):
            raise ValueError("gamma must never rise, or the FDR is not controlled")
        if terms.sum() > 1 + 1e-9:
            raise ValueError(f"gamma must sum to at most 1, but reaches {terms.sum():.4g}")
        return terms


def _lowered(family: Family) -> Array:
    """The p-values, less the rounding by which they may exceed a level that they equal."""
    return family.p * (1 - 8 * float(family.xp.finfo(family.p.dtype).eps))


def _clock(family: Family, ticks: Array) -> Array:
    """How many tests tick before each, and in all."""
    xp = family.xp
    return xp.cumulative_sum(xp.astype(ticks, family.m.dtype), axis=-1, include_initial=True)


@dataclass(frozen=True)
class LOND(Online):
    """The jth test has the level α·γ(j)·(1 + the rejections so far).

    By default γ(j) = 0.0772·ln max(j, 2)/(j·exp √(ln j)).

    Examples
    --------
    >>> import fdrx
    >>> fdrx.online_levels([0.0001, 0.3], 0.05, fdrx.methods.LOND()).round(5)
    array([0.00268, 0.00116, 0.00099])
    """

    gamma: Gamma = None

    guarantee = Guarantee(
        "FDR", "independent or positively dependent (PRDS)", "finite",
        "Javanmard and Montanari 2015; under dependence, Zrnic, Ramdas and Jordan 2021", _IN_ORDER,
    )  # fmt: skip

    def levels(self, family: Family, alpha: Array) -> Array:
        earlier, gamma = _clock(family, family.tested), self._terms(family, _slow)
        gain = alpha * family.take(gamma, earlier)
        # On a clock that stands still, a rejection counts for ever.
        return family.running_limits(_lowered(family), earlier * 0, gain, gamma * 0 + 1, 1.0, 1.0)


class Investing(Online):
    """It earns wealth by each rejection, and spends it as a clock ticks."""

    wealth: float

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(self, wealth=settings.traceable("wealth", self.wealth, 0, 1, "(]"))

    def _spending(
        self, family: Family, ticks: Array, gain: Array, gamma: Array, cap: float
    ) -> Array:
        clock, wealth = _clock(family, ticks), self.wealth
        return family.running_limits(_lowered(family), clock, gain, gamma, wealth, 1 - wealth, cap)


@dataclass(frozen=True)
class LORD(Investing):
    """LORD++: a level is w·γ(t) + (α − w)·γ(t − t₁) + α·Σ γ(t − tⱼ), over the rejections' times.

    By default γ is that of `LOND`.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.online_levels([0.0001, 0.3], 0.05, fdrx.methods.LORD()).round(5)
    array([0.00027, 0.00247, 0.00057])
    """

    wealth: float = 0.1
    gamma: Gamma = None

    guarantee = Guarantee(
        "FDR", "independent", "finite", "Ramdas, Yang, Wainwright and Jordan 2017", _IN_ORDER
    )

    def levels(self, family: Family, alpha: Array) -> Array:
        return self._spending(family, family.tested, alpha, self._terms(family, _slow), 1.0)


@dataclass(frozen=True)
class SAFFRON(Investing):
    """The levels of `LORD` times 1 − λ, and at most λ, on a clock that ticks only if p > λ.

    By default γ(j) is in proportion to j to the power −1.6.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.online_levels([0.0001, 0.3], 0.05, fdrx.methods.SAFFRON()).round(5)
    array([0.00547, 0.01094, 0.01094])
    """

    lam: float = 0.5
    wealth: float = 0.5
    gamma: Gamma = None

    guarantee = Guarantee(
        "FDR", "independent", "finite", "Ramdas, Zrnic, Wainwright and Jordan 2018", _IN_ORDER
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(self, lam=settings.traceable("lam", self.lam, 0, 1))

    def levels(self, family: Family, alpha: Array) -> Array:
        ticks, gamma = (
            family.tested & ~family.at_most(family.p, self.lam),
            self._terms(family, _fast),
        )
        return self._spending(family, ticks, alpha * (1 - self.lam), gamma, self.lam)


@dataclass(frozen=True)
class ADDIS(Investing):
    """`SAFFRON` with τ − λ for 1 − λ, on a clock that ticks only if λ < p ≤ τ.

    So conservative nulls, as one-sided tests have, cost nothing. It warns of discrete p-values that
    stall its clock.

    Parameters
    ----------
    tau
        τ, above λ and at most 1. Larger p-values are discarded.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.online_levels([0.0001, 0.3], 0.05, fdrx.methods.ADDIS()).round(5)
    array([0.00273, 0.00547, 0.0018 ])
    """

    lam: float = 0.25
    tau: float = 0.5
    wealth: float = 0.5
    gamma: Gamma = None

    guarantee = Guarantee(
        "FDR", "independent, with continuous p-values", "finite", "Tian and Ramdas 2019",
        "Discrete p-values can stall its clock, and then it fails; use `saffron`. " + _IN_ORDER,
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        lam = settings.traceable("lam", self.lam, 0, 1)
        settings.store(self, lam=lam, tau=settings.traceable("tau", self.tau, lam, 1, "(]"))

    def levels(self, family: Family, alpha: Array) -> Array:
        streams.examine_ticks(family, self.lam, self.tau)
        ticks = family.at_most(family.p, self.tau) & ~family.at_most(family.p, self.lam)
        gamma = self._terms(family, _fast)
        return self._spending(family, ticks, alpha * (self.tau - self.lam), gamma, self.lam)
