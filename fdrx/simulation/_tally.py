"""Exact totals over replicates, and the error rates that follow from them.

Totals are Python integers, in units of 2⁻²⁵⁶. Adding integers is associative, so a study has the
same result however its replicates are split among chunks, threads and workers.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np

from fdrx_backends import HostArray, Native

from ._metrics import changed_length

UNIT = 1 << 256
KEPT = ("replicate", "discoveries", "true_discoveries", "pi0_used", "effects", "tests")
#: In place of the number of discoveries, where a method gave NaN.
FAILED = -1
_ENOUGH_EVENTS = 10
#: Bin 0 holds an FDP of 0, and bin j those in ((j − 1)/100, j/100].
FDP_BINS = 101
#: The rates in a record. Each has a standard error too, under its name and "_se".
RATES = (
    "fdr", "pfdr", "fdx", "pfdx", "fwer", "any_discovery", "power", "fnr", "discoveries",
    "pi0_bias", "pi0_mse",
)  # fmt: skip
PAIRED = ("power_diff", "fdr_diff")
#: The totals that are each rate's count, sum and sum of squares.
_TOTALS = {
    "fdr": ("counted", "fdp", "fdp2"),
    "pfdr": ("any_discovery", "fdp", "fdp2"),
    "fdx": ("counted", "exceeds", "exceeds"),
    "pfdx": ("any_discovery", "exceeds", "exceeds"),
    "fwer": ("counted", "any_false", "any_false"),
    "any_discovery": ("counted", "any_discovery", "any_discovery"),
    "power": ("any_effect", "power", "power2"),
    "fnr": ("counted", "fnr", "fnr2"),
    "discoveries": ("counted", "discoveries", "discoveries2"),
    "pi0_bias": ("counted", "error", "error2"),
    "pi0_mse": ("counted", "error2", "error4"),
    "pi0_infinite": ("counted", "infinite_error", "infinite_error"),
    "false_discoveries": ("counted", "false", "false2"),
    "true_discoveries": ("counted", "true", "true2"),
}


def rates_from(totals: Mapping[str, HostArray]) -> dict[str, HostArray]:
    """`Tally.rates`, as far as these totals give them. Each total has a value for each cell."""
    return {
        rate: np.array([totals[name] for name in names], object).T[:, None]
        for rate, names in _TOTALS.items()
        if names[1] in totals
    }


class Moments(NamedTuple):
    """The count, sum and sum of squares of a rate's terms: one for each replicate that counts."""

    n: Fraction
    total: Fraction
    squares: Fraction

    def estimate(self) -> tuple[float, float]:
        """The mean and its standard error; NaN where there are too few terms."""
        return _estimate(*self, unit=1)


class Ratio(NamedTuple):
    """A rate that is one mean over another. For most rates, the terms below are all 1."""

    above: Moments
    below: Moments
    #: The sum of their products.
    products: Fraction

    @classmethod
    def of_mean(cls, terms: Moments) -> Self:
        return cls(terms, Moments(terms.n, terms.n, terms.n), terms.total)

    def less(self, level: Any) -> Moments:
        """Terms whose mean is 0 if the rate is `level`."""
        (n, total, squares), below = self.above, self.below
        squares += level**2 * below.squares - 2 * level * self.products
        return Moments(n, total - level * below.total, squares)

    def estimate(self) -> tuple[float, float]:
        """The rate, and its standard error by the delta method."""
        if not self.above.n:
            return math.nan, math.nan
        ratio = self.above.total / self.below.total
        return float(ratio), self.less(ratio).estimate()[1] * float(self.above.n / self.below.total)


def _estimate(n: Any, total: Any, squares: Any, unit: int = UNIT) -> tuple[float, float]:
    if n <= unit:
        return float(total / n) if n else math.nan, math.nan
    spread = max(squares * n - total * total, 0)
    return float(total / n), math.sqrt(spread * unit / (n * n * (n - unit)))


class Outcomes(NamedTuple):
    """What happened in each replicate, a row each. The first three have a column for each cell."""

    discoveries: HostArray
    true_discoveries: HostArray
    pi0: HostArray
    effects: HostArray
    tests: HostArray
    #: The effects whose p-value is NaN.
    untested: HostArray
    #: The user's metrics, each as (replicates, cells, k).
    metrics: tuple[HostArray, ...] = ()

    @classmethod
    def of(cls, outputs: Sequence[Native]) -> Self:
        return cls._make([*outputs[:6], tuple(outputs[6:])])

    def kept(self, replicates: range, cells: int) -> HostArray:
        """`Tally.kept` for the first so many cells, from outcomes on the host."""
        failed = self.discoveries == FAILED
        r, true = (np.where(failed, np.nan, x) for x in self[:2])
        ids = np.array(replicates)[:, None]
        columns = np.broadcast_arrays(ids, r, true, self.pi0, self.effects, self.tests)
        metrics = (np.where(failed[..., None], np.nan, x) for x in self.metrics)
        matrices = np.concatenate([np.stack(columns, -1), *metrics], axis=-1, dtype=np.float64)
        return lists([[x] for x in matrices.swapaxes(0, 1)[:cells]])


@dataclass(frozen=True)
class Tally:
    """Totals over the replicates of one model. Each array has a row for each cell.

    A cell is a method at a level. One that was added to a study can lag behind the others.
    """

    replicates: HostArray
    #: The replicates in which an effect's p-value, or every p-value, was NaN.
    incomplete: HostArray
    #: Those in which the method failed. They are in none of the sums below.
    failures: HostArray
    histogram: HostArray
    #: Lists of matrices that have a row for each replicate, and the columns `KEPT` and the metrics.
    kept: HostArray
    #: By name, as (cells, 1, 3): the count, the sum and the sum of squares of a rate's terms.
    rates: dict[str, HostArray]
    #: The same for the user's metrics, as (cells, k, 3).
    metrics: dict[str, HostArray]

    @classmethod
    def empty(cls, cells: int) -> Self:
        replicates, incomplete, failures = np.zeros((3, cells), np.int64)
        histogram = np.zeros((cells, FDP_BINS), np.int64)
        return cls(replicates, incomplete, failures, histogram, lists([[]] * cells), {}, {})

    def plus(self, other: "Tally", cells: Sequence[int] | None = None) -> "Tally":
        """This tally, with `other` added to all its cells, or to these."""
        rows = slice(None) if cells is None else list(cells)

        def added(mine: Any, theirs: Any, name: str = "") -> Any:
            if isinstance(mine, dict):
                return mine | {name: added(mine.get(name), x, name) for name, x in theirs.items()}
            if mine is None:
                mine = np.zeros((len(self.replicates), *theirs.shape[1:]), object)
            if mine.shape[1:] != theirs.shape[1:]:
                raise changed_length(name, mine.shape[1], theirs.shape[1])
            total = mine.copy()
            total[rows] = mine[rows] + theirs
            return total

        return Tally(*map(added, vars(self).values(), vars(other).values()))

    def length(self, metric: str) -> int:
        """That of a metric's vector; 1 for a number, or if nothing has run."""
        return int(self.metrics[metric].shape[1]) if metric in self.metrics else 1

    def moments(self, cell: int, name: str) -> Moments:
        """Those of a metric that is a number, or of a rate."""
        sums = self.metrics.get(name, self.rates.get(name))
        return Moments(*(Fraction(x, UNIT) for x in ([0] * 3 if sums is None else sums[cell, 0])))

    def estimate(self, cell: int, name: str) -> tuple[Any, Any]:
        """A metric or a rate, and its Monte Carlo standard error: numbers, or else vectors."""
        if self.length(name) > 1:
            means, errors = np.array([_estimate(*x) for x in self.metrics[name][cell]]).T
            return means, errors
        if name in ("pi0_bias", "pi0_mse") and self._own("pi0_infinite", cell).total:
            return math.inf, math.nan
        return self.moments(cell, name).estimate()

    def fdp_sd(self, cell: int) -> float:
        fdr = self.moments(cell, "fdr")
        return fdr.estimate()[1] * math.sqrt(fdr.n)

    def mfdr(self, cell: int) -> Ratio:
        """E[V]/E[max(R, 1)]."""
        names = "false_discoveries", "true_discoveries", "discoveries", "any_discovery"
        false, true, found, some = (self._own(name, cell) for name in names)
        if false.n != found.n:  # An earlier release did not count the false ones.
            return Ratio.of_mean(Moments(*[Fraction(0)] * 3))
        none = found.n - some.total
        # The sum of V·max(R, 1), since R − V is the true discoveries.
        products = (false.squares + found.squares - true.squares) / 2
        return Ratio(false, Moments(found.n, found.total + none, found.squares + none), products)

    def cautious_error(self, cell: int) -> float:
        """The FDR's standard error, allowing for the events that a short run has not yet seen.

        With no false discovery in n replicates the error is 0, but the rate could well be 3/n.
        """
        if not (fdr := self.moments(cell, "fdr")).n:
            return math.inf
        events = min(self.moments(cell, "fwer").total, fdr.n - fdr.total)
        unseen = 3 if events < _ENOUGH_EVENTS else 0
        return math.hypot(fdr.estimate()[1], math.sqrt(unseen) / int(fdr.n))

    def _own(self, name: str, cell: int) -> Moments:
        """Those of a rate, whatever the metrics are called."""
        return replace(self, metrics={}).moments(cell, name)


def lists(items: Sequence[list[HostArray]]) -> HostArray:
    """A vector of lists, so that adding two joins each pair."""
    return np.fromiter(items, object, len(items))


def in_order(kept: list[HostArray]) -> HostArray:
    """A cell's kept matrices as one, sorted by replicate."""
    rows = np.vstack(kept) if kept else np.empty((0, 1))
    return rows[np.argsort(rows[:, 0], kind="stable")]
