"""The models among which an audit searches: a grid of round numbers."""

import math
from collections.abc import Iterator, Mapping
from random import Random
from typing import Any, NamedTuple

import numpy as np

from ..models import AR1, Binomial, Blocks, Equicorrelated, Fisher, Gaussian, GuoRao, Model, Uniform
from ..models._dependence import Dependence
from .promise import MANY_TESTS, Promise
from .scenarios import Wants

#: The values on each axis, the simplest first, each with its odds of being drawn.
AXES: Mapping[str, Mapping[Any, float]] = {
    "m": {
        2: 10, 3: 6, 5: 8, 7: 4, 10: 8, 15: 4, 20: 6, 30: 6, 50: 7, 70: 5, 100: 8, 150: 6, 200: 6,
        300: 5, 500: 4, 700: 2, 1000: 2, 2000: 1, 5000: 0.5,
    },
    "dependence": {
        "independent": 5, "equal": 5, "pairs": 1, "serial": 1.5, "blocks": 1, "negative pairs": 1,
        "negative equal": 1, "negative serial": 1, "Guo and Rao": 2,
    },
    "pi0": {1: 8, 0.99: 1, 0.95: 2, 0.9: 2, 0.8: 2, 0.7: 2, 0.5: 3, 0.3: 3, 0.2: 2, 0.1: 2},
    "nulls": {"uniform": 7, "binomial": 1, "Fisher": 1, "conservative": 1},
    "order": {"effects first": 1, "shuffled": 1, "nulls first": 1},
    "spread": {False: 3, True: 1},
    "sides": {1: 2, 2: 1},
    "effect": {2: 3, 3: 3, 4: 4, 5: 3, 1: 2, 8: 2, 2.5: 1, 1.5: 1, 0.5: 1},
    "strength": {0.5: 3, 1: 1, 0.9: 2, 0.8: 1, 0.7: 2, 0.3: 2, 0.2: 1, 0.1: 1},
    "trials": {20: 1, 10: 1, 5: 1, 50: 1},
    "e_cut": {0: 4, 2: 1, 3: 1, 5: 1, 10: 1, 1.5: 1, 1.2: 1, 1: 1},
}  # fmt: skip
#: A replicate of so many tests, or fewer, counts as one against the budget.
UNIT_TESTS = 100
_BLOCK = 20
_LIMIT_TESTS = 100_000


class Point(NamedTuple):
    """A value on each of the `AXES`."""

    m: int
    dependence: str
    pi0: float
    nulls: str
    order: str
    #: Whether effects are uniform between 0 and twice their size.
    spread: bool
    sides: int
    effect: float
    #: The size of the correlation; or Guo and Rao's level, over the method's.
    strength: float
    #: Of a discrete test.
    trials: int
    #: If not 0, e-values are all or nothing, and p must be under so many times α/m.
    e_cut: float

    @property
    def cost(self) -> float:
        return max(1.0, self.m / UNIT_TESTS)

    @property
    def is_discrete(self) -> bool:
        return self.nulls in ("binomial", "Fisher")

    def moved(self, axis: str, value: Any) -> "Point":
        return self._replace(**{axis: value})


class Region(NamedTuple):
    """The part of the grid that is inside a promise's assumptions, or outside them."""

    promise: Promise
    alpha: float
    wants: Wants
    is_inside: bool

    @property
    def name(self) -> str:
        return "inside" if self.is_inside else "outside"

    def drawn(self, random: Random, tries: int) -> Iterator[Point]:
        """Different points at random, after independent nulls at each number of tests."""
        axes: dict[str, Mapping[Any, float]] = dict(AXES)
        axes |= {"nulls": _MORE_COUNTS} if "support" in self.wants.side else {}
        plain = Point._make(next(iter(values)) for values in axes.values())
        if self.is_inside and self.promise.in_the_limit:
            axes["m"] = {MANY_TESTS: 1}
        points = [plain.moved("m", m) for m in axes["m"] if m <= 1000]
        points += [
            Point._make(random.choices(list(x), list(x.values()))[0] for x in axes.values())
            for _ in range(tries)
        ]
        return filter(self.holds, dict.fromkeys(map(self.tidied, points)))

    def along(self, point: Point, axis: str, reach: int | None = None) -> list[Point]:
        """The points that differ on this axis alone, the simplest first, with `point` among them.

        A number may move by at most `reach` values.
        """
        values, own = list(AXES[axis]), getattr(point, axis)
        if reach and not isinstance(own, str):
            place = sorted(values).index
            values = [x for x in values if abs(place(x) - place(own)) <= reach]
        points = dict.fromkeys(self.tidied(point.moved(axis, x)) for x in values)
        return [x for x in points if self.holds(x)]

    def holds(self, point: Point) -> bool:
        if round(point.m * point.pi0) == 0 or (
            point.strength == 1 and "serial" in point.dependence
        ):
            return False
        if not self.wants.are_met_by(model := self.model(point)):
            return False
        if self.is_inside and self.promise.in_the_limit and not _is_near_the_limit(point):
            return False
        return self.promise.covers(model) is self.is_inside

    def for_trial(self, point: Point) -> Point:
        """An excess counts against a promise in the limit only if far more tests do not cure it."""
        is_limit = self.is_inside and self.promise.in_the_limit
        return point.moved("m", _LIMIT_TESTS) if is_limit else point

    def tidied(self, point: Point) -> Point:
        """With the simplest value on each axis that makes no difference."""
        idle = set() if "e" in self.wants.side else {"e_cut"}
        if point.dependence == "Guo and Rao":
            idle |= {"pi0", "nulls", "sides", "effect", "spread", "order", "trials"}
        elif point.dependence != "independent" and point.is_discrete:
            idle |= {"nulls", "trials"}
        else:
            idle |= {"spread"} if point.is_discrete else {"trials"}
        if point.dependence == "independent":
            idle |= {"strength"}
        if round(point.m * point.pi0) == point.m:
            idle |= {"pi0", "order"} | (set() if "e" in self.wants.side else {"effect", "spread"})
        return point._replace(**{axis: next(iter(AXES[axis])) for axis in idle})

    def model(self, point: Point) -> Model:
        e_cut = min(_rounded(point.e_cut * self.alpha / point.m), 1.0) or None
        shift = float(point.nulls == "conservative")
        altered = {"reverse": point.order == "nulls first", "null_shift": shift, "e_cut": e_cut}
        return self.wants.offered_by(self._plain(point), **altered)

    def _plain(self, point: Point) -> Model:
        m, pi0, sides, shuffle = point.m, point.pi0, point.sides, point.order == "shuffled"
        if point.dependence == "Guo and Rao":
            return GuoRao(m, _rounded(self.alpha * point.strength))
        if point.is_discrete:
            test, null = (Binomial, 0.5) if point.nulls == "binomial" else (Fisher, 0.2)
            chance = min(round(null + point.effect / 10, 2), 1.0)
            return test(m, pi0, chance, point.trials, null, sides, fixed_count=not shuffle)
        effect = Uniform(0, 2 * point.effect) if point.spread else point.effect
        return Gaussian(m, pi0, effect, sides, _dependence(point), shuffle=shuffle)


_MORE_COUNTS = {"uniform": 1, "binomial": 4, "Fisher": 4, "conservative": 1}


def _is_near_the_limit(point: Point) -> bool:
    """No finite family refutes a limit, so the search keeps to those with many clear effects."""
    return point.pi0 <= 0.9 and point.effect >= 3 and not point.is_discrete


def _dependence(point: Point) -> Dependence | None:
    kind, rho = point.dependence, point.strength
    if kind.startswith("negative "):
        kind, rho = kind.removeprefix("negative "), -rho
    if kind == "equal":
        return Equicorrelated(rho if rho > 0 else -_rounded(-rho / (point.m - 1)))
    if kind == "serial":
        return AR1(rho)
    size = {"pairs": 2, "blocks": _BLOCK}.get(kind)
    return Blocks(np.where(np.eye(size), 1, rho)) if size else None


def _rounded(x: float) -> float:
    """Down to two digits."""
    digits = 1 - math.floor(math.log10(x)) if x else 0
    return round(math.floor(x * 10.0**digits + 1e-9) / 10.0**digits, digits)
