"""What a backend computes for a chunk of replicates: draws, decisions, and a few numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fdrx_backends import Array, Arrays, Outputs, Runner
from fdrx_backends.trees import Node

from .._engine import doubts
from .._engine.faults import WARNING_BITS, Status
from .._engine.lending import lend
from .._engine.rows import Rows
from .._engine.steps import Cut
from ..methods import Procedure
from ..methods._base import Way
from ..methods._decide import cut_or_mask, line_of
from ..methods._functions import adjusted_values
from ..methods._rule import Rule
from ..methods._steps import Stepwise, levels_of
from ..models import Model
from ..models._base import NotOffered, sample
from ..models._sample import Checked
from ._tally import FAILED

Metric = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Level(Node):
    """A level as a leaf, so that one compiled program serves them all."""

    alpha: float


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
    metrics: tuple[tuple[str, Metric], ...]
    dtype: str

    @property
    def on_host(self) -> bool:
        return any(case.rule.needs.on_host for case in self.cases)

    def anonymous(self) -> "Program":
        """Without the labels that no error can need, since they would tell equal programs apart."""
        cases = (case if case.holds_code else case._replace(label="") for case in self.cases)
        return self._replace(cases=tuple(cases))


def outcomes(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    """The fields of `Outcomes`, then each replicate's fault, which `fault_of` reads."""
    return _run(runner, program, arrays)[0]


def check_side(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    side = sample(runner, program.model, arrays, program.dtype).side
    for case in program.cases:
        for name in case.procedure.needs_side:
            if name not in side:
                raise NotOffered(name, tuple(side), case.label)
    return ()


def fault_of(code: int, program: Program) -> tuple[Status, str]:
    """A fault, and the label of the method that met it."""
    status, index = divmod(code, len(program.cases))
    return Status(status << WARNING_BITS), program.cases[index].label


def probe(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    """The outputs of `outcomes`, and then the other fields of `Probed`."""
    outputs, drawn, rows = _run(runner, program, arrays)
    xp, tested = rows.xp, drawn.p == drawn.p

    def digest(x: Array, chosen: Array) -> Array:
        logs = xp.log(xp.minimum(xp.maximum(rows.real(x) / 1000, 1e-30), 1.0))
        return xp.sum(xp.where(chosen & (logs == logs), logs, 0.0), axis=-1, keepdims=True)

    def answer(case: Case) -> Array:
        procedure, alpha = case.procedure, _level(rows, case)
        if isinstance(procedure, Stepwise) and case.holds_code:
            return digest(levels_of(procedure, alpha)(rows.sorted, rows), rows.rank <= rows.m)
        adjusted = adjusted_values(procedure, rows, alpha)
        return xp.zeros_like(rows.size) if adjusted is None else digest(adjusted, tested)

    answers = _joined(rows, [answer(case) for case in program.cases])
    return *outputs, digest(drawn.p, tested), digest(drawn.p, drawn.is_effect), answers


def _level(rows: Rows, case: Case) -> Array:
    """One array for each case, since what a method has worked out is remembered by its level."""
    return rows.once(("alpha", id(case)), lambda: rows.real(case.level.alpha))


def _run(runner: Runner, program: Program, arrays: Arrays) -> tuple[Outputs, Checked, Rows]:
    """All methods and levels share the draws and their summaries."""
    ops, xp = runner.ops, runner.ops.xp
    drawn = p, is_effect, side, room = sample(runner, program.model, arrays, program.dtype)
    m, outside = ops.count_and_check(p, 0.0, 1.0)
    effect_p = ops.masked(p[:, :room], is_effect[..., :room])
    effects, _ = ops.count_and_check(effect_p, 0.0, 1.0)
    untested = ops.total(is_effect[..., :room]) - effects
    true_pi0 = xp.astype(m - effects, p.dtype) / xp.astype(xp.maximum(m, 1), p.dtype)
    rows = Rows(ops, p, m, known_pi0=true_pi0, side=side, place=_place(runner, arrays["ids"]))

    with doubts.unexamined():
        verdicts, pi0, failures, fault = _decide(rows, program.cases, outside)
    thresholds = [x.threshold for x in verdicts if isinstance(x, Cut)]
    under = _columns(ops.count(effect_p, _joined(rows, thresholds)) if thresholds else m)
    found = [x.n_rejected if isinstance(x, Cut) else ops.total(x) for x in verdicts]
    true = [
        next(under) if isinstance(x, Cut) else ops.total(x[:, :room] & is_effect[..., :room])
        for x in verdicts
    ]
    for index, failed in failures:
        found[index] = xp.where(failed, FAILED, found[index])
    cells = [_joined(rows, columns) for columns in (found, true, pi0)]
    metrics = _measure(rows, program, verdicts, is_effect) if program.metrics else []
    return (*cells, effects, m, untested, *metrics, fault), drawn, rows


def _decide(
    rows: Rows, cases: tuple[Case, ...], outside: Array
) -> tuple[list[Cut | Array], list[Array], list[tuple[int, Array]], Array]:
    """Each case's cut or mask, and its π0; where cases failed; and each replicate's worst fault."""
    xp, n = rows.xp, len(cases)
    fault = xp.astype(outside, rows.m.dtype) * ((Status.BAD_P >> WARNING_BITS) * n)
    lines, others, pi0, failures = [], [], [], []
    for index, case in enumerate(cases):
        procedure = case.procedure
        alpha = _level(rows, case)
        rows.label = repr(case.label)
        line = line_of(case.rule, rows, alpha) if case.rule.way is Way.LINE else None
        lines += [line] if line else []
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
    rows: Rows, program: Program, verdicts: list[Cut | Array], is_effect: Array
) -> list[Array]:
    """Each metric, with a column for each case. It gets copies, which it may change."""
    xp, n = rows.xp, rows.p.shape[0]

    def column(name: str, metric: Metric, verdict: Cut | Array) -> Array:
        everywhere = xp.ones_like(rows.p, dtype=xp.bool)
        rejected = rows.p <= verdict.threshold if isinstance(verdict, Cut) else verdict & everywhere
        values = metric(rejected, is_effect & everywhere)
        if getattr(values, "shape", None) not in ((n,), (n, 1)):
            raise ValueError(
                f"the metric {name!r} must reduce the last axis: given {tuple(rows.p.shape)}, "
                f"it returned {getattr(values, 'shape', type(values).__name__)}, not ({n},)"
            )
        return xp.reshape(rows.real(values), (n, 1))

    return [
        xp.concat([column(name, metric, verdict) for verdict in verdicts], axis=-1)
        for name, metric in program.metrics
    ]


def _crossings(rows: Rows, lines: list[tuple[Array, Array]]) -> Iterator[Cut]:
    """The cut of each line, from one search for them all."""
    slopes, caps = zip(*lines, strict=True)
    found = rows.ops.last_crossing(
        rows.p, _joined(rows, slopes), _joined(rows, [x[None] for x in caps])
    )
    yield from map(Cut, *map(_columns, found))


def _joined(rows: Rows, columns: Sequence[Array]) -> Array:
    return columns[0] if len(columns) == 1 else rows.xp.concat(columns, axis=-1)


def _columns(x: Array) -> Iterator[Array]:
    return (x[..., j : j + 1] for j in range(x.shape[-1]))


def _place(runner: Runner, ids: Array) -> Callable[[int | None], str]:
    def place(row: int | None) -> str:
        if not runner.ops.is_concrete(ids):
            return " in every replicate"
        return f" in replicate {int(ids[row or 0])}" + (" and its batch" if row is None else "")

    return place
