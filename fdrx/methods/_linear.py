"""The linear procedure L(α, m0, cap), with critical values min(αk/m0, cap), and its plain forms."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import ClassVar, NamedTuple

from fdrx_backends import Array

from .._core.family import Family
from ..pi0._base import pick
from ._base import Cut, Guarantee, Procedure

NOT_PRDS = (
    "Two-sided correlated tests are outside the proof, and so are negatively correlated ones."
)
_EULER = 0.5772156649015329
_FIRST_HARMONICS = tuple(accumulate(1 / i for i in range(1, 33)))


class Line(NamedTuple):
    """The arguments of L. The `penalty` multiplies m0, but is no part of the estimate of π0."""

    m0: Array
    cap: float = 1.0
    penalty: Array = None

    @property
    def scale(self) -> Array:
        return self.m0 if self.penalty is None else self.m0 * self.penalty


class Linear(Procedure):
    """A procedure that chooses a line. Stepping up along it needs no sort."""

    _options: ClassVar[tuple[str, ...]] = ("log",)

    @abstractmethod
    def _choose(self, family: Family, alpha: Array) -> Line: ...

    def _line(self, family: Family, alpha: Array) -> Line:
        # The memory holds both objects too, so that their ids are not reused.
        key = (id(self), id(alpha) if self._needs_alpha else None)
        return family._once(key, lambda: (self._choose(family, alpha), self, alpha))[0]

    def _pi0_used(self, family: Family, alpha: Array) -> Array:
        return family.xp.where(family.m > 0, self._line(family, alpha).m0 / family._size(), 1.0)

    def _levels(self, p: Array, family: Family, alpha: Array) -> Array:
        xp, line = family.xp, self._line(family, alpha)
        levels = xp.where(p == 0, 0.0, p * line.scale / family.real(family.rank))  # m0 may be inf.
        return xp.where(p <= family._widen(line.cap), levels, math.inf)

    def _slope_and_cap(self, family: Family, alpha: Array) -> tuple[Array, Array]:
        line = self._line(family, alpha)
        return family._line(alpha, line.scale, line.cap)

    def _decide(self, family: Family, alpha: Array) -> tuple[Array, Array, Array]:
        if not self._steps_up:
            return super()._decide(family, alpha)
        return family._backend.marked_crossing(family.p, *self._slope_and_cap(family, alpha))

    def _adjust(self, family: Family, alpha: Array) -> Array:
        if not self._steps_up or family._log:
            return super()._adjust(family, alpha)
        line = self._line(family, alpha)
        cap = family.real(family._widen(line.cap))
        return family._backend.lowest_ratio(family.p, line.scale, cap)


def cut_all(family: Family, cases: Sequence[tuple[Procedure, Array]]) -> Cut:
    """The cuts of several procedures and levels, along the last axis. Lines share one search."""
    xp, cuts = family.xp, {}
    lines = {
        i: procedure._slope_and_cap(family, alpha)
        for i, (procedure, alpha) in enumerate(cases)
        if isinstance(procedure, Linear) and procedure._steps_up
    }
    if lines:
        slopes, caps = zip(*lines.values(), strict=True)
        counts, values = family._backend.last_crossings(
            family.p, xp.concat(slopes, axis=-1), xp.stack(caps)
        )
        cuts = {i: Cut(counts[..., j : j + 1], values[..., j : j + 1]) for j, i in enumerate(lines)}
    ordered = [
        cuts.get(i) or procedure._cut(family, alpha) for i, (procedure, alpha) in enumerate(cases)
    ]
    return Cut(*(xp.concat(parts, axis=-1) for parts in zip(*ordered, strict=True)))


@dataclass(frozen=True)
class BH(Linear):
    """Benjamini–Hochberg: step up with critical values αk/m."""

    _options = ("log", "n_tests", "weights")
    guarantee = Guarantee(
        "FDR", "independent or positively dependent (PRDS)", "finite",
        "Benjamini and Hochberg 1995", NOT_PRDS,
    )  # fmt: skip

    def _choose(self, family: Family, alpha: Array) -> Line:
        return Line(family._size())

    _pi0_used = Procedure._pi0_used


@dataclass(frozen=True)
class BY(Linear):
    """Benjamini–Yekutieli: `BH` at level α/(1 + 1/2 + … + 1/m)."""

    _options = ("log", "n_tests", "weights")
    guarantee = Guarantee("FDR", "any", "finite", "Benjamini and Yekutieli 2001")

    def _choose(self, family: Family, alpha: Array) -> Line:
        return Line(family._size(), penalty=harmonic(family, family.m))


def harmonic(family: Family, n: Array) -> Array:
    """1 + 1/2 + … + 1/n, from a short table and then from a series that is exact to rounding."""
    xp, n = family.xp, family.xp.maximum(n, 1)
    x = family.real(n)
    y = 1 / (x * x)
    series = xp.log(x) + _EULER + 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))
    known = len(_FIRST_HARMONICS)
    listed = pick(family, family.real(_FIRST_HARMONICS), xp.minimum(n, known) - 1)
    return xp.where(n <= known, listed, series)
