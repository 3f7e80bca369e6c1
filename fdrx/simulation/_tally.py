"""Exact totals over replicates, and the error rates that follow from them.

Totals are Python integers, in units of 2⁻⁶⁴. Adding integers is associative, so a study has the
same result however its replicates are split among chunks, threads and workers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from fdrx_backends import HostArray, Native

UNIT = 1 << 64
#: A user's metric may be of any size, so its sums have finer units.
FINE_UNIT = 1 << 256
KEPT = ("replicate", "discoveries", "true_discoveries", "pi0_used", "effects", "tests")
#: In place of the number of discoveries, where a method gave NaN.
FAILED = -1
_ENOUGH_EVENTS = 10
#: Bin 0 holds an FDP of 0, and bin j those in ((j − 1)/100, j/100].
FDP_BINS = 101
#: What is summed. A name that ends in a digit is that power of the quantity.
TOTALS = (
    "any_discovery", "any_false", "exceeds", "any_effect", "infinite_error",
    "fdp", "fdp2", "power", "power2", "fnr", "fnr2", "discoveries", "discoveries2",
    "error", "error2", "error4",
)  # fmt: skip
#: The rates in a record. Each has a standard error too, under its name and "_se".
RATES = (
    "fdr", "pfdr", "fdx", "pfdx", "fwer", "any_discovery", "power", "fnr", "discoveries",
    "pi0_bias", "pi0_mse",
)  # fmt: skip


class Moments(NamedTuple):
    """The count, sum and sum of squares of a rate's terms: one for each replicate that counts."""

    n: Fraction
    total: Fraction
    squares: Fraction

    def estimate(self) -> tuple[float, float]:
        """The mean and its standard error; NaN where there are too few terms."""
        n, total, squares = self
        if n <= 1:
            return float(total / n) if n else math.nan, math.nan
        return float(total / n), math.sqrt(max(squares - total**2 / n, Fraction(0)) / (n * (n - 1)))


class Outcomes(NamedTuple):
    """What happened in each replicate, a row each. The first three have a column for each cell."""

    discoveries: HostArray
    true_discoveries: HostArray
    pi0: HostArray
    effects: HostArray
    tests: HostArray
    #: The effects whose p-value is NaN.
    untested: HostArray
    #: The user's metrics, each with a column for each cell.
    metrics: tuple[HostArray, ...] = ()

    @classmethod
    def of(cls, outputs: Sequence[Native]) -> Self:
        return cls._make([*outputs[:6], tuple(outputs[6:])])

    def kept(self, replicates: range, cells: int) -> HostArray:
        """`Tally.kept` for the first so many cells, from outcomes on the host."""
        r, true, *metrics = (
            np.where(self.discoveries == FAILED, np.nan, x) for x in (*self[:2], *self.metrics)
        )
        ids = np.array(replicates)[:, None]
        columns = np.broadcast_arrays(ids, r, true, self.pi0, self.effects, self.tests, *metrics)
        matrices = np.stack(columns, axis=-1, dtype=np.float64).swapaxes(0, 1)
        return lists([[x] for x in matrices[:cells]])


@dataclass(frozen=True)
class Tally:
    """Totals over the replicates of one model. Each field has a row for each cell.

    A cell is a method at a level. One that was added to a study can lag behind the others.
    """

    replicates: HostArray
    #: The replicates in which an effect's p-value, or every p-value, was NaN.
    incomplete: HostArray
    #: Those in which the method failed. They are in none of the sums below.
    failures: HostArray
    totals: HostArray
    histogram: HostArray
    #: For each paired difference and metric: its count, sum and sum of squares, in fine units.
    extras: HostArray
    #: Lists of matrices that have a row for each replicate, and the columns `KEPT` and the metrics.
    kept: HostArray

    @classmethod
    def empty(cls, cells: int, extras: int) -> Self:
        replicates, incomplete, failures = np.zeros((3, cells), np.int64)
        histogram = np.zeros((cells, FDP_BINS), np.int64)
        totals = np.zeros((cells, len(TOTALS)), object)
        sums = np.zeros((cells, extras, 3), object)
        return cls(replicates, incomplete, failures, totals, histogram, sums, lists([[]] * cells))

    def plus(self, other: "Tally", cells: Sequence[int] | None = None) -> "Tally":
        """This tally, with `other` added to all its cells, or to these."""
        fields = [x.copy() for x in vars(self).values()]
        rows = slice(None) if cells is None else list(cells)
        for mine, theirs in zip(fields, vars(other).values(), strict=True):
            mine[rows] = mine[rows] + theirs
        return Tally(*fields)

    def cautious_error(self, cell: int) -> float:
        """The FDR's standard error, allowing for the events that a short run has not yet seen.

        With no false discovery in n replicates the error is 0, but the rate could well be 3/n.
        """
        if not (n := int(self.replicates[cell] - self.failures[cell])):
            return math.inf
        totals = dict(zip(TOTALS, self.totals[cell], strict=True))
        events = min(totals["any_false"] / UNIT, n - totals["fdp"] / UNIT)
        unseen = 3 if events < _ENOUGH_EVENTS else 0
        return math.hypot(self.rates(cell)["fdr_se"], math.sqrt(unseen) / n)

    def moments(self, cell: int, extras: Sequence[str] = ()) -> dict[str, Moments]:
        """Those of each rate, and of the paired differences and metrics if they are named."""
        t = {name: Fraction(x, UNIT) for name, x in zip(TOTALS, self.totals[cell], strict=True)}
        n, hits = Fraction(int(self.replicates[cell] - self.failures[cell])), t["any_discovery"]
        moments = {
            "fdr": Moments(n, t["fdp"], t["fdp2"]),
            "pfdr": Moments(hits, t["fdp"], t["fdp2"]),
            "fdx": Moments(n, t["exceeds"], t["exceeds"]),
            "pfdx": Moments(hits, t["exceeds"], t["exceeds"]),
            "fwer": Moments(n, t["any_false"], t["any_false"]),
            "any_discovery": Moments(n, hits, hits),
            "power": Moments(t["any_effect"], t["power"], t["power2"]),
            "fnr": Moments(n, t["fnr"], t["fnr2"]),
            "discoveries": Moments(n, t["discoveries"], t["discoveries2"]),
            "pi0_bias": Moments(n, t["error"], t["error2"]),
            "pi0_mse": Moments(n, t["error2"], t["error4"]),
        }
        for name, sums in zip(extras, self.extras[cell], strict=False):
            moments[name] = Moments(*(Fraction(x, FINE_UNIT) for x in sums))
        return moments

    def rates(self, cell: int, extras: Sequence[str] = ()) -> dict[str, float]:
        """Each rate with its Monte Carlo standard error, and the FDP's standard deviation."""
        moments = self.moments(cell, extras)
        estimates = {name: x.estimate() for name, x in moments.items()}
        if self.totals[cell][TOTALS.index("infinite_error")]:
            estimates["pi0_bias"] = estimates["pi0_mse"] = (math.inf, math.nan)

        def flat(names: Sequence[str]) -> dict[str, float]:
            return {x + end: estimates[x][i] for x in names for i, end in enumerate(("", "_se"))}

        spread = estimates["fdr"][1] * math.sqrt(moments["fdr"].n)
        return flat(RATES) | {"fdp_sd": spread} | flat(extras)


def lists(items: Sequence[list[HostArray]]) -> HostArray:
    """A vector of lists, so that adding two joins each pair."""
    return np.fromiter(items, object, len(items))


def in_order(kept: list[HostArray]) -> HostArray:
    """A cell's kept matrices as one, sorted by replicate."""
    rows = np.vstack(kept) if kept else np.empty((0, 1))
    return rows[np.argsort(rows[:, 0], kind="stable")]
