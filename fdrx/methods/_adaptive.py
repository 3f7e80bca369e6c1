"""Linear procedures that plug in an estimate of the number of true nulls.

The named ones do not cap m̂0 at m, because their proofs need it uncapped.
"""

import numbers
from dataclasses import dataclass
from typing import Literal

from fdrx_backends import Array
from fdrx_backends.trees import derived, static

from .. import pi0 as estimators
from .._engine import exact
from .._engine.family import Family
from .._inputs import settings
from ..pi0._base import CountsNulls, Estimator, nulls_of, pi0_of
from ..pi0._dynamic import StoppingRule
from ..pi0._names import ESTIMATORS, Pi0, as_estimator
from ._base import SHARED_FACTOR, Guarantee, Procedure
from ._lines import Line, Linear

Step = Literal["up", "down"]
_DYNAMIC = Guarantee(
    "FDR", "independent", "finite", "MacDonald and Liang 2019",
    "Rejects nothing above κ, which is 0.05 by default. At a higher level, or with many effects, "
    "it can then find less than `bh`. Raise κ with `kappa=`, or in `RightBoundary` by starting "
    "`grid=` higher. " + SHARED_FACTOR,
)  # fmt: skip
_STEP_DOWN = "The proof for stepping down also needs the effects' density to decrease. "
_ZEISEL = "Zeisel, Zuk and Domany 2011"


class TakesPi0(Procedure):
    """A procedure with a setting `pi0`: a known value, an array of them, or an estimator."""

    pi0: Pi0

    def _check_pi0(self) -> None:
        if isinstance(self.pi0, numbers.Real):
            settings.store(self, pi0=settings.number("pi0", self.pi0, 0, 1, "(]"))
        elif not hasattr(self.pi0, "shape") and not isinstance(self.pi0, list | tuple):
            settings.store(self, pi0=as_estimator(self.pi0))

    @property
    def _estimates(self) -> bool:
        return isinstance(self.pi0, Estimator)

    def pi0_used(self, family: Family, alpha: Array | None) -> Array:
        if isinstance(self.pi0, Estimator):
            return pi0_of(self.pi0, family)
        return family.xp.full_like(family.size, self.pi0)


class _EitherStep(Linear):
    step: Step

    def __post_init__(self) -> None:
        settings.choice("step", self.step, ("up", "down"))

    @property
    def steps_up(self) -> bool:
        return self.step == "up"


@dataclass(frozen=True)
class Adaptive(TakesPi0, _EitherStep):
    """L(α, m·π̂0) for any estimator, capped at 1, or for a known π0: the oracle.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Adaptive()).n_rejected)
    310
    """

    pi0: Pi0 = "storey"
    step: Step = "up"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_pi0()

    @property
    def guarantee(self) -> Guarantee:
        if self._estimates:
            caveat = (
                "Holds only as far as the estimate of π0 is conservative, and families are large."
            )
            return Guarantee("FDR", "weak", "asymptotic", "Farcomeni 2007", caveat)
        return Guarantee("FDR", "independent", "finite", "Storey, Taylor and Siegmund 2004")

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(family.size * self.pi0_used(family, alpha))


@dataclass(frozen=True)
class QValue(Linear):
    """Reject where the default of `fdrx.qvalue` is at most α: L(α, m·π̂0), with `pi0.Smoother`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.QValue()).n_rejected)
    319
    """

    guarantee = Guarantee(
        "FDR", "weak", "asymptotic", "Storey and Tibshirani 2003",
        "Its FDR is too high in small families: 0.06 for 0.05 with 100 independent tests, where "
        "`storey` holds. " + SHARED_FACTOR,
    )  # fmt: skip

    def pi0_used(self, family: Family, alpha: Array) -> Array:
        return pi0_of(ESTIMATORS["smoother"], family)

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(family.size * self.pi0_used(family, alpha))


class _PlugIn(Linear):
    """L(α, m̂0, cap), with m̂0 from an estimator."""

    _estimator: derived[CountsNulls]
    _cap: derived[float] | float = 1.0

    def __post_init__(self) -> None:
        """The estimator checks the settings that both have."""
        shared = {name: x for name, x in vars(self._estimator).items() if name in vars(self)}
        settings.store(self, **shared)

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(nulls_of(self._estimator, family).m0, self._cap)


@dataclass(frozen=True)
class Storey(_PlugIn):
    """L(α, m0*(λ), λ), where m0*(λ) = (W(λ) + 1)/(1 − λ) and W(λ) counts the p-values above λ.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Storey()).n_rejected)
    310
    """

    lam: float = 0.5

    guarantee = Guarantee(
        "FDR", "independent", "finite", "Storey, Taylor and Siegmund 2004",
        "With conservative nulls it can find less than `bh`. " + SHARED_FACTOR,
    )  # fmt: skip

    def __post_init__(self) -> None:
        settings.store(self, lam=settings.traceable("lam", self.lam, 0, 1))

    @derived
    def _estimator(self) -> CountsNulls:
        return estimators.Storey(self.lam)

    @derived
    def _cap(self) -> float:
        return self.lam


@dataclass(frozen=True)
class RightBoundary(_PlugIn):
    """L(α, m0*(λ), κ), with λ from `fdrx.pi0.RightBoundary` and κ the first point of the grid.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.RightBoundary()).n_rejected)
    303
    """

    grid: tuple[float, ...] = exact.GRID
    stop: StoppingRule | None = None

    guarantee = _DYNAMIC

    @derived
    def _estimator(self) -> CountsNulls:
        return estimators.RightBoundary(self.grid, self.stop)

    @derived
    def _cap(self) -> float:
        return self.grid[0]


@dataclass(frozen=True)
class LowestSlope(_PlugIn):
    """L(α, m0*(λ), κ), with λ from `fdrx.pi0.LowestSlope`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.LowestSlope()).n_rejected)
    299
    """

    kappa: float = 0.05
    tau: float = 0.95

    guarantee = _DYNAMIC

    @derived
    def _estimator(self) -> CountsNulls:
        return estimators.LowestSlope(self.kappa, self.tau)

    @derived
    def _cap(self) -> float:
        return self.kappa


@dataclass(frozen=True)
class Quantile(_PlugIn):
    """L(α, m0*(λ), κ), with λ from `fdrx.pi0.Quantile`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Quantile()).n_rejected)
    305
    """

    k: int | None = static(None)
    kappa: float = 0.05
    tau: float = 0.95

    guarantee = _DYNAMIC

    @derived
    def _estimator(self) -> CountsNulls:
        return estimators.Quantile(self.k, self.kappa, self.tau)

    @derived
    def _cap(self) -> float:
        return self.kappa


@dataclass(frozen=True)
class ABH(_PlugIn):
    """The original adaptive procedure: L(α, m̂0), with m̂0 from `fdrx.pi0.ABH`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.ABH()).n_rejected)
    299
    """

    guarantee = Guarantee(
        "FDR", "independent", "refuted", "Benjamini and Hochberg 2000",
        "With 20 independent nulls its FDR is 0.0513 at a level of 0.05; `lowest_slope` is the "
        "variant that has a proof. " + SHARED_FACTOR,
    )  # fmt: skip

    @derived
    def _estimator(self) -> CountsNulls:
        return estimators.ABH()


@dataclass(frozen=True)
class DKW(_PlugIn):
    """L(α, m·π̂0), with the upper confidence bound `fdrx.pi0.DKW` as π̂0.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.DKW()).n_rejected)
    303
    """

    alpha1: float = 0.05

    guarantee = Guarantee(
        "FDR", "weak", "asymptotic", "Farcomeni 2007",
        SHARED_FACTOR,
    )  # fmt: skip

    @derived
    def _estimator(self) -> CountsNulls:
        return estimators.DKW(self.alpha1)


@dataclass(frozen=True)
class IBHSum(_EitherStep, _PlugIn):
    """L(α, C(m)·min(m, max(s(m), 2Σp))), stepping "up" or "down".

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.IBHSum()).n_rejected)
    305
    """

    step: Step = "up"

    guarantee = Guarantee("FDR", "independent", "finite", _ZEISEL, _STEP_DOWN + SHARED_FACTOR)

    @derived
    def _estimator(self) -> CountsNulls:
        return estimators.IBHSum()


@dataclass(frozen=True)
class IBHLog(_EitherStep, _PlugIn):
    """L(α, 2 − Σ log(1 − p)), stepping "up" or "down".

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.IBHLog()).n_rejected)
    310
    """

    step: Step = "up"

    guarantee = Guarantee(
        "FDR", "independent", "finite", _ZEISEL,
        "Fails with p-values near 1: they inflate its estimate, and a single 1 leaves it no "
        "power. " + _STEP_DOWN + SHARED_FACTOR,
    )  # fmt: skip

    @derived
    def _estimator(self) -> CountsNulls:
        return estimators.IBHLog()
