"""The work on one model: draw some replicates, run methods on them, and tally."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, HostArray, Outputs, Replicator, Runner, runner_named
from fdrx_backends.portable.runner import Function

from .._engine import faults
from .._inputs import settings, stream
from ..models._base import NotOffered
from . import _program
from ._program import Program
from ._tally import Outcomes, Tally
from ._totals import LARGEST_METRIC, Summary, add_up, tally_of

Cells = tuple[int, ...]

_VALUES_IN_A_PROBE = 1 << 14


class Probed(NamedTuple):
    """The outcomes, and sums for each replicate that move even if nothing is rejected."""

    outcomes: Outcomes
    p: HostArray
    effect_p: HostArray
    #: For each cell, that of the levels or adjusted values that a user's code gave.
    answers: HostArray


class _Chunk(NamedTuple):
    """Some replicates that a device has been given, and may still be working on."""

    cells: Cells
    replicates: range
    #: Those of `_program.outcomes`.
    outputs: Outputs
    totals: Array


@dataclass(frozen=True)
class ModelWork:
    """It can be pickled, and sent to a worker."""

    program: Program
    fdp: float
    seed: int
    backend: str
    #: For each cell, the one that it is compared with.
    baselines: Cells | None = None
    keep: bool = False
    _replicators: dict[Any, Replicator] = field(default_factory=dict, init=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = self.program, self.fdp, self.seed, self.backend, self.baselines, self.keep
        return ModelWork, fields

    @property
    def runner(self) -> Runner:
        return runner_named(self.backend)

    def of_cells(self, cells: Sequence[int]) -> "ModelWork":
        """The work on only these cells, in this order."""
        return replace(self, program=self._program_of(tuple(cells)), baselines=None)

    def check_side(self) -> None:
        """Raise if a method needs side data that the model does not offer."""
        program, ops = self.program, self.runner.ops
        if any(case.procedure.needs_side for case in program.cases):
            with self.runner.precision(program.dtype):
                arrays = {"key": ops.asarray(stream.key_of(self.seed)), "ids": ops.arange(0, 1)}
                try:
                    self.runner.fuse(_program.check_side, program, arrays)
                except NotOffered as error:
                    lack, label = error.wording(program.model), error.args[2]
                    raise ValueError(f"{lack}, which the method {label!r} asks for") from None

    def run(self, part: tuple[Cells, range], parallel: bool) -> Tally:
        """Tally these cells over these replicates, a memory-sized chunk at a time."""
        cells, replicates = part
        against = [self.baselines[cell] for cell in cells] if self.baselines else []
        run = tuple(dict.fromkeys([*cells, *against]))
        baselines, runner = tuple(map(run.index, against)), self.runner
        summary = Summary(self.fdp, len(cells), baselines, len(self.program.metrics))
        step = min(runner.study_rows(max(self.program.model.m, 8 * len(run))), len(replicates))

        def start(span: range) -> _Chunk:
            *outcomes, codes = outputs = self._run(_program.outcomes, run, span)
            totals = add_up(runner, summary, Outcomes.of(outcomes), codes, len(span))
            return _Chunk(run, span, outputs, totals)

        def finish(chunk: _Chunk) -> Tally:
            return self._tally(chunk, len(cells))

        if runner.asynchronous:
            return reduce(Tally.plus, map(finish, _start_all(start, replicates, step)))
        each = runner.each if parallel and not self.program.on_host else map
        return reduce(Tally.plus, each(lambda x: finish(start(x)), _spans(replicates, step)))

    @property
    def probe_size(self) -> int:
        """A number of replicates that is cheap to `probe`. It is part of the stored format."""
        return min(max(_VALUES_IN_A_PROBE // self.program.model.m, 4), 64)

    def probe(self, replicates: range) -> Probed:
        cells = tuple(range(len(self.program.cases)))
        outputs = self._on_host(self._run(_program.probe, cells, replicates), replicates)
        *outcomes, _, p, effect_p, answers = outputs
        return Probed(Outcomes.of(outcomes), p, effect_p, answers)

    def _program_of(self, cells: Cells) -> Program:
        return self.program._replace(cases=tuple(self.program.cases[cell] for cell in cells))

    def _run(self, function: Function, cells: Cells, replicates: range) -> Outputs:
        if (function, cells) not in self._replicators:
            program = self._program_of(cells).anonymous()
            replicator = self.runner.replicator(function, program, fused=not program.on_host)
            self._replicators[function, cells] = replicator
        with self.runner.precision(self.program.dtype):
            return self._replicators[function, cells](stream.key_of(self.seed), replicates)

    def _on_host(self, outputs: Outputs, replicates: range) -> list[HostArray]:
        return [self.runner.ops.to_numpy(x)[: len(replicates)] for x in outputs]

    def _tally(self, chunk: _Chunk, cells: int) -> Tally:
        """Each replicate's outcomes come to the host only to be kept, or to explain a fault."""
        tally = tally_of(chunk.totals, cells, len(chunk.replicates))
        if tally and not self.keep:
            return tally
        *outputs, codes = self._on_host(chunk.outputs, chunk.replicates)
        outcomes = Outcomes.of(outputs)
        if not tally:
            raise ValueError(self._fault(chunk.cells, chunk.replicates, outcomes, codes))
        return replace(tally, kept=outcomes.kept(chunk.replicates, cells))

    def _fault(self, cells: Cells, replicates: range, outcomes: Outcomes, codes: HostArray) -> str:
        """Words for the first fault in some replicates that have one."""
        if codes.any():
            row = int(np.argmax(codes > 0))
            status, label = _program.fault_of(int(codes[row, 0]), self._program_of(cells))
            what = (
                f"the method {label!r} {faults.COMPLAINTS[status]}"
                if status in faults.COMPLAINTS
                else f"{settings.brief(self.program.model)} drew a p-value outside [0, 1]"
            )
            return f"{what} in replicate {replicates[row]}"
        values = np.array(outcomes.metrics, np.float64)
        metric, row, cell = np.argwhere(np.abs(values) > LARGEST_METRIC)[0]
        return (
            f"the metric {self.program.metrics[metric][0]!r} is {values[metric, row, cell]} in "
            f"replicate {replicates[row]}; give NaN to leave one out"
        )


def _spans(replicates: range, step: int) -> list[range]:
    return [replicates[start : start + step] for start in range(0, len(replicates), step)]


def _start_all(start: Callable[[range], _Chunk], replicates: range, step: int) -> list[_Chunk]:
    """Nothing waits here, so the host prepares each chunk while the device works on the last.

    A user's code may need any amount of memory. If the device runs out, the chunks are halved.
    """
    while True:
        try:
            return [start(span) for span in _spans(replicates, step)]
        except MemoryError:
            if not (step := step // 2):
                raise
