"""What a backend computes for a chunk of replicates: draws, decisions, and a few numbers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from fdrx_backends import Array, Arrays, Outputs, Runner
from fdrx_backends.trees import Node

from .._engine import doubts
from .._engine.faults import WARNING_BITS, Status
from .._engine.lending import lend
from .._engine.random import Stream
from .._engine.rows import Context, Rows
from .._engine.steps import Cut
from ..methods import Procedure
from ..methods._base import Way
from ..methods._decide import cut_or_mask, line_of
from ..methods._rule import Rule
from ..models import Model
from ..models._base import NotOffered, sample, stream_for
from ..models._sample import Checked
from ._metrics import SUPPLIED, Measure, changed_length, measured
from ._tally import FAILED

#: A user's arrays may be so many times the size that a chunk is meant to have.
_SPARE_ROOM = 4


@dataclass(frozen=True)
class Level(Node):
    """A level as a leaf, so that one compiled program serves them all."""

    alpha: float


@dataclass(frozen=True)
class AsGiven:
    """A model that JAX does not look into, so that a user's code sees its plain numbers."""

    model: Model


class Case(NamedTuple):
    """A method at a level."""

    label: str
    rule: Rule
    level: Level
    #: Whether the procedure holds code of the user's.
    holds_code: bool

    @property
    def procedure(self) -> Procedure:
        return self.rule.procedure


class Program(NamedTuple):
    """All that decides what a backend compiles."""

    model: Model
    cases: tuple[Case, ...]
    metrics: tuple[Measure, ...]
    dtype: str
    #: Whether the model, a method or a metric holds code of the user's.
    holds_code: bool
    counts_errors: bool
    #: If a method or a metric names the model.
    named_model: AsGiven | None

    @property
    def on_host(self) -> bool:
        return any(case.rule.needs.on_host for case in self.cases)

    @property
    def side_wanted(self) -> list[tuple[str, str]]:
        """The name of each side data that is required, with words for what asks for it."""
        wanted = [
            (name, f"the method {case.label!r}")
            for case in self.cases
            for name in case.procedure.needs_side
        ]
        for label, _, names in self.metrics:
            wanted += [(name, f"the metric {label!r}") for name in names if name not in SUPPLIED]
        return wanted

    def anonymous(self) -> "Program":
        """Without the labels if no error can need them, since they tell equal programs apart."""
        if self.holds_code or self.side_wanted:
            return self
        return self._replace(cases=tuple(case._replace(label="") for case in self.cases))


class Ran(NamedTuple):
    """A chunk, once the methods have decided."""

    #: Each replicate's fault, which `fault_of` reads, and then the fields of `Outcomes`.
    outputs: Outputs
    drawn: Checked
    rows: Rows
    verdicts: list[Cut | Array]


class TooWide(Exception):
    """A user's code has so many values for a replicate that only this number of them fit."""


def outcomes(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    return run(runner, program, *draw(runner, program, arrays)).outputs


def check_side(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    draw(runner, program, arrays)
    return ()


def fault_of(code: int, program: Program) -> tuple[Status, str]:
    """A fault, and the label of the method that met it."""
    status, index = divmod(code, len(program.cases))
    return Status(status << WARNING_BITS), program.cases[index].label


def draw(runner: Runner, program: Program, arrays: Arrays) -> tuple[Checked, Stream]:
    """The data of the replicates `arrays["ids"]`, and their stream."""
    random = stream_for(runner, arrays, program.dtype)
    if program.holds_code or program.side_wanted or hasattr(program.model, "n_calibration"):
        random.make_room = partial(_make_room, runner, arrays["ids"].shape[0])
    drawn = sample(program.model, random)
    for name, asker in program.side_wanted:
        if name not in drawn.side.offered:
            raise NotOffered(name, drawn.side.offered, asker)
        if (form := drawn.side.form(name)).owner != "all" and form.item:
            random.make_room(math.prod(form.shape((1, program.model.m))))
    return drawn, random


def _make_room(runner: Runner, replicates: int, width: int) -> None:
    if replicates > _SPARE_ROOM * (most := runner.study_rows(width)):
        raise TooWide(most)


def run(runner: Runner, program: Program, drawn: Checked, random: Stream) -> Ran:
    """All methods and levels share the draws and their summaries."""
    ops, xp = runner.ops, runner.ops.xp
    p, is_effect, side, room, has_p = drawn
    m, outside = ops.count_and_check(p, 0.0, 1.0)
    effect_p = ops.masked(p[:, :room], is_effect[..., :room])
    effects, _ = ops.count_and_check(effect_p, 0.0, 1.0)
    untested = ops.total(is_effect[..., :room]) - effects
    true_pi0 = xp.astype(m - effects, p.dtype) / xp.astype(xp.maximum(m, 1), p.dtype)
    place = _place(runner, random.replicates)
    rows = Rows(ops, p, m, known_pi0=true_pi0, has_p=has_p, side=side, place=place)
    model = program.named_model and program.named_model.model
    rows.context = Context(random, model, program.counts_errors)

    with doubts.unexamined():
        verdicts, pi0, failures, fault = _decide(rows, program.cases, outside)
    thresholds = [x.threshold for x in verdicts if isinstance(x, Cut)]
    under = _columns(ops.count(effect_p, joined(rows, thresholds)) if thresholds else m)
    found = [x.n_rejected if isinstance(x, Cut) else ops.total(x) for x in verdicts]
    true = [
        next(under) if isinstance(x, Cut) else ops.total(x[:, :room] & is_effect[..., :room])
        for x in verdicts
    ]
    for index, failed in failures:
        found[index] = xp.where(failed, FAILED, found[index])
    cells = [joined(rows, columns) for columns in (found, true, pi0)]
    metrics = [_measure(x, rows, verdicts, is_effect, room) for x in program.metrics]
    return Ran((fault, *cells, effects, m, untested, *metrics), drawn, rows, verdicts)


def level_of(rows: Rows, case: Case) -> Array:
    """One array for each case, since what a method has worked out is remembered by its level."""
    return rows.once(("alpha", id(case)), lambda: rows.real(case.level.alpha))


def mask_of(rows: Rows, verdict: Cut | Array, width: int | None = None) -> Array:
    if isinstance(verdict, Cut):
        return rows.p[:, :width] <= verdict.threshold
    return verdict[:, :width]


def joined(rows: Rows, columns: Sequence[Array]) -> Array:
    return columns[0] if len(columns) == 1 else rows.xp.concat(columns, axis=-1)


def _decide(
    rows: Rows, cases: tuple[Case, ...], outside: Array
) -> tuple[list[Cut | Array], list[Array], list[tuple[int, Array]], Array]:
    """Each case's cut or mask, and its π0; where cases failed; and each replicate's worst fault."""
    xp, n = rows.xp, len(cases)
    fault = xp.astype(outside, rows.m.dtype) * ((Status.BAD_P >> WARNING_BITS) * n)
    lines, others, pi0, failures = [], [], [], []
    for index, case in enumerate(cases):
        procedure = case.procedure
        alpha = level_of(rows, case)
        rows.label = repr(case.label)
        line = line_of(case.rule, rows, alpha) if case.rule.way is Way.LINE else None
        lines += [(rows.p, *line)] if line else []
        others.append(None if line else cut_or_mask(case.rule, rows, alpha))
        pi0.append(rows.real(procedure.pi0_used(lend(rows, procedure), alpha)))
        failures += [(index, where) for status, where in rows.doubts if status == Status.FAILED]
        rows.doubts.clear()
        while rows.faults:
            status, where = rows.faults.pop()
            code = (status >> WARNING_BITS) * n + index
            fault = xp.maximum(fault, xp.astype(where, fault.dtype) * code)
    crossings = _crossings(rows, lines)
    return [next(crossings) if x is None else x for x in others], pi0, failures, fault


def _measure(
    measure: Measure, rows: Rows, verdicts: list[Cut | Array], is_effect: Array, room: int | None
) -> Array:
    """Its values, as (replicates, cases, k). The effects lie in the first `room` columns."""
    values: list[Array] = []
    width = room if measure.reads_only_effects else None
    for verdict in verdicts:
        rejected = mask_of(rows, verdict, width)
        values.append(measured(measure, rows, rejected, is_effect[..., :width]))
        rows.random.make_room(length := values[-1].shape[1])
        if length != values[0].shape[1]:
            raise changed_length(measure.label, values[0].shape[1], length)
    return rows.xp.stack(values, axis=1)


def _crossings(rows: Rows, lines: list[tuple[Array, Array, Array]]) -> Iterator[Cut]:
    """The cut of each line, from one search for them all."""
    (p, *_), slopes, caps = zip(*lines, strict=True)
    found = rows.ops.last_crossing(p, joined(rows, slopes), joined(rows, [x[None] for x in caps]))
    yield from map(Cut, *map(_columns, found))


def _columns(x: Array) -> Iterator[Array]:
    return (x[..., j : j + 1] for j in range(x.shape[-1]))


def _place(runner: Runner, ids: Array) -> Callable[[int | None], str]:
    def place(row: int | None) -> str:
        if not runner.ops.is_concrete(ids):
            return " in every replicate"
        return f" in replicate {int(ids[row or 0])}" + (" and its batch" if row is None else "")

    return place
