"""What a backend computes for a chunk of replicates: draws, decisions, and a few numbers."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

from fdrx_backends import Array, Arrays, Outputs, Runner

from .._core import misfit
from .._core.faults import Status
from .._core.rows import Rows
from .._core.steps import Cut
from ..methods import Procedure
from ..methods._decide import cut_or_mask, line_of
from ..methods._functions import runs_on_host
from ..methods._steps import Stepwise
from ..models import Model
from ..models._base import not_offered, sample
from ..models._sample import Checked
from ._describe import describe, holds_code


class Program(NamedTuple):
    """All that decides what a backend compiles."""

    model: Model
    procedures: tuple[Procedure, ...]
    labels: tuple[str, ...]
    levels: tuple[float, ...]
    dtype: str

    @property
    def on_host(self) -> bool:
        return any(map(runs_on_host, self.procedures))


def outcomes(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    """The fields of `Outcomes`, then each replicate's fault, which `fault_of` reads."""
    return _run(runner, program, arrays)[0]


def check_side(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    side = sample(runner, program.model, arrays, program.dtype).side
    for label, procedure in zip(program.labels, program.procedures, strict=True):
        for name in procedure.needs_side:
            if name not in side:
                lack = not_offered(program.model, name, side)
                raise ValueError(f"{lack}, which the method {label!r} asks for")
    return ()


def fault_of(code: int, program: Program) -> tuple[Status, str]:
    """A fault, and the label of the method that met it."""
    status, index = divmod(code, len(program.labels))
    return Status(status), program.labels[index]


def probe(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    """The outcomes, and sums of the p-values and levels, which vary even if nothing is rejected."""
    outputs, drawn, rows = _run(runner, program, arrays)
    xp, tested = rows.xp, drawn.p == drawn.p

    def digest(x: Array, chosen: Array) -> Array:
        logs = xp.log(xp.minimum(xp.maximum(rows.real(x) / 1000, 1e-30), 1.0))
        return xp.sum(xp.where(chosen & (logs == logs), logs, 0.0), axis=-1, keepdims=True)

    levels = [
        digest(procedure.levels_at(rows.sorted, rows, rows.real(alpha)), rows.rank <= rows.m)
        for procedure, alpha in product(program.procedures, program.levels)
        if isinstance(procedure, Stepwise) and holds_code(describe(procedure))
    ]
    return *outputs, digest(drawn.p, tested), digest(drawn.p, drawn.is_effect), *levels


def _run(runner: Runner, program: Program, arrays: Arrays) -> tuple[Outputs, Checked, Rows]:
    """All methods and levels share the draws and their summaries."""
    ops, xp = runner.ops, runner.ops.xp
    drawn = p, is_effect, side, room = sample(runner, program.model, arrays, program.dtype)
    m, outside = ops.survey(p, 0.0, 1.0)
    effect_p = xp.where(is_effect[..., :room], p[:, :room], xp.nan)
    effects, _ = ops.survey(effect_p, 0.0, 1.0)
    untested = ops.total(is_effect[..., :room]) - effects
    true_pi0 = xp.astype(m - effects, p.dtype) / xp.astype(xp.maximum(m, 1), p.dtype)
    rows = Rows(ops, p, m, known_pi0=true_pi0, side=side, place=_place(runner, arrays["ids"]))

    n = len(program.labels)
    fault = xp.astype(outside, m.dtype) * (int(Status.BAD_P) * n)
    alphas = [rows.real(alpha) for alpha in program.levels]
    lines, others, pi0 = [], [], []
    with misfit.unexamined():
        for index, procedure in enumerate(program.procedures):
            rows.label = repr(program.labels[index])
            for alpha in alphas:
                line = line_of(procedure, rows, alpha)
                lines += [line] if line else []
                others.append(None if line else cut_or_mask(procedure, rows, alpha))
                pi0.append(rows.real(procedure.pi0_used(rows, alpha)))
            while rows.faults:
                status, where = rows.faults.pop()
                fault = xp.maximum(fault, xp.astype(where, m.dtype) * (int(status) * n + index))
    crossings = _crossings(rows, lines)
    verdicts: list[Array] = [next(crossings) if x is None else x for x in others]

    thresholds = [x.threshold for x in verdicts if isinstance(x, Cut)]
    under = _columns(ops.count(effect_p, xp.concat(thresholds, axis=-1)) if thresholds else m)
    found = [x.n_rejected if isinstance(x, Cut) else ops.total(x) for x in verdicts]
    true = [
        next(under) if isinstance(x, Cut) else ops.total(x[:, :room] & is_effect[..., :room])
        for x in verdicts
    ]
    cells = [xp.concat(columns, axis=-1) for columns in (found, true, pi0)]
    return (*cells, effects, m, untested, fault), drawn, rows


def _crossings(rows: Rows, lines: list[tuple[Array, Array]]) -> Iterator[Cut]:
    """The cut of each line, from one search for them all."""
    slopes, caps = zip(*lines, strict=True)
    found = rows.ops.last_crossings(rows.p, rows.xp.concat(slopes, axis=-1), rows.xp.stack(caps))
    yield from map(Cut, *map(_columns, found))


def _columns(x: Array) -> Iterator[Array]:
    return (x[..., j : j + 1] for j in range(x.shape[-1]))


def _place(runner: Runner, ids: Array) -> Callable[[int | None], str]:
    def place(row: int | None) -> str:
        if not runner.ops.is_concrete(ids):
            return " in every replicate"
        return f" in replicate {int(ids[row or 0])}" + (" and its batch" if row is None else "")

    return place
