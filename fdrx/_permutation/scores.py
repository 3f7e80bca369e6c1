"""The scores of every feature under a run of relabellings, a block of each at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from fdrx_backends import Array, Arrays, Namespace, Outputs, Primitives, Runner

from . import relabel
from .statistics import Features, Move, Statistic
from .two_groups import Welch, Wilcoxon

_KEPT_BITS = 8 << 26
_SCORES_IN_A_BLOCK = 1 << 16


class Scheme(NamedTuple):
    """All that decides what a backend compiles. The data are (..., samples, tests)."""

    statistic: str | Callable[..., Any]
    alternative: str
    flips: bool
    stratified: bool
    exact: bool
    #: The number of relabellings, the observed one included.
    total: int
    imbalance: float
    #: Whether any value is missing; None if the data are traced.
    gaps: bool | None

    @property
    def sign(self) -> int:
        return -1 if self.alternative == "less" else 1

    def turned(self, xp: Namespace, scores: Array) -> Array:
        return xp.abs(scores) if self.alternative == "two-sided" else scores


#: A scheme, the number of relabellings in a run, and whether to use all threads.
Run: TypeAlias = tuple[Scheme, int, bool]


def chunk_size(runner: Runner, scheme: Scheme, shape: tuple[int, ...]) -> int:
    """How many relabellings to work on at once."""
    *batch, n, m = shape
    if callable(scheme.statistic):  # A user's statistic may copy the data for each relabelling.
        rows = runner.chunk_rows(math.prod(shape))
    elif width := runner.ops.block_width:  # A block's scores should stay in cache.
        rows = max(16, _SCORES_IN_A_BLOCK // (math.prod(batch) * min(max(m, n), width)))
    else:
        rows = runner.chunk_rows(max(math.prod(batch) * m, n))
    return min(rows, scheme.total)


def over_chunks(
    runner: Runner, run: Run, data: Array, design: Arrays, tally: Callable[[Move, Array], Outputs]
) -> Outputs:
    """Over a run, the sum of `tally`'s first output, and its second for each relabelling.

    It gets what moves a column, and which rows of a chunk are inside the run.
    """
    ops, (scheme, length, parallel) = runner.ops, run
    step = chunk_size(runner, scheme, data.shape)

    def one(i: Any) -> Outputs:
        offsets = ops.arange(0, step, data) + i * step
        valid = offsets < length
        ids = design["first"] + ops.xp.where(valid, offsets, 0)
        return tally(mover(ops, scheme, design, ids), valid[:, None])

    total, each = runner.sum_range(one, -(-length // step), parallel)
    return total, each[..., :length]


def feature_blocks(
    runner: Runner, data: Array, gaps: bool, prepare: Callable[[slice], Features]
) -> Callable[[], Iterator[Features]]:
    """What goes through the blocks of features, as often as it is called."""
    blocks = slices(runner.ops, data.shape[-1])
    # They are prepared again for each chunk if keeping them would take more than the data do.
    given_bits = runner.ops.xp.finfo(data.dtype).bits
    room, given = (math.prod(data.shape) * bits for bits in (64 << gaps, given_bits))
    if len(blocks) == 1 or room <= max(given, _KEPT_BITS):
        return runner.each(prepare, blocks).__iter__
    return lambda: map(prepare, blocks)


def placed(ops: Primitives, scheme: Scheme, arrays: Arrays) -> tuple[Array, Arrays]:
    """The data, and the host's arrays beside them. Sums are in float64 where there is one."""
    data = arrays["data"]
    real = data.dtype if callable(scheme.statistic) else ops.widest_float(data)
    index = ops.default_dtype("indexing", data)

    def place(name: str, x: Array) -> Array:
        x = ops.asarray(x, data)
        if name == "key" or x.dtype == ops.xp.bool:
            return x
        return ops.xp.astype(x, index if ops.xp.isdtype(x.dtype, "integral") else real)

    own = ("data", "limits", "order")
    return data, {name: place(name, x) for name, x in arrays.items() if name not in own}


def by_gaps(ops: Primitives, scheme: Scheme, data: Array, function: Callable[[bool], Any]) -> Any:
    if scheme.gaps is None:
        return ops.choose(ops.xp.any(data != data), function)
    return function(scheme.gaps)


def statistic_of(ops: Primitives, scheme: Scheme, design: Arrays, gaps: bool) -> Statistic:
    name = str(scheme.statistic)
    return {"welch": Welch, "wilcoxon": Wilcoxon}.get(name, Statistic)(ops, name, design, gaps)


def slices(ops: Primitives, m: int) -> list[slice]:
    width = ops.block_width or m
    return [slice(start, min(start + width, m)) for start in range(0, m, width)]


def mover(ops: Primitives, scheme: Scheme, design: Arrays, ids: Array) -> Move:
    if scheme.flips:
        flipped = relabel.signs(ops, design["key"], ids, design["effects"].shape[0], scheme.exact)
        return lambda column: ops.xp.where(flipped, -column, column)
    if scheme.exact:
        sources = relabel.enumerated(ops, ids, scheme.total, design)
    else:
        sources = relabel.shuffled(ops, design["key"], ids, design["blocks"], scheme.stratified)
    return lambda column: relabel.pick(ops, column, sources)
