"""One piece of a study: draw some replicates, run every method on them, and tally."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, Backend, backend_named
from fdrx_backends.portable import Arrays, Outputs, Replicator

from .._core import settings, stream
from .._core.family import Family
from ..methods import Procedure
from ..methods._linear import cut_all
from ..models import Draw, Model
from ..models._base import sample
from ._describe import describe, holds_code
from ._tally import Outcomes, Tally

_VALUES_IN_A_PROBE = 1 << 14


class Program(NamedTuple):
    """All that decides what a backend compiles."""

    model: Model
    procedures: tuple[Procedure, ...]
    levels: tuple[float, ...]
    dtype: str


@dataclass(frozen=True)
class Work:
    """The work on one model. Small and picklable, so that it can be sent to a worker."""

    program: Program
    fdp: float
    seed: int
    backend: str

    def __reduce__(self) -> tuple[Any, ...]:
        return Work, (self.program, self.fdp, self.seed, self.backend)

    @cached_property
    def _run_tests(self) -> Replicator:
        return backend_named(self.backend).replicator(_test, self.program)

    @cached_property
    def _run_probe(self) -> Replicator:
        return backend_named(self.backend).replicator(_probe, self.program)

    def tally(self, replicates: range, parallel: bool) -> Tally:
        """Tally these replicates, a memory-sized chunk at a time."""
        backend = backend_named(self.backend)
        cells = len(self.program.procedures) * len(self.program.levels)
        step = backend.chunk_rows(max(self.program.model.m, 8 * cells))
        chunks = [replicates[start : start + step] for start in range(0, len(replicates), step)]

        def one(chunk: range) -> Tally:
            return Tally.of(self._observe(chunk), self.fdp)

        return sum(backend.each(one, chunks) if parallel else map(one, chunks), Tally.empty(cells))

    def fingerprint(self) -> list[float]:
        """Sums over the first four replicates, as every checkpoint has them."""
        backend, first = backend_named(self.backend), range(4)
        drawn = self.program.model.draw(
            self.seed, first, backend=self.backend, dtype=self.program.dtype
        )
        totals = [x.sum(axis=0) for x in self._observe(first)[:5]]
        sums = np.nansum(backend.to_numpy(drawn.p), axis=-1)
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
        with backend_named(self.backend).precision(self.program.dtype):
            return replicator(stream.key_of(self.seed), replicates)

    def _observe(self, replicates: range) -> Outcomes:
        *outputs, outside = self._run(self._run_tests, replicates)
        if outside.any():
            raise ValueError(
                f"{settings.brief(self.program.model)} drew a p-value outside [0, 1] in replicate "
                f"{replicates[int(outside.argmax())]}"
            )
        return Outcomes(*outputs)


def _test(backend: Backend, program: Program, arrays: Arrays) -> Outputs:
    """A few numbers for each replicate. All methods and levels share its draws and summaries."""
    return _outcomes(backend, program, sample(backend, program.model, arrays, program.dtype))[0]


def _outcomes(backend: Backend, program: Program, drawn: Draw) -> tuple[Outputs, Family]:
    xp, (p, is_effect) = backend.xp, drawn
    m, outside = backend.survey(p, 0.0, 1.0)
    some = slice(program.model._room_for_effects)
    effect_p = xp.where(is_effect[..., some], p[:, some], xp.nan)
    effects, _ = backend.survey(effect_p, 0.0, 1.0)
    untested = backend.total(is_effect[..., some]) - effects
    true_pi0 = xp.astype(m - effects, p.dtype) / xp.astype(xp.maximum(m, 1), p.dtype)
    family = Family(backend, p, m, known_pi0=true_pi0)

    cases = list(product(program.procedures, [family.real(alpha) for alpha in program.levels]))
    counts, thresholds = cut_all(family, cases)
    pi0 = xp.concat([procedure._pi0_used(family, alpha) for procedure, alpha in cases], axis=-1)
    return (counts, backend.count(effect_p, thresholds), pi0, effects, m, untested, outside), family


def _probe(backend: Backend, program: Program, arrays: Arrays) -> Outputs:
    """The outcomes, and sums of the p-values and levels, which vary even if nothing is rejected."""
    xp, drawn = backend.xp, sample(backend, program.model, arrays, program.dtype)
    outcomes, family = _outcomes(backend, program, drawn)

    def digest(x: Array, tested: Array) -> Array:
        logs = xp.log(xp.minimum(xp.maximum(family.real(x) / 1000, 1e-30), 1.0))
        return xp.sum(xp.where(tested & (logs == logs), logs, 0.0), axis=-1, keepdims=True)

    levels = [
        digest(
            procedure._levels(family.sorted, family, family.real(alpha)), family.rank <= family.m
        )
        for procedure, alpha in product(program.procedures, program.levels)
        if holds_code(describe(procedure))
    ]
    tested = drawn.p == drawn.p
    return *outcomes, digest(drawn.p, tested), digest(drawn.p, drawn.is_effect), *levels
