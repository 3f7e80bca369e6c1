"""One piece of a study: draw some replicates, run every method on them, and tally."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from fdrx_backends import Backend, backend_named
from fdrx_backends.portable import Arrays, Outputs

from .._core import settings, stream
from .._core.family import Family
from ..methods import Procedure
from ..methods._linear import cut_all
from ..models import Model
from ..models._base import sample
from ._tally import Outcomes, Tally


class _Program(NamedTuple):
    """All that decides what a backend compiles."""

    model: Model
    procedures: tuple[Procedure, ...]
    levels: tuple[float, ...]
    dtype: str


@dataclass(frozen=True)
class Work:
    """The work on one model. Small and picklable, so that it can be sent to a worker."""

    model: Model
    procedures: tuple[Procedure, ...]
    levels: tuple[float, ...]
    fdp: float
    seed: int
    backend: str
    dtype: str

    def tally(self, replicates: range, parallel: bool) -> Tally:
        """Tally these replicates, a memory-sized chunk at a time."""
        backend = backend_named(self.backend)
        cells = len(self.procedures) * len(self.levels)
        step = backend.chunk_rows(max(self.model.m, 8 * cells))
        chunks = [replicates[start : start + step] for start in range(0, len(replicates), step)]

        def one(chunk: range) -> Tally:
            return Tally.of(Outcomes(*self._observe(backend, chunk)), self.fdp)

        return sum(backend.each(one, chunks) if parallel else map(one, chunks), Tally.empty(cells))

    def fingerprint(self) -> list[float]:
        """Numbers from the first replicates, which change if a user's model or method does."""
        backend, first = backend_named(self.backend), range(4)
        p = backend.to_numpy(
            self.model.draw(self.seed, first, backend=self.backend, dtype=self.dtype).p
        )
        totals = [x.sum(axis=0) for x in self._observe(backend, first)]
        return [float(x) for x in np.nan_to_num(np.hstack([np.nansum(p, axis=-1), *totals]))]

    def _observe(self, backend: Backend, replicates: range) -> Outputs:
        program = _Program(self.model, self.procedures, self.levels, self.dtype)
        with backend.precision(self.dtype):
            *outputs, outside = backend.map_replicates(
                _test, program, stream.key_of(self.seed), replicates
            )
        if outside.any():
            raise ValueError(
                f"{settings.brief(self.model)} drew a p-value outside [0, 1] in replicate "
                f"{replicates[int(outside.argmax())]}"
            )
        return tuple(outputs)


def _test(backend: Backend, program: _Program, arrays: Arrays) -> Outputs:
    """A few numbers for each replicate. All methods and levels share its draws and summaries."""
    xp = backend.xp
    p, is_effect = sample(backend, program.model, arrays, program.dtype)
    m, outside = backend.survey(p, 0.0, 1.0)
    some = slice(program.model._room_for_effects)
    effect_p = xp.where(is_effect[..., some], p[:, some], xp.nan)
    effects, _ = backend.survey(effect_p, 0.0, 1.0)
    true_pi0 = xp.astype(m - effects, p.dtype) / xp.astype(xp.maximum(m, 1), p.dtype)
    family = Family(backend, p, m, known_pi0=true_pi0)

    cases = list(product(program.procedures, [family.real(alpha) for alpha in program.levels]))
    counts, thresholds = cut_all(family, cases)
    pi0 = xp.concat([procedure._pi0_used(family, alpha) for procedure, alpha in cases], axis=-1)
    return counts, backend.count(effect_p, thresholds), pi0, effects, m, outside
