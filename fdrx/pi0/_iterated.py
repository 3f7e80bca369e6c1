"""Estimators that count as effects the hypotheses that an earlier stage rejected."""

from dataclasses import dataclass

from fdrx_backends import Array

from .._engine.family import Family
from .._inputs import settings
from ._base import CountsNulls, Nulls


def unrejected(family: Family, alpha: Array, steps: int | None) -> Array:
    """m − r after r ← count of L(α, m − r) is repeated from r = 0, `steps` times or to the end.

    A stage that rejects everything is not passed on, since that would leave no nulls.
    """

    def next_stage(m0: Array) -> Array:
        r = family.step_up(alpha, m0)
        return family.xp.where(r < family.m, family.m - r, m0)

    limit = family.p.shape[-1] if steps is None else steps
    return family.real(family.repeat(next_stage, family.m, limit))


def _after(family: Family, alpha: Array, earlier_steps: int | None) -> Nulls:
    r = family.step_up(alpha, unrejected(family, alpha, earlier_steps))
    return Nulls(family.real(family.m - r), trusts_shape=False)


@dataclass(frozen=True)
class Iterative(CountsNulls):
    """1 − r/m, where r is the count of `fdrx.methods.Iterative`: Farcomeni (2007), section 4.2.

    Notes
    -----
    It counts earlier discoveries as effects, so it is high where power is low.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.Iterative()).pi0.round(2))
    0.85
    """

    alpha: float = 0.05
    max_steps: int | None = None

    def __post_init__(self) -> None:
        settings.store(self, alpha=settings.traceable("alpha", self.alpha, 0, 1))
        if self.max_steps is not None:
            settings.store(self, max_steps=settings.integer("max_steps", self.max_steps, 1))

    def count_nulls(self, family: Family) -> Nulls:
        return _after(family, family.real(self.alpha), self.max_steps and self.max_steps - 1)


@dataclass(frozen=True)
class TwoStage(CountsNulls):
    """1 − r/m, where r is the number that Benjamini–Hochberg rejects at level `alpha`.

    Notes
    -----
    It counts earlier discoveries as effects, so it is high where power is low.
    See Benjamini, Krieger and Yekutieli (2006).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.TwoStage()).pi0.round(2))
    0.86
    """

    alpha: float = 0.05

    def __post_init__(self) -> None:
        settings.store(self, alpha=settings.traceable("alpha", self.alpha, 0, 1))

    def count_nulls(self, family: Family) -> Nulls:
        return _after(family, family.real(self.alpha), 0)
