"""Linear procedures that estimate the number of true nulls by testing first."""

from dataclasses import dataclass

from fdrx_backends import Array
from fdrx_backends.trees import derived

from .._engine.family import Family
from .._inputs import settings
from ..pi0._iterated import unrejected
from ._base import Guarantee
from ._lines import Line, Linear
from ._nonlinear import BlanchardRoquain


@dataclass(frozen=True)
class TwoStage(Linear):
    """L(α, m − r), where r is the number that `BH` rejects at α. If that is all, it stands.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.TwoStage()).n_rejected)
    298
    """

    needs_alpha = True
    guarantee = Guarantee(
        "FDR", "independent", "refuted", "Farcomeni 2007",
        "Its FDR is proved to be at most α/(1 − α), and is 0.0514 at a level of 0.05 if half the "
        "tests are strong effects; `bky` corrects for that.",
    )  # fmt: skip

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(unrejected(family, alpha, steps=1))


@dataclass(frozen=True)
class BKY(Linear):
    """`TwoStage` at level α/(1 + α).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.BKY()).n_rejected)
    296
    """

    needs_alpha = True
    guarantee = Guarantee("FDR", "independent", "finite", "Benjamini, Krieger and Yekutieli 2006")

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(unrejected(family, alpha / (1 + alpha), steps=1), penalty=1 + alpha)


@dataclass(frozen=True)
class Iterative(Linear):
    """Repeat r ← count of L(α, m − r) from r = 0 until it settles.

    If a stage rejects everything, it stands. Each costs one search, and contrived input can need
    about m of them. `max_steps` ends it sooner: 1 is `BH`, and 2 is `TwoStage`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Iterative()).n_rejected)
    299
    """

    max_steps: int | None = None

    needs_alpha = True
    guarantee = Guarantee(
        "FDR", "independent, with few effects", "refuted", "Farcomeni 2007",
        "Fails when effects are many, even among independent tests: with 83% strong effects its "
        "FDR is 0.14 at a level of 0.05, and even with 20% it is 0.0505. Use `bky`.",
    )  # fmt: skip

    def __post_init__(self) -> None:
        if self.max_steps is not None:
            settings.store(self, max_steps=settings.integer("max_steps", self.max_steps, 1))

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(unrejected(family, alpha, steps=self.max_steps and self.max_steps - 1))


@dataclass(frozen=True)
class BlanchardRoquain2(Linear):
    """L(α, (m − r + 1)/(1 − λ)), where r is the count of `BlanchardRoquain`; λ is α by default.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.BlanchardRoquain2()).n_rejected)
    296
    """

    lam: float | None = None

    needs_alpha = True
    guarantee = BlanchardRoquain.guarantee

    def __post_init__(self) -> None:
        settings.store(self, lam=BlanchardRoquain(self.lam).lam)

    @derived
    def _first_stage(self) -> BlanchardRoquain:
        return BlanchardRoquain(self.lam)

    @derived
    def _width(self) -> float | None:
        return None if self.lam is None else 1 - self.lam

    def line(self, family: Family, alpha: Array) -> Line:
        rejected = self._first_stage.rejects(family, alpha)
        r = family.xp.count_nonzero(rejected, axis=-1, keepdims=True)
        width = 1 - alpha if self.lam is None else self._width
        return Line(family.real(family.m - r + 1) / width)
