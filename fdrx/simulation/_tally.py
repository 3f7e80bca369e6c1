"""Exact totals over replicates, and the error rates that follow from them.

Totals are Python integers, in units of 2⁻⁶⁴. Adding integers is associative, so a study has the
same result however its replicates are split among chunks, threads and workers.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from fdrx_backends import Array

from .._core import exact

UNIT = 1 << 64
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
    """What happened in each replicate (the rows) to each method and level (the columns)."""

    discoveries: Array
    true_discoveries: Array
    pi0: Array
    effects: Array
    tests: Array
    #: The effects whose p-value is NaN.
    untested: Array


@dataclass(frozen=True)
class Tally:
    """The totals of one model, with a row for each method and level."""

    replicates: int
    totals: Array
    histogram: Array
    #: The replicates in which an effect's p-value, or every p-value, was NaN.
    incomplete: int = 0

    @classmethod
    def empty(cls, cells: int) -> Self:
        return cls(0, np.zeros((cells, len(TOTALS)), object), np.zeros((cells, FDP_BINS), np.int64))

    @classmethod
    def of(cls, outcomes: Outcomes, fdp: float) -> Self:
        """Tally some replicates; `fdp` is the proportion that FDX is about."""
        r, true, pi0, effects, m, untested = outcomes
        incomplete = int(np.count_nonzero((untested > 0) | (m == 0)))
        r, true, effects, m = (np.ascontiguousarray(x.T, np.int64) for x in (r, true, effects, m))
        false, some = r - true, np.maximum(r, 1)
        error = pi0.T - (1 - effects / np.maximum(m, 1))
        finite = np.isfinite(error)
        events = [
            r > 0,
            false > 0,
            false > exact.floor_times(np, fdp, r, np.float64),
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
        return cls(n, np.hstack([counts, _exact_sum(powers)]), histogram, incomplete)

    def __add__(self, other: "Tally") -> "Tally":
        n, incomplete = self.replicates + other.replicates, self.incomplete + other.incomplete
        return Tally(n, self.totals + other.totals, self.histogram + other.histogram, incomplete)

    def cautious_error(self, cell: int) -> float:
        """The FDR's standard error, allowing for the events that a short run has not yet seen.

        With no false discovery in n replicates the error is 0, but the rate could well be 3/n.
        """
        n, totals = self.replicates, dict(zip(TOTALS, self.totals[cell], strict=True))
        events = min(totals["any_false"] / UNIT, n - totals["fdp"] / UNIT)
        unseen = 3 if events < _ENOUGH_EVENTS else 0
        return math.hypot(self.rates(cell)["fdr_se"], math.sqrt(unseen) / n)

    def rates(self, cell: int) -> dict[str, float]:
        """Each rate with its Monte Carlo standard error, and the FDP's standard deviation."""
        t = {name: Fraction(x, UNIT) for name, x in zip(TOTALS, self.totals[cell], strict=True)}
        n, hits = Fraction(self.replicates), t["any_discovery"]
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


def _exact_sum(x: Array) -> Array:
    """The sum over the last axis, with each term cut to a whole number of units. Spoils `x`."""
    total = np.zeros(x.shape[:-1], object)
    for _ in range(3):
        whole = np.trunc(x)
        total = (total << 32) + whole.astype(np.int64).sum(axis=-1).astype(object)
        x -= whole
        x *= 2.0**32
    return total


def _mean(total: Fraction, squares: Fraction, n: Fraction) -> tuple[float, float]:
    """A mean and its standard error; NaN where there are too few terms."""
    mean = float(total / n) if n else math.nan
    return mean, math.sqrt(
        max(squares - total**2 / n, Fraction(0)) / (n * (n - 1))
    ) if n > 1 else math.nan
