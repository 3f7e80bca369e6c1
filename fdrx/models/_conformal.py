"""Outlier detection with a calibration set."""

from dataclasses import dataclass, field

from fdrx_backends import Array

from .._engine.random import Random, stream_of
from .._engine.side import Form
from .._inputs import settings
from ._effects import Effects, FrozenDistribution, as_effect, quantile
from ._mixtures import Mixture
from ._sample import Offer


@dataclass(frozen=True)
class Conformal(Mixture):
    """Conformal p-values: (1 + the calibration scores at or above a test's)/(1 + their number).

    Scores are N(0, 1) for the calibration set and the nulls, and N(effect, 1) for the outliers. The
    p-values of a replicate share its calibration set, and so are positively dependent. It offers
    the side data `score`, and for each family, `calibration`.

    Parameters
    ----------
    n_calibration
        The size of the calibration set.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Conformal(1000, pi0=0.8, effect=3.0, n_calibration=2000)
    >>> model.draw_side("calibration").shape
    (2000,)
    """

    m: int
    pi0: float
    effect: float | Effects | FrozenDistribution = 2.0
    n_calibration: int = 1000
    fixed_count: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        n = settings.integer("n_calibration", self.n_calibration, 1)
        settings.store(self, effect=as_effect(self.effect), n_calibration=n)

    def sample(self, random: Random) -> tuple[Array, Array]:
        ops, xp, n = stream_of(random).ops, random.xp, self.n_calibration
        noise, is_effect = random.normal(self.m), self._place(random)
        size: Array | float = self.effect  # type: ignore[assignment]
        if isinstance(self.effect, Effects):
            size = quantile(self.effect, ops, random.uniform(self.m))
        score, held = noise + xp.astype(is_effect, noise.dtype) * size, random.normal(n)
        above = ops.search(ops.sort(-held), -score)
        p = xp.astype(above + 1, score.dtype) / (n + 1)
        calibration = Offer(lambda: held, Form("family", (n,)))
        return self._sample(p, is_effect, score=lambda: score, calibration=calibration)
