"""A few numbers for each of a seed's first replicates, which move if a user's code changes.

They are an array of (replicates, cells, columns), with NaN for what has not been run. The columns
are the model's effects, tests and sum; the method's discoveries, true ones, π0 and sum; and each
metric. A sum is of data or levels, and so moves even if no decision does. Only the first few
replicates have sums. All of this is part of the stored format.
"""

from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from fdrx_backends import Array, Arrays, HostArray, Outputs, Runner

from .._engine.rows import Rows
from .._inputs import settings
from .._util import text
from ..methods._functions import adjusted_values
from ..methods._steps import Stepwise, levels_of
from ..models import Sampler
from . import _program
from ._describe import holds_code
from ._design import Design, cells_of
from ._program import Case, Program
from ._tally import Outcomes

#: A study keeps an eighth of its replicates' digests, within these bounds.
_FEWEST, MOST = 128, 1024
MODEL_SUM, _OF_MODEL, _OF_METHOD = 2, 3, 4
COUNTS = [0, 1, 3, 4]
#: The number of values of shared side data that are summed.
_OF_SHARED = 256


def are_needed(design: Design, model: int) -> bool:
    return holds_code([design["models"][model], design["methods"], design["metrics"]])


def blank(design: Design, length: int = 0) -> HostArray:
    """Digests of which nothing is known yet."""
    width = _OF_MODEL + _OF_METHOD + len(design["metrics"])
    return np.full((length, len(cells_of(design)), width), np.nan)


def length_for(replicates: int) -> int:
    """Never more than the study's own, so that working them out again at most doubles its cost."""
    return min(replicates, max(_FEWEST, replicates // 8), MOST)


def n_sums(m: int) -> int:
    """The number of replicates that have sums."""
    return max(4, 64 // m)


def is_known(digests: HostArray) -> HostArray:
    """For each replicate and cell."""
    return np.asarray(~np.isnan(digests[..., 0]))


def overlap(first: HostArray, second: HostArray) -> bool:
    """Whether there is anything that both know."""
    n = min(len(first), len(second))
    return bool(np.any(is_known(first[:n]) & is_known(second[:n])))


def outcomes_and_sums(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    """`_program.outcomes`; then for the chunk's first rows, the model's sum and each cell's."""
    outputs, drawn, rows, _ = _program.run(runner, program, *_program.draw(runner, program, arrays))
    xp, n, head = rows.xp, rows.values.shape[0], n_sums(program.model.m)
    nothing = xp.zeros_like(rows.size)
    if not rows.ops.may_hold(arrays["ids"][:1] < head):
        return *outputs, xp.broadcast_to(nothing, (n, 1 + len(program.cases)))

    def total(x: Array | None, scale: float = 1000.0) -> Array:
        if x is None:
            return nothing[:head, :]
        x = xp.abs(rows.real(xp.reshape(x[:head, ...], (min(x.shape[0], head), -1))))
        logs = xp.log(xp.minimum(xp.maximum(x / scale, 1e-30), 1.0))
        weights = xp.sqrt(rows.real(rows.ops.arange(2, x.shape[-1] + 2, x)))
        return xp.sum(xp.where(logs == logs, logs * weights, 0.0), axis=-1, keepdims=True)

    of_model = total(drawn.p, 1.0)
    is_own = isinstance(program.model, Sampler) or not settings.is_built_in(program.model)
    for name in drawn.side if is_own else ():
        with suppress(TypeError, ValueError, IndexError):  # It need not hold numbers.
            of_model = of_model + total(_first_values(rows, name, head))
    sums = _program.joined(rows, [of_model, *(total(answer(rows, x)) for x in program.cases)])
    rest = xp.broadcast_to(nothing, (n, sums.shape[-1]))[min(n, head) :, :]
    return *outputs, xp.concat([sums, rest], axis=0)


def _first_values(rows: Rows, name: str, head: int) -> Array:
    """One value of side data for each test or family, since its padding may follow the chunk."""
    x, (owner, item) = rows.side[name], rows.side.form(name)
    if owner == "all":
        return rows.real(rows.xp.reshape(x, (1, -1))[:, :_OF_SHARED])
    x = x[(slice(head), ..., *[0] * len(item))]
    if isinstance(x, np.ndarray) and x.dtype == object:
        return rows.real(np.reshape([np.ravel(each)[0] for each in x.flat], x.shape))
    return rows.real(x)


def answer(rows: Rows, case: Case) -> Array | None:
    """The levels or adjusted values that a user's code gives, with NaN for the missing tests."""
    procedure, alpha = case.procedure, _program.level_of(rows, case)
    if isinstance(procedure, Stepwise) and case.holds_code:
        values, present = levels_of(procedure, alpha)(rows.sorted, rows), rows.rank <= rows.m
    elif (adjusted := adjusted_values(procedure, rows, alpha)) is not None:
        values, present = adjusted, rows.tested
    else:
        return None
    return rows.ops.xp.where(present, rows.real(values), rows.xp.nan)


def of_chunk(outcomes: Outcomes, sums: HostArray, replicates: range, m: int) -> HostArray:
    """The digests of these replicates, from their outputs on the host."""
    sums = np.where(np.array(replicates)[:, None] < n_sums(m), sums, 0.0)
    # With unequal weights, what is lost in one place of a vector cannot cancel a gain in another.
    metrics = [np.nansum(x * np.sqrt(2.0 + np.arange(x.shape[-1])), -1) for x in outcomes.metrics]
    of_model = outcomes.effects, outcomes.tests, sums[:, :1]
    columns = np.broadcast_arrays(*of_model, *outcomes[:3], sums[:, 1:], *metrics)
    stacked = np.stack(columns, axis=-1, dtype=np.float64)
    return np.where(np.isfinite(stacked), stacked, 0.0)


class Difference(NamedTuple):
    replicate: int
    #: Words for what computes something else.
    culprit: str


class Comparer(NamedTuple):
    """Compares the digests of one model."""

    #: For each cell, words for the owner of each column.
    owners: list[list[str]]
    dtype: str

    @classmethod
    def of(cls, design: Design, model: int) -> Self:
        sampler = f"the model {design['models'][model]['label']}"
        metrics = [f"the metric {metric['label']}" for metric in design["metrics"]]
        methods = (
            f"the method {method['label']}" if holds_code(method) else sampler
            for method, _ in cells_of(design)
        )
        owners = [[sampler] * _OF_MODEL + [x] * _OF_METHOD + metrics for x in methods]
        return cls(owners, design["dtype"])

    def difference(self, first: HostArray, second: HostArray) -> Difference | None:
        """The first thing that differs by more than rounding, as far as both are known."""
        n, is_rough = min(len(first), len(second)), self.dtype == "float32"
        size = np.nan_to_num(np.abs(first[:n])).max(axis=0, initial=0)
        differs = np.abs(first[:n] - second[:n]) > (1e-5 if is_rough else 1e-9) * size
        # In float32, another machine's rounding can turn a decision now and then.
        if np.sum(differs.any(axis=(1, 2))) <= (min(n // 100, 3) if is_rough else 0):
            return None
        column, replicate, cell = np.argwhere(differs.transpose(2, 0, 1))[0]
        return Difference(int(replicate), text.printable(self.owners[cell][column]))


def unverified(name: str) -> str:
    """The start of a warning about a study that lacks the digests that it needs."""
    return (
        f"{name} has no record of what your code computed that can be compared: an earlier release "
        "saved it, or the code does not give the same results twice"
    )
