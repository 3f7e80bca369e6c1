"""One piece of a study: draw some replicates, run every method on them, and tally."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from fdrx_backends import Outputs, Replicator, Runner, runner_named

from .._core import faults, settings, stream
from . import _program
from ._program import Program
from ._tally import Outcomes, Tally

_VALUES_IN_A_PROBE = 1 << 14


@dataclass(frozen=True)
class Work:
    """The work on one model. Small and picklable, so that it can be sent to a worker."""

    program: Program
    fdp: float
    seed: int
    backend: str

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle, unless only cloudpickle can send the user's code, as for a lambda."""
        fields = (self.program, self.fdp, self.seed, self.backend)
        return (Work, fields) if self._by_value is None else (_unpickled, (self._by_value,))

    @cached_property
    def _by_value(self) -> bytes | None:
        try:
            pickle.dumps(self.program)
        except (pickle.PicklingError, AttributeError, TypeError):
            return bytes(cloudpickle.dumps((self.program, self.fdp, self.seed, self.backend)))
        return None

    @property
    def runner(self) -> Runner:
        return runner_named(self.backend)

    @cached_property
    def _run_tests(self) -> Replicator:
        return self.runner.replicator(_program.outcomes, self.program, not self.program.on_host)

    @cached_property
    def _run_probe(self) -> Replicator:
        return self.runner.replicator(_program.probe, self.program, not self.program.on_host)

    def check_side(self) -> None:
        """Raise if a method needs side data that the model does not offer."""
        program, ops = self.program, self.runner.ops
        if not any(x.needs_side for x in program.procedures):
            return
        with self.runner.precision(program.dtype):
            arrays = {"key": ops.asarray(stream.key_of(self.seed)), "ids": ops.arange(0, 1)}
            self.runner.fuse(_program.check_side, program, arrays)

    def tally(self, replicates: range, parallel: bool) -> Tally:
        """Tally these replicates, a memory-sized chunk at a time."""
        cells = len(self.program.procedures) * len(self.program.levels)
        step = self.runner.chunk_rows(max(self.program.model.m, 8 * cells))
        chunks = [replicates[start : start + step] for start in range(0, len(replicates), step)]

        def one(chunk: range) -> Tally:
            return Tally.of(self._observe(chunk), self.fdp)

        each = self.runner.each if parallel and not self.program.on_host else map
        return sum(each(one, chunks), Tally.empty(cells))

    def fingerprint(self) -> list[float]:
        """Sums over the first four replicates, as every checkpoint has them."""
        first = range(4)
        drawn = self.program.model.draw(
            self.seed, first, backend=self.backend, dtype=self.program.dtype
        )
        totals = [x.sum(axis=0) for x in self._observe(first)[:5]]
        sums = np.nansum(self.runner.ops.to_numpy(drawn.p), axis=-1)
        return [float(x) for x in np.nan_to_num(np.hstack([sums, *totals]))]

    @property
    def probe_size(self) -> int:
        """The number of replicates in a `probe`."""
        return min(max(_VALUES_IN_A_PROBE // self.program.model.m, 4), 64)

    def probe(self, number: int) -> list[float]:
        """Sums over a run of replicates, which move with any change in what code computes."""
        replicates = range(number * self.probe_size, (number + 1) * self.probe_size)
        outputs = self._run(self._run_probe, replicates)
        return [float(x) for x in np.nan_to_num(np.hstack(outputs).sum(axis=0, dtype=np.float64))]

    def _run(self, replicator: Replicator, replicates: range) -> Outputs:
        with self.runner.precision(self.program.dtype):
            return replicator(stream.key_of(self.seed), replicates)

    def _observe(self, replicates: range) -> Outcomes:
        *outputs, codes = self._run(self._run_tests, replicates)
        if codes.any():
            row = int(np.argmax(codes > 0))
            status, label = _program.fault_of(int(codes[row, 0]), self.program)
            what = (
                f"the method {label!r} {faults.COMPLAINTS[status]}"
                if status in faults.COMPLAINTS
                else f"{settings.brief(self.program.model)} drew a p-value outside [0, 1]"
            )
            raise ValueError(f"{what} in replicate {replicates[row]}")
        return Outcomes(*outputs)


def _unpickled(data: bytes) -> Work:
    return Work(*pickle.loads(data))
