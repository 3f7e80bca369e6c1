"""The audit's search for a worst case: successive halving, a climb, and a trial on a fresh seed.

Only the trial is evidence, so the size of the search needs no correction.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from itertools import accumulate
from random import Random
from typing import Any, NamedTuple

from ..models import Model
from ..simulation._describe import describe, holds_code
from ..simulation._rounds import Rounds
from .bounds import Rate
from .source import source_of
from .space import AXES, Point, Region
from .trials import RISK, Record, Subject, tried

#: A region has at most so many trials: of its worst case, and of a simpler one.
TRIALS = 2
#: The axes of the figure.
NUMBERS = ("m", "pi0", "effect", "strength")
#: The shares of a region's budget.
_DRAWN, _CLIMB, _TRIAL, _SIMPLIFY, _AROUND = 0.44, 0.2, 0.1, 0.1, 0.06
_ROUNDS, _STEPS = 4, 4
#: Points are drawn while each can start with so many replicates, divided by the level.
_FIRST, _FEWEST_POINTS, _MOST_POINTS = 12, 27, 1000
_FEWEST_ON_TRIAL = 100
#: So many models are run as one study.
_BATCH = 27
#: A simpler model must keep an excess of this share of the level, or half of the one found.
_VISIBLE = 0.2


class Finding(NamedTuple):
    """The result of the search in one region."""

    region: Region
    #: By name: the worst case, and then a simpler one if that exceeds the level too.
    models: dict[str, Model]
    records: dict[str, Record]
    searched: int
    replicates: int
    #: The highest bound on the rate among the models that were not put on trial.
    bound: float
    #: The models in which the method failed, at times or always.
    failed: list[str]
    #: For each axis through the worst case: its values, the rates, and their standard errors.
    around: dict[str, list[tuple[float, float, float]]]
    seeds: dict[str, int]

    @property
    def summary(self) -> dict[str, Any]:
        keys = "searched", "replicates", "bound", "failed", "around", "seeds"
        return {key: getattr(self, key) for key in keys}


def hunt(
    subject: Subject, region: Region, budget: float, among: int, show: Callable[[float], None]
) -> Finding | None:
    """None if the region is empty. `show` is told how much of the budget has gone."""
    random = Random(f"{subject.seed} {region.name}")
    seeds = {name: int(random.random() * 2**32) for name in ("search", "trial", "around")}
    drawn = _affordable(region, random, _DRAWN * budget)
    if not drawn:
        return None

    def tell() -> None:
        show(sum(x.spent for x in (search, trials, near)))

    subjects = {name: subject.apart(f"{region.name}-{name}", x) for name, x in seeds.items()}
    search, near = (_Runs(_quickest(subjects[x]), region, tell) for x in ("search", "around"))
    trials = _Runs(subjects["trial"], region, tell, with_bh=True)

    worst = _climb(search, _race(search, drawn, _DRAWN * budget, _ROUNDS), _CLIMB * budget)
    points = {f"worst_{region.name}": worst}
    records = [trials.trial(worst, among, _TRIAL * budget)]
    # A smaller excess with less noise can be the easier one to prove.
    surest = max(search.rates, key=search.evidence, default=worst)
    start = worst if records[0]["exceeded"] else surest
    if records[0]["exceeded"] or search.evidence(surest) >= 1 / RISK:
        simple = _simplify(search, start, _SIMPLIFY * budget)
        if simple != worst and (record := trials.trial(simple, among, _TRIAL * budget))["exceeded"]:
            points[f"simplest_{region.name}"] = simple
            records.append(record)
    around = _around(near, worst, _AROUND * budget)
    others = [rate for x, rate in search.rates.items() if x not in points.values()]
    return Finding(
        region,
        models={name: region.model(region.for_trial(x)) for name, x in points.items()},
        records={name: x | {"scenario": name} for name, x in zip(points, records, strict=True)},
        searched=len(search.rates.keys() | search.failed.keys()),
        replicates=sum(x.replicates for x in (search, trials, near)),
        bound=max((rate.upper_bound(RISK) for rate in others), default=1.0),
        failed=[source_of(region.model(x)) for x in sorted(search.failed, key=lambda x: x.m)],
        around=around,
        seeds=seeds,
    )


def _quickest(subject: Subject) -> Subject:
    """Every backend draws the same data, and a compiler is slow on hundreds of small models."""
    return subject if holds_code(describe(subject.procedure)) else replace(subject, backend="numpy")


class _Runs:
    """The replicates that points have had on one seed."""

    def __init__(
        self, subject: Subject, region: Region, tell: Callable[[], None], with_bh: bool = False
    ) -> None:
        self.subject, self.region, self._tell = subject, region, tell
        self._rounds: Rounds = subject.rounds(with_bh)
        self._done: dict[Point, int] = {}
        self.rates: dict[Point, Rate] = {}
        #: Where the method failed, and whether it raised there.
        self.failed: dict[Point, bool] = {}

    @property
    def replicates(self) -> int:
        return sum(self._done.values())

    @property
    def spent(self) -> float:
        return sum(n * point.cost for point, n in self._done.items())

    def done(self, point: Point) -> int:
        return self._done.get(point, 0)

    def score(self, point: Point) -> float:
        """The rate, drawn towards 0 if it rests on few terms."""
        if point not in self.rates or self.failed.get(point):
            return -1.0
        ratio = self.rates[point].ratio
        return float(ratio.above.total / (ratio.below.total + 10))

    def evidence(self, point: Point) -> float:
        return self.rates[point].evidence_above(self.subject.alpha) if point in self.rates else 0.0

    def estimate(self, point: Point) -> tuple[float, float]:
        return self.rates[point].ratio.estimate() if point in self.rates else (math.nan, math.nan)

    def run(self, points: Iterable[Point], stop: int) -> None:
        """Bring each up to `stop` replicates."""
        stop, groups = min(stop, self.subject.replicates or stop), dict[int, list[Point]]()
        for point in points:
            if self.done(point) < stop and not self.failed.get(point):
                groups.setdefault(self.done(point), []).append(point)
        for group in groups.values():
            for start in range(0, len(group), _BATCH):
                self._advance(group[start : start + _BATCH], stop)

    def trial(self, point: Point, among: int, allowance: float) -> Record:
        point = self.region.for_trial(point)
        label, model = repr(point), self.region.model(point)

        def note() -> None:
            self._done[point] = self._rounds.done(label)
            self._tell()

        most = max(int(allowance / point.cost), _FEWEST_ON_TRIAL)
        return tried(self.subject, self._rounds, {label: model}, among, most, note)[label]

    def _advance(self, points: Sequence[Point], stop: int) -> None:
        models = {repr(point): self.region.model(point) for point in points}
        try:
            self._rounds.advance(models, stop, "", checks_code=False)
        except (MemoryError, OSError, BrokenExecutor):
            raise
        except Exception:  # A method need not run on every model, as with two tests.
            if len(points) == 1:
                self.failed[points[0]] = True
            for point in points if len(points) > 1 else ():
                self._advance([point], stop)
            return
        for point, (label, model) in zip(points, models.items(), strict=True):
            tally = self._rounds.tallies[label]
            self._done[point], self.rates[point] = stop, self.subject.promise.rate(tally, model)
            if tally.failures[0]:
                self.failed[point] = False
        self._tell()


def _affordable(region: Region, random: Random, allowance: float) -> list[Point]:
    """As many points as the first round of a race can tell apart."""
    points, room = list[Point](), allowance / _ROUNDS / (_FIRST / region.alpha)
    for point in region.drawn(random, 8 * _MOST_POINTS):
        room -= point.cost
        if len(points) == _MOST_POINTS or (room < 0 and len(points) >= _FEWEST_POINTS):
            break
        points.append(point)
    costs = accumulate(point.cost for point in points)
    return [x for x, cost in zip(points, costs, strict=True) if cost <= allowance / _ROUNDS]


def _race(runs: _Runs, points: list[Point], allowance: float, rounds: int) -> Point:
    """The worst of the points. Each round has an equal share, and the worst third go on."""
    stop = 0
    for _ in range(rounds):
        stop += int(allowance / rounds / sum(point.cost for point in points))
        runs.run(points, stop)
        points = sorted(points, key=lambda x: (-runs.score(x), x.m))[: math.ceil(len(points) / 3)]
    return points[0]


def _climb(runs: _Runs, point: Point, allowance: float) -> Point:
    """Race a point against its neighbours, until it wins."""
    for _ in range(_STEPS):
        lines = (runs.region.along(point, axis, reach=2) for axis in AXES)
        neighbours = list(dict.fromkeys([point, *(x for line in lines for x in line)]))
        if (winner := _race(runs, neighbours, allowance / _STEPS, 3)) == point:
            break
        point = winner
    return point


def _simplify(runs: _Runs, point: Point, allowance: float) -> Point:
    """Take the simplest value on each axis in turn that leaves the excess plain to see."""
    alpha, (rate, _), end = runs.subject.alpha, runs.estimate(point), runs.spent + allowance
    needed = min((rate - alpha) / 2, _VISIBLE * alpha)

    def is_kept(other: Point) -> bool:
        stop = max(math.ceil(10 / alpha), runs.done(other))
        while runs.spent + (stop - runs.done(other)) * other.cost <= end:
            runs.run([other], stop)
            estimate, error = runs.estimate(other)
            if not error >= 0 or runs.failed.get(other) or estimate + error < alpha + needed:
                return False
            if estimate - 3 * error >= alpha + needed / 2 or runs.done(other) < stop:
                return estimate >= alpha + needed
            stop *= 2
        return False

    before = None
    while point != before:
        before = point
        for axis in AXES:
            line = runs.region.along(point, axis)
            point = next(filter(is_kept, line[: line.index(point)]), point)
    return point


def _around(runs: _Runs, point: Point, allowance: float) -> dict[str, list[Any]]:
    lines = {axis: runs.region.along(point, axis, reach=4) for axis in NUMBERS}
    points = dict.fromkeys(x for line in lines.values() for x in line)
    enough = 1000 / runs.subject.alpha
    runs.run(points, int(min(allowance / sum(x.cost for x in points), enough)))
    return {
        axis: sorted((getattr(x, axis), *runs.estimate(x)) for x in line)
        for axis, line in lines.items()
        if len(line) > 1
    }
