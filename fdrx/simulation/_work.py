"""The work on one model: draw some replicates, run methods on them, and tally."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, HostArray, Outputs, Replicator, Runner, runner_named
from fdrx_backends.portable.runner import Function

from .._engine import faults
from .._inputs import settings, stream
from ..models._base import NotOffered
from . import _digests, _program
from ._program import Program, TooWide
from ._tally import Outcomes, Tally
from ._totals import LARGEST_METRIC, Summary, add_up, tally_of

Cells = tuple[int, ...]
Part = tuple[Cells, range]
#: Chunks of fewer replicates are tallied together, unless a user's metric may be a long vector.
_WORTH_A_TALLY = 1024


class Done(NamedTuple):
    """The result of a part."""

    tally: Tally
    #: Those of its leading replicates, if they are among the seed's first and run a user's code.
    digests: HostArray

    def plus(self, later: "Done") -> "Done":
        both = [x for x in (self.digests, later.digests) if len(x)]
        return Done(self.tally.plus(later.tally), np.concatenate(both) if both else self.digests)


class _Chunk(NamedTuple):
    """Some replicates that a device has been given, and may still be working on."""

    cells: Cells
    replicates: range
    #: Those of `_program.outcomes`.
    outputs: Outputs
    #: For the digests, if there are any.
    sums: Array | None
    summary: Summary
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
    #: The numbers of replicates to which a user's code has asked that chunks be cut.
    _limits: list[int] = field(default_factory=list, init=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = self.program, self.fdp, self.seed, self.backend, self.baselines, self.keep
        return ModelWork, fields

    @property
    def runner(self) -> Runner:
        return runner_named(self.backend)

    @property
    def cells(self) -> Cells:
        return tuple(range(len(self.program.cases)))

    def task_size(self, chunk_size: int | None) -> int:
        """The most replicates in a task."""
        return chunk_size or self.runner.task_rows(self.program.model.m)

    def of_cells(self, cells: Sequence[int]) -> "ModelWork":
        """The work on only these cells, in this order."""
        return replace(self, program=self._program_of(tuple(cells)), baselines=None)

    def check_side(self) -> None:
        """Raise if a method or a metric needs side data that the model does not offer."""
        program, ops = self.program, self.runner.ops
        if program.side_wanted:
            with self.runner.precision(program.dtype), self._wording():
                arrays = {"key": ops.asarray(stream.key_of(self.seed)), "ids": ops.arange(0, 1)}
                self.runner.fuse(_program.check_side, program, arrays)

    def run(self, part: Part, parallel: bool) -> Done:
        """Tally these cells over these replicates, a memory-sized chunk at a time."""
        cells, replicates = part
        against = [self.baselines[cell] for cell in cells] if self.baselines else []
        run = tuple(dict.fromkeys([*cells, *against]))
        baselines, runner, program = tuple(map(run.index, against)), self.runner, self.program
        function = _digests.outcomes_and_sums if program.holds_code else _program.outcomes

        def start(span: range) -> _Chunk:
            return added_up(span, self._run(function, run, span))

        def added_up(span: range, outputs: Outputs) -> _Chunk:
            outputs, sums = (outputs[:-1], outputs[-1]) if program.holds_code else (outputs, None)
            outcomes = Outcomes.of(outputs[1:])
            metrics = zip(program.metrics, outcomes.metrics, strict=True)
            lengths = tuple((metric.label, x.shape[-1]) for metric, x in metrics)
            summary = Summary(self.fdp, len(cells), baselines, lengths)
            totals = add_up(runner, summary, outcomes, outputs[0], len(span))
            return _Chunk(run, span, outputs, sums, summary, totals)

        def in_chunks(step: int) -> Iterable[Done]:
            if runner.asynchronous:
                return map(self._finish, _start_all(start, replicates, step))
            each = runner.each if parallel and not program.on_host else map
            spans = _spans(replicates, step)
            if step >= _WORTH_A_TALLY or not all(x.reads_only_effects for x in program.metrics):
                return each(lambda span: self._finish(start(span)), spans)
            parts = zip(*each(partial(self._run, function, run), spans), strict=True)
            outputs = tuple(map(runner.ops.xp.concat, parts))
            return [self._finish(added_up(replicates, outputs))]

        most = min(runner.study_rows(max(program.model.m, 8 * len(run))), len(replicates))
        while True:
            try:
                return reduce(Done.plus, in_chunks(min([most, *self._limits])))
            except TooWide as wide:
                self._limits.append(wide.args[0])

    def on_host(self, function: Function, replicates: range) -> list[HostArray]:
        """The outputs of another function of the program, on a few replicates."""
        return self._to_host(self._run(function, self.cells, replicates), replicates)

    def _program_of(self, cells: Cells) -> Program:
        return self.program._replace(cases=tuple(self.program.cases[cell] for cell in cells))

    def _run(self, function: Function, cells: Cells, replicates: range) -> Outputs:
        if (function, cells) not in self._replicators:
            program = self._program_of(cells).anonymous()
            replicator = self.runner.replicator(function, program, fused=not program.on_host)
            self._replicators[function, cells] = replicator
        with self.runner.precision(self.program.dtype), self._wording():
            return self._replicators[function, cells](stream.key_of(self.seed), replicates)

    @contextmanager
    def _wording(self) -> Iterator[None]:
        try:
            yield
        except NotOffered as error:
            lack = error.wording(self.program.model)
            raise ValueError(f"{lack}, which {error.args[2]} asks for") from None

    def _to_host(self, outputs: Outputs, replicates: range) -> list[HostArray]:
        return [self.runner.ops.to_numpy(x)[: len(replicates)] for x in outputs]

    def _finish(self, chunk: _Chunk) -> Done:
        """Outcomes come to the host only to be kept, for digests, or to explain a fault."""
        replicates, cells, digests = chunk.replicates, chunk.summary.cells, np.empty(0)
        tally = tally_of(chunk.totals, chunk.summary, len(replicates))
        early = range(replicates.start, min(replicates.stop, _digests.MOST))
        if not tally or self.keep:
            codes, *outputs = self._to_host(chunk.outputs, replicates)
            outcomes = Outcomes.of(outputs)
            if not tally:
                raise ValueError(self._fault(chunk.cells, replicates, outcomes, codes))
            tally = replace(tally, kept=outcomes.kept(replicates, cells))
        if early and chunk.sums is not None:
            sums, _, *outputs = self._to_host((chunk.sums, *chunk.outputs), early)
            m = self.program.model.m
            digests = _digests.of_chunk(Outcomes.of(outputs), sums, early, m)[:, :cells]
        return Done(tally, digests)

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
        label, values = next(
            (metric.label, x.astype(np.float64))
            for metric, x in zip(self.program.metrics, outcomes.metrics, strict=True)
            if np.any(np.abs(x.astype(np.float64)) > LARGEST_METRIC)
        )
        place = tuple(np.argwhere(np.abs(values) > LARGEST_METRIC)[0])
        return (
            f"the metric {label!r} is {values[place]} in replicate {replicates[place[0]]}; give "
            "NaN to leave one out"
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
