"""The scores of every feature under a run of relabellings, a block of each at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

from fdrx_backends import Array, Arrays, Namespace, Outputs, Primitives, Runner

from . import relabel
from .regression import Move
from .statistic import PlacedDesign, Statistic

T = TypeVar("T")
_KEPT_BITS = 8 << 26
_SCORES_IN_A_BLOCK = 1 << 16


class Scheme(NamedTuple):
    """All that decides what a backend compiles. The data are (..., samples, tests)."""

    statistic: Statistic
    alternative: str
    flips: bool
    stratified: bool
    exact: bool
    #: The number of relabellings, the observed one included.
    total: int
    #: Whether any value is missing, or may be; None if the data are traced.
    gaps: bool | None

    def signed(self, scores: Array) -> Array:
        """So that large ones are extreme, unless both tails are."""
        return -scores if self.alternative == "less" else scores

    def turned(self, xp: Namespace, scores: Array) -> Array:
        return xp.abs(scores) if self.alternative == "two-sided" else self.signed(scores)


#: A scheme, the number of relabellings in a run, and whether to use all threads.
Run: TypeAlias = tuple[Scheme, int, bool]


def chunk_size(runner: Runner, scheme: Scheme, shape: tuple[int, ...]) -> int:
    """How many relabellings to work on at once."""
    *batch, n, m = shape
    if not scheme.statistic.separable:  # It may copy the data for each relabelling.
        rows = runner.chunk_rows(math.prod(shape))
    elif width := runner.ops.block_width:  # A block's scores should stay in cache.
        rows = max(16, _SCORES_IN_A_BLOCK // (math.prod(batch) * min(max(m, n), width)))
        rows = min(rows, runner.chunk_rows(n))
    else:
        rows = runner.chunk_rows(max(math.prod(batch) * m, n))
    return min(rows, scheme.total)


def over_chunks(
    runner: Runner,
    run: Run,
    data: Array,
    design: Arrays,
    tally: Callable[[Move, Callable[[Array], Array]], Outputs],
) -> Outputs:
    """Over a run, the sum of `tally`'s first output, and its second for each relabelling.

    It gets what moves a column, and what blanks the scores of any rows past the run's end.
    """
    ops, (scheme, length, parallel) = runner.ops, run
    step = chunk_size(runner, scheme, data.shape)

    def one(i: Any) -> Outputs:
        offsets = ops.arange(0, step, data) + i * step
        valid = offsets < length
        ids = design["first"] + ops.xp.where(valid, offsets, 0)

        def inside(scores: Array) -> Array:
            def cut(is_last: bool) -> Array:
                return ops.xp.where(valid[:, None], scores, math.nan) if is_last else scores

            return scores if length % step == 0 else ops.choose(i == length // step, cut)

        return tally(mover(ops, scheme, design, ids), inside)

    total, each = runner.sum_range(one, -(-length // step), parallel)
    return total, each[..., :length]


def feature_blocks(
    runner: Runner, scheme: Scheme, data: Array, gaps: bool, prepare: Callable[[slice], T]
) -> Callable[[], Iterator[T]]:
    """What goes through the blocks of features, as often as it is called."""
    blocks = slices(runner.ops, scheme, data.shape[-1])
    # They are prepared again for each chunk if keeping them would take more than the data do.
    given_bits = runner.ops.xp.finfo(data.dtype).bits
    room, given = (math.prod(data.shape) * bits for bits in (64 << gaps, given_bits))
    if len(blocks) == 1 or room <= max(given, _KEPT_BITS):
        return runner.each(prepare, blocks).__iter__
    return lambda: map(prepare, blocks)


def placed(ops: Primitives, scheme: Scheme, arrays: Arrays) -> tuple[Array, Arrays]:
    """The data, and the host's arrays beside them. Sums are in float64 where there is one."""
    data = arrays["data"]
    return data, beside(ops, data, arrays, real_type(ops, scheme, data))


def beside(ops: Primitives, data: Array, arrays: Arrays, real: Any) -> Arrays:
    index = ops.default_dtype("indexing", data)

    def place(name: str, x: Array) -> Array:
        x = ops.asarray(x, data)
        if name == "key" or x.dtype == ops.xp.bool:
            return x
        return ops.xp.astype(x, index if ops.xp.isdtype(x.dtype, "integral") else real)

    own = ("data", "limits", "order")
    return {name: place(name, x) for name, x in arrays.items() if name not in own}


def real_type(ops: Primitives, scheme: Scheme, data: Array) -> Any:
    return ops.widest_float(data) if scheme.statistic.compares else data.dtype


def with_design(
    ops: Primitives,
    scheme: Scheme,
    data: Array,
    arrays: Arrays,
    function: Callable[[PlacedDesign], T],
) -> T:
    """`function` of the design. If the data are traced, both cases of `has_gaps` are compiled."""

    def of_gaps(gaps: bool) -> T:
        return function(PlacedDesign(ops, arrays, gaps))

    if scheme.gaps is None:
        return cast(T, ops.choose(ops.xp.any(data != data), of_gaps))
    return of_gaps(scheme.gaps)


def prepared(scheme: Scheme, design: PlacedDesign, data: Array) -> Any:
    wide = design.xp.astype(data, real_type(design.ops, scheme, data), copy=False)
    return scheme.statistic.prepare(design, wide)


def slices(ops: Primitives, scheme: Scheme, m: int) -> list[slice]:
    width = (scheme.statistic.separable and ops.block_width) or m
    return [slice(start, min(start + width, m)) for start in range(0, m, width)]


def unmoved(ops: Primitives, design: Arrays) -> Move:
    """The observed labels, as the one relabelling."""
    return lambda column: _to_samples(ops, design, column[None, :] * 1)


def _to_samples(ops: Primitives, design: Arrays, moved: Array) -> Array:
    """Clusters are relabelled, but a statistic that takes the data as given sees their samples."""
    return ops.xp.take(moved, design["clusters"], axis=-1) if "clusters" in design else moved


def mover(ops: Primitives, scheme: Scheme, design: Arrays, ids: Array) -> Move:
    if scheme.flips:
        flipped = relabel.signs(ops, design["key"], ids, design["effects"].shape[0], scheme.exact)
        return lambda column: _to_samples(ops, design, ops.xp.where(flipped, -column, column))
    if scheme.exact:
        sources = relabel.enumerated(ops, ids, scheme.total, design)
    else:
        sources = relabel.shuffled(ops, design["key"], ids, design["blocks"], scheme.stratified)
    return lambda column: _to_samples(ops, design, relabel.pick(ops, column, sources))
