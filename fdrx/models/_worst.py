"""Models that are built to break procedures."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, Field, dataclass
from typing import Any, cast

import numpy as np

from fdrx_backends import Array, HostArray
from fdrx_backends.trees import checked, derived, static

from .._engine.random import Random, Stream, stream_of
from .._engine.side import Form
from .._inputs import settings
from ._base import Model
from ._mixtures import Mixture
from ._sample import Offer, Sample

Makers = dict[str, Callable[[], Array]]


@dataclass(frozen=True)
class GuoRao(Model):
    """The dependence under which BH does worst, from Guo and Rao (2008). Every test is null.

    With the chance α/k, k tests lie just under BH's k-th critical value, and the rest above α. Each
    p-value is uniform, and BH's FDR is α·(1 + 1/2 + … + 1/m). If that would pass 1, k stops short.

    Parameters
    ----------
    alpha
        The level of BH that it is aimed at.

    Examples
    --------
    >>> import fdrx
    >>> study = fdrx.simulate(fdrx.models.GuoRao(20), "bh", replicates=100_000)
    >>> round(study.records()[0]["fdr"], 2)
    0.18
    """

    m: int
    alpha: float = static(0.05)

    def __post_init__(self) -> None:
        m, alpha = settings.integer("m", self.m, 1), settings.number("alpha", self.alpha, 0, 1)
        settings.store(self, m=m, alpha=alpha)

    @derived
    def _chances(self) -> HostArray:
        """That k is between 1 and 1, 2, and so on."""
        chances = np.cumsum(self.alpha / np.arange(1, self.m + 1))
        return chances[chances <= 1]

    @derived
    def _step(self) -> float:
        """Between BH's critical values."""
        return self.alpha / self.m

    def sample(self, random: Random) -> tuple[Array, Array]:
        ops, xp, most = stream_of(random).ops, random.xp, len(self._chances)
        passed = ops.search(random.real(self._chances), random.uniform(1)[:, 0])[:, None]
        is_small = (ops.stable_order(random.uniform(self.m)) <= passed) & (passed < most)
        u, step = random.uniform(self.m), self._step
        small, large = (xp.astype(passed, u.dtype) + u) * step, 1 - u * (1 - most * step)
        return Sample.of(xp.where(is_small, small, large), ops.arange(0, self.m) < 0)


@dataclass(frozen=True)
class Altered(Model):
    """A built-in model in another order, with conservative nulls, or with more side data.

    It offers `z`, `e` and `support`. Where the model has none, z is that of a one-sided p-value, e
    is the likelihood ratio at an effect of 3, and the supports are NaN, which means continuous.

    Parameters
    ----------
    model
        One of fdrx's own.
    reverse
        Whether the tests come in the opposite order, so that the nulls come first.
    null_shift
        Every other null's z is lowered by this, which makes its p-value too large. The model's own
        side data no longer fit, and are left out.
    e_cut
        If given, e is 1/`e_cut` where p is at most this, and else 0, which is hardest on e-BH.
    covariates
        The names under which to offer the covariate of `Informative`.

    Examples
    --------
    >>> from fdrx.models import Altered, Gaussian
    >>> Altered(Gaussian(4, pi0=0.75), reverse=True).draw().is_effect
    array([False, False, False,  True])
    """

    model: Model
    _: KW_ONLY
    reverse: bool = False
    null_shift: float = 0.0
    e_cut: float | None = None
    covariates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.model, Mixture | GuoRao) and settings.is_built_in(self.model)):
            raise TypeError(
                f"model must be built in and unaltered, as Gaussian is, not {self.model!r}"
            )
        names = (self.covariates,) if isinstance(self.covariates, str) else tuple(self.covariates)
        if not all(isinstance(name, str) for name in names):
            raise TypeError(f"covariates must be names, not {self.covariates!r}")
        settings.store(
            self,
            model=checked(self.model),
            reverse=settings.flag("reverse", self.reverse),
            null_shift=settings.number("null_shift", self.null_shift, 0, math.inf, "[)"),
            e_cut=None if self.e_cut is None else settings.number("e_cut", self.e_cut, 0, 1, "(]"),
            covariates=names,
        )

    def __is_leaf__(self, field: Field[Any]) -> bool:
        """The other settings decide what is computed."""
        return field.name == "model"

    @property
    def m(self) -> int:  # type: ignore[override]
        return self.model.m

    def sample(self, random: Random) -> tuple[Array, Array]:
        stream, xp = stream_of(random), random.xp
        sample = cast(Sample, self.model.sample(random))
        (p, is_effect), own = sample, sample.side
        if self.null_shift:
            is_shifted = (stream.ops.arange(0, self.m) % 2 == 1) & ~is_effect
            p, own = xp.where(is_shifted, random.normal_cdf(self.null_shift - _z(stream, p)), p), {}
        side = _from_p(stream, p) | own
        if cut := self.e_cut:
            side["e"] = lambda: xp.astype(p <= cut, p.dtype) / cut
        if self.covariates:
            u = random.uniform(self.m)
            side |= dict.fromkeys(self.covariates, lambda: xp.where(is_effect, u ** (1 / 3), u))
        if not self.reverse:
            return Sample.of(p, is_effect, sample.room, **side)
        side = {name: _reversed(stream, make) for name, make in side.items()}
        return Sample.of(xp.flip(p, axis=-1), xp.flip(is_effect, axis=-1), None, **side)


def _z(stream: Stream, p: Array) -> Array:
    return -stream.ops.quick("ndtri", stream.xp.minimum(p, 1 - 1e-7))


def _from_p(stream: Stream, p: Array) -> Makers:
    return {
        "z": lambda: _z(stream, p),
        "e": lambda: stream.xp.exp(3 * _z(stream, p) - 4.5),
        "support": Offer(lambda: stream.real([math.nan]), Form("test", (1,))),
    }


def _reversed(stream: Stream, make: Callable[[], Array]) -> Callable[[], Array]:
    form = make.form if isinstance(make, Offer) else Form()

    def flipped() -> Array:
        values, axis = make(), -1 - len(form.item)
        has_tests = form.owner == "test" and values.ndim >= -axis
        return stream.xp.flip(values, axis=axis) if has_tests else values

    return Offer(flipped, form)
