"""The work on one model: draw some replicates, run methods on them, and tally."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, Outputs, Replicator, Runner, runner_named
from fdrx_backends.portable.runner import Function

from .._core import faults, settings, stream
from ..models._base import NotOffered
from . import _program
from ._program import Program
from ._tally import Outcomes, Tally

Cells = tuple[int, ...]

_VALUES_IN_A_PROBE = 1 << 14
_LARGEST_METRIC = 1e150  # Its square must be finite.


class Probed(NamedTuple):
    """The outcomes, and sums for each replicate that move even if nothing is rejected."""

    outcomes: Outcomes
    p: Array
    effect_p: Array
    #: For each cell, that of the levels or adjusted values that a user's code gave.
    answers: Array


@dataclass(frozen=True)
class Work:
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
        return Work, (self.program, self.fdp, self.seed, self.backend, self.baselines, self.keep)

    @property
    def runner(self) -> Runner:
        return runner_named(self.backend)

    def of_cells(self, cells: Sequence[int]) -> "Work":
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
        step = self.runner.chunk_rows(max(self.program.model.m, 8 * len(run)))
        chunks = [replicates[start : start + step] for start in range(0, len(replicates), step)]

        def one(chunk: range) -> Tally:
            seen = self._observe(run, chunk)
            baseline = seen.of_cells([run.index(cell) for cell in against]) if against else None
            own = seen if run == cells else seen.of_cells(range(len(cells)))
            return Tally.of(own, self.fdp, baseline, chunk if self.keep else None)

        each = self.runner.each if parallel and not self.program.on_host else map
        return reduce(Tally.plus, each(one, chunks))

    @property
    def probe_size(self) -> int:
        """A number of replicates that is cheap to `probe`. It is part of the stored format."""
        return min(max(_VALUES_IN_A_PROBE // self.program.model.m, 4), 64)

    def probe(self, replicates: range) -> Probed:
        cells = tuple(range(len(self.program.cases)))
        *outputs, _, p, effect_p, answers = self._run(_program.probe, cells, replicates)
        return Probed(Outcomes._make([*outputs[:6], tuple(outputs[6:])]), p, effect_p, answers)

    def _program_of(self, cells: Cells) -> Program:
        return self.program._replace(cases=tuple(self.program.cases[cell] for cell in cells))

    def _run(self, function: Function, cells: Cells, replicates: range) -> Outputs:
        if (function, cells) not in self._replicators:
            program = self._program_of(cells).anonymous()
            replicator = self.runner.replicator(function, program, fused=not program.on_host)
            self._replicators[function, cells] = replicator
        with self.runner.precision(self.program.dtype):
            return self._replicators[function, cells](stream.key_of(self.seed), replicates)

    def _observe(self, cells: Cells, replicates: range) -> Outcomes:
        r, true, pi0, effects, m, untested, *metrics, codes = self._run(
            _program.outcomes, cells, replicates
        )
        if codes.any():
            row = int(np.argmax(codes > 0))
            status, label = _program.fault_of(int(codes[row, 0]), self._program_of(cells))
            what = (
                f"the method {label!r} {faults.COMPLAINTS[status]}"
                if status in faults.COMPLAINTS
                else f"{settings.brief(self.program.model)} drew a p-value outside [0, 1]"
            )
            raise ValueError(f"{what} in replicate {replicates[row]}")
        for (name, _), values in zip(self.program.metrics, metrics, strict=True):
            if (huge := np.abs(values, dtype=np.float64) > _LARGEST_METRIC).any():
                raise ValueError(
                    f"the metric {name!r} is {values[huge][0]} in replicate "
                    f"{replicates[int(huge.any(axis=1).argmax())]}; give NaN to leave one out"
                )
        return Outcomes(r, true, pi0, effects, m, untested, tuple(metrics))
