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

from fdrx_backends import Array

from .._core import exact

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


class Outcomes(NamedTuple):
    """What happened in each replicate, a row each. The first three have a column for each cell."""

    discoveries: Array
    true_discoveries: Array
    pi0: Array
    effects: Array
    tests: Array
    #: The effects whose p-value is NaN.
    untested: Array
    #: The user's metrics, each with a column for each cell.
    metrics: tuple[Array, ...] = ()

    def of_cells(self, cells: Sequence[int]) -> "Outcomes":
        r, true, pi0, *metrics = (x[:, cells] for x in (*self[:3], *self.metrics))
        return Outcomes(r, true, pi0, self.effects, self.tests, self.untested, tuple(metrics))

    def unless_failed(self, x: Array) -> Array:
        return np.where(self.discoveries == FAILED, np.nan, x)

    def fdp(self) -> Array:
        false = self.unless_failed(self.discoveries - self.true_discoveries)
        return false / np.maximum(self.discoveries, 1)

    def power(self) -> Array:
        effects = np.where(self.effects > 0, self.effects, np.nan)
        return self.unless_failed(self.true_discoveries) / effects


@dataclass(frozen=True)
class Tally:
    """Totals over the replicates of one model. Each field has a row for each cell.

    A cell is a method at a level. One that was added to a study can lag behind the others.
    """

    replicates: Array
    #: The replicates in which an effect's p-value, or every p-value, was NaN.
    incomplete: Array
    #: Those in which the method failed. They are in none of the sums below.
    failures: Array
    totals: Array
    histogram: Array
    #: For each paired difference and metric: its count, sum and sum of squares, in fine units.
    extras: Array
    #: Lists of matrices that have a row for each replicate, and the columns `KEPT` and the metrics.
    kept: Array

    @classmethod
    def empty(cls, cells: int, extras: int) -> Self:
        replicates, incomplete, failures = np.zeros((3, cells), np.int64)
        histogram = np.zeros((cells, FDP_BINS), np.int64)
        totals = np.zeros((cells, len(TOTALS)), object)
        sums = np.zeros((cells, extras, 3), object)
        return cls(replicates, incomplete, failures, totals, histogram, sums, lists([[]] * cells))

    @classmethod
    def of(
        cls, outcomes: Outcomes, fdp: float, baseline: Outcomes | None, keep: range | None
    ) -> Self:
        """Tally some replicates. `fdp` is the proportion that FDX is about."""
        r, true, pi0, effects, m, untested, metrics = outcomes
        incomplete = int(np.count_nonzero((untested > 0) | (m == 0)))
        metrics = tuple(map(outcomes.unless_failed, metrics))
        kept: list[list[Array]] = [[] for _ in r.T]
        if keep:
            found = map(outcomes.unless_failed, (r, true))
            ids = np.array(keep)[:, None]
            columns = np.broadcast_arrays(ids, *found, pi0, effects, m, *metrics)
            kept = [[x] for x in np.stack(columns, axis=-1, dtype=np.float64).swapaxes(0, 1)]
        if baseline:
            paired = outcomes.power() - baseline.power(), outcomes.fdp() - baseline.fdp()
            metrics = (*paired, *metrics)
        extras = _moments(np.array(metrics, np.float64).reshape(-1, *r.shape).transpose(2, 0, 1))
        r, true, effects, m = (np.ascontiguousarray(x.T, np.int64) for x in (r, true, effects, m))
        error = pi0.T - (1 - effects / np.maximum(m, 1))
        failures = np.count_nonzero(failed := r == FAILED, axis=1)
        if failures.any():  # With nothing to find and nothing found, they add 0 to every total.
            r, true, effects, error = (np.where(failed, 0, x) for x in (r, true, effects, error))
        false, some = r - true, np.maximum(r, 1)
        finite = np.isfinite(error)
        events = [
            r > 0,
            false > 0,
            false > exact.floor_times(np, exact.as_ratio(fdp), r, np.float64),
            effects > 0,
            ~finite,
        ]
        means = [
            false / some,
            true / np.maximum(effects, 1),
            (effects - true) / np.maximum(m - r, 1),
            r,
            np.where(finite, error, 0.0),
        ]
        cells, n = r.shape
        powers = np.empty((cells, 2 * len(means) + 1, n))
        for i, x in enumerate(means):
            powers[:, 2 * i], powers[:, 2 * i + 1] = x, x * x
        powers[:, -1] = powers[:, -2] ** 2
        counts = np.stack(np.broadcast_arrays(*events), axis=1).sum(axis=-1).astype(object) * UNIT
        bins = -(-(FDP_BINS - 1) * false // some) + FDP_BINS * np.arange(cells)[:, None]
        histogram = np.bincount(bins.ravel(), minlength=cells * FDP_BINS).reshape(cells, FDP_BINS)
        histogram[:, 0] -= failures
        totals = np.hstack([counts, _exact_sum(powers, 0, 2)])
        sizes = np.full(cells, n), np.full(cells, incomplete), failures
        return cls(*sizes, totals, histogram, extras, lists(kept))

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

    def rates(self, cell: int) -> dict[str, float]:
        """Each rate with its Monte Carlo standard error, and the FDP's standard deviation."""
        t = {name: Fraction(x, UNIT) for name, x in zip(TOTALS, self.totals[cell], strict=True)}
        n, hits = Fraction(int(self.replicates[cell] - self.failures[cell])), t["any_discovery"]
        estimates = {
            "fdr": _mean(t["fdp"], t["fdp2"], n),
            "pfdr": _mean(t["fdp"], t["fdp2"], hits),
            "fdx": _mean(t["exceeds"], t["exceeds"], n),
            "pfdx": _mean(t["exceeds"], t["exceeds"], hits),
            "fwer": _mean(t["any_false"], t["any_false"], n),
            "any_discovery": _mean(hits, hits, n),
            "power": _mean(t["power"], t["power2"], t["any_effect"]),
            "fnr": _mean(t["fnr"], t["fnr2"], n),
            "discoveries": _mean(t["discoveries"], t["discoveries2"], n),
            "pi0_bias": _mean(t["error"], t["error2"], n),
            "pi0_mse": _mean(t["error2"], t["error4"], n),
        }
        if t["infinite_error"]:
            estimates["pi0_bias"] = estimates["pi0_mse"] = (math.inf, math.nan)
        rates = {}
        for name in RATES:
            rates[name], rates[f"{name}_se"] = estimates[name]
        return rates | {"fdp_sd": rates["fdr_se"] * math.sqrt(n)}

    def extra_rates(self, cell: int, names: Sequence[str]) -> dict[str, float]:
        """Each paired difference and metric, over the replicates in which it is not NaN."""
        rates = {}
        for name, sums in zip(names, self.extras[cell], strict=True):
            n, total, squares = (Fraction(x, FINE_UNIT) for x in sums)
            rates[name], rates[f"{name}_se"] = _mean(total, squares, n)
        return rates


def lists(items: Sequence[list[Array]]) -> Array:
    """A vector of lists, so that adding two joins each pair."""
    return np.fromiter(items, object, len(items))


def in_order(kept: list[Array]) -> Array:
    """A cell's kept matrices as one, sorted by replicate."""
    rows = np.vstack(kept) if kept else np.empty((0, 1))
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _moments(x: Array) -> Array:
    """Along the last axis, the count, sum and sum of squares of what is not NaN."""
    powers = np.nan_to_num(np.stack([x == x, x, x * x], axis=-2))
    return _exact_sum(powers, int(np.frexp(powers.max(initial=1))[1]) // 32, 8)


def _exact_sum(x: Array, high: int, low: int) -> Array:
    """The sum over the last axis in units of 2^(−32·low), with each term cut to whole units.

    The terms are below 2^(32·(high + 1)). Spoils `x`.
    """
    total = np.zeros(x.shape[:-1], object)
    if high:
        x *= 2.0 ** (-32 * high)
    for left in reversed(range(high + low + 1)):
        whole = np.trunc(x)
        total += whole.astype(np.int64).sum(axis=-1).astype(object) << 32 * left
        x -= whole
        if low > 2 and not x.any():
            break
        x *= 2.0**32
    return total


def _mean(total: Fraction, squares: Fraction, n: Fraction) -> tuple[float, float]:
    """A mean and its standard error; NaN where there are too few terms."""
    if n <= 1:
        return float(total / n) if n else math.nan, math.nan
    return float(total / n), math.sqrt(max(squares - total**2 / n, Fraction(0)) / (n * (n - 1)))
