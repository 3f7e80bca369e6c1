"""Adding up a chunk's outcomes where they lie, so that only a few integers reach the host."""

from typing import NamedTuple

import numpy as np

from fdrx_backends import (
    Array,
    Arrays,
    HostArray,
    Namespace,
    Natives,
    Outputs,
    Primitives,
    Runner,
    primitives_of,
    runner_named,
)

from .._engine import exact
from ._tally import FAILED, FDP_BINS, PAIRED, UNIT, Outcomes, Tally, lists, rates_from

#: The square of a metric must be finite, and so must the fourth power of an error.
LARGEST_METRIC, _LARGEST_ERROR = 1e150, 1e75
#: `exact_sums` works in base 2³², and has so many digits before the point.
_DIGIT_BITS, _WHOLE_DIGITS = 32, 32
#: The places after the point that a rate's terms are cut to. A user's metric may be of any size.
_PLACES, _FINE_PLACES = 2, UNIT.bit_length() // _DIGIT_BITS
#: What is summed. A name that ends in a digit is that power of the quantity.
_TERMS = (
    "faulty", "incomplete", "any_discovery", "any_false", "exceeds", "any_effect", "infinite_error",
    "fdp", "fdp2", "power", "power2", "fnr", "fnr2", "discoveries", "discoveries2",
    "false", "false2", "true2", "error", "error2", "error4",
)  # fmt: skip


class Summary(NamedTuple):
    """What to add up."""

    #: The proportion that FDX is about.
    fdp: float
    #: How many of the outcomes' cells are wanted. The others are only baselines.
    cells: int
    #: For each of those, the cell that it is compared with, if any.
    baselines: tuple[int, ...]
    #: The label of each metric, and the length of its vector.
    metrics: tuple[tuple[str, int], ...]


def add_up(runner: Runner, summary: Summary, outcomes: Outcomes, faults: Array, n: int) -> Array:
    """The totals of the first `n` replicates, as a vector on the device. Nothing waits for it."""
    arrays: Natives = dict(zip(Outcomes._fields[:-1], outcomes[:-1], strict=True), faults=faults)
    arrays |= {f"metric {i}": x for i, x in enumerate(outcomes.metrics)}
    if runner.adds_up_on_host(faults):
        arrays = {name: runner.ops.to_numpy(x) for name, x in arrays.items()}
        runner = runner_named("numpy")
    with runner.precision("float64"):
        return runner.fuse(_totals, summary, arrays | {"n": n})[0]


def tally_of(vector: Array, summary: Summary, n: int) -> Tally | None:
    """Wait for what `add_up` found, and bring it to the host. None if a replicate had a fault."""
    cells = summary.cells
    ends = np.cumsum([cells * (FDP_BINS + 1), cells * len(_TERMS) * (_PLACES + _WHOLE_DIGITS)])
    bins, sums, extras = np.split(primitives_of(vector).to_numpy(vector), ends)
    histogram = bins.reshape(cells, -1)[:, :FDP_BINS]
    totals = dict(zip(_TERMS, _integers(sums, _PLACES).reshape(cells, -1).T, strict=True))
    if totals["faulty"].any():
        return None
    counted = histogram.sum(axis=1)
    totals["counted"] = counted.astype(object) * UNIT
    totals["true"] = totals["discoveries"] - totals["false"]
    paired = PAIRED if summary.baselines else ()
    lengths = [1] * len(paired) + [length for _, length in summary.metrics]
    moments = _integers(extras, _FINE_PLACES).reshape(cells, sum(lengths), 3)
    each = iter(np.split(moments, np.cumsum(lengths, dtype=int), axis=1))
    rates = rates_from(totals) | {name: next(each) for name in paired}
    metrics = {label: next(each) for label, _ in summary.metrics}
    counts = np.full(cells, n), (totals["incomplete"] // UNIT).astype(np.int64), n - counted
    return Tally(*counts, histogram, lists([[]] * cells), rates, metrics)


def _integers(vector: HostArray, places: int) -> HostArray:
    """Python's integers in the tally's unit, from the digits that `exact_sums` gives."""
    digits = vector.reshape(-1, places + _WHOLE_DIGITS)
    used = np.flatnonzero(digits.any(axis=0))
    shifts = _DIGIT_BITS * (used + _FINE_PLACES - places)
    return np.asarray((digits[:, used].astype(object) << shifts.astype(object)).sum(axis=1))


def _totals(runner: Runner, summary: Summary, arrays: Arrays) -> Outputs:
    """Here a replicate is a column. JAX pads a chunk, so not all of them are real."""
    ops, xp, cells = runner.ops, runner.ops.xp, summary.cells
    outcomes = [ops.contiguous(arrays[name].T) for name in Outcomes._fields[:-1]]
    given = (arrays[f"metric {i}"] for i in range(len(summary.metrics)))
    metrics = [xp.astype(xp.moveaxis(x, 0, -1), xp.float64) for x in given]
    faults, r = arrays["faults"].T, outcomes[0]
    for metric in metrics:
        faults = xp.where(xp.any(xp.abs(metric) > LARGEST_METRIC, axis=(0, 1)), 1, faults)
    real = xp.broadcast_to(ops.arange(0, r.shape[-1], r) < arrays["n"], r.shape)

    bins, *terms = ops.elementwise(_terms, *outcomes, faults, real, *exact.as_weights(summary.fdp))
    stacked = xp.stack([x[:cells] for x in terms], axis=1)
    parts = [ops.histogram(bins[:cells], FDP_BINS + 1), ops.exact_sums(stacked, _PLACES)]
    if metrics or summary.baselines:
        named = dict(zip(_TERMS, terms, strict=True))
        parts.append(_extras(ops, summary, named, metrics, bins < FDP_BINS))
    return (xp.concat([xp.reshape(x, (-1,)) for x in parts]),)


def _terms(
    xp: Namespace,
    discoveries: Array,
    true_discoveries: Array,
    pi0: Array,
    effects: Array,
    tests: Array,
    untested: Array,
    faults: Array,
    real: Array,
    false_weight: float,
    all_weight: float,
) -> Outputs:
    """The bin of each replicate's FDP, or one beyond the last; and its term of each of `_TERMS`."""

    def floats(x: Array) -> Array:
        return xp.astype(x, xp.float64)

    # One that does not count has nothing to find and finds nothing, so it adds 0 to every total.
    counts = real & (discoveries != FAILED)
    weight, m = floats(counts), floats(tests)
    error = floats(pi0) - (1 - floats(effects) / xp.maximum(m, 1.0))
    r, true, effects = (weight * floats(x) for x in (discoveries, true_discoveries, effects))
    false, some = r - true, xp.maximum(r, 1.0)
    finite = xp.abs(error) <= _LARGEST_ERROR
    events = {
        "faulty": real & (faults > 0),
        "incomplete": real & ((untested > 0) | (tests == 0)),
        "any_discovery": r > 0,
        "any_false": false > 0,
        "exceeds": false * false_weight > r * all_weight,
        "any_effect": effects > 0,
        "infinite_error": counts & ~finite,
    }
    means = {
        "fdp": false / some,
        "power": true / xp.maximum(effects, 1.0),
        "fnr": (effects - true) / xp.maximum(m - r, 1.0),
        "discoveries": r,
        "false": false,
        "error": xp.where(counts & finite, error, 0.0),
    }
    terms = {name: floats(x) for name, x in events.items()}
    for name, x in means.items():
        terms[name], terms[f"{name}2"] = x, x * x
    terms["true2"], terms["error4"] = true * true, terms["error2"] * terms["error2"]
    bins = xp.ceil((FDP_BINS - 1) * false / some) + FDP_BINS * (1 - weight)
    return xp.astype(bins, xp.int64), *(terms[name] for name in _TERMS)


def _extras(
    ops: Primitives, summary: Summary, terms: Arrays, metrics: list[Array], counts: Array
) -> Array:
    """Of each paired difference and metric: the count, sum and sum of squares where not NaN."""
    xp, cells = ops.xp, summary.cells
    values = [xp.where(counts[:, None, :], x, xp.nan)[:cells, ...] for x in metrics]
    if summary.baselines:
        baselines = ops.asarray(summary.baselines, counts)
        power = xp.where(terms["any_effect"] > 0, terms["power"], xp.nan)
        fdp = xp.where(counts, terms["fdp"], xp.nan)
        paired = (x[:cells, :] - xp.take(x, baselines, axis=0) for x in (power, fdp))
        values[:0] = (x[:, None, :] for x in paired)
    x = xp.concat(values, axis=1)
    known = xp.abs(x) <= LARGEST_METRIC
    x = xp.where(known, x, 0.0)
    return ops.exact_sums(xp.stack([xp.astype(known, x.dtype), x, x * x], axis=2), _FINE_PLACES)
