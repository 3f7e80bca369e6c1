"""Telling whether a user's code is still the same, by what it computes.

A study keeps the digests of its own first replicates, which costs nothing. They are worked out
again, where the work is done, only to resume or in a part that starts later.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from fdrx_backends import HostArray

from .._util.executors import Executor, Task, Work, is_elsewhere, run_on
from . import _digests
from ._describe import holds_code
from ._design import Design
from ._digests import MODEL_SUM, Comparer
from ._work import Done, ModelWork, Part

#: Each worker must agree with the caller on so many replicates.
_FOR_WORKERS = 4
#: A replicate that differs is run so many times more, to see if it differs from itself.
_TRIES = 32
#: Replicates whose sums are equal are taken for repeats if so many also have equal counts.
_ALIKE = 16
_REPEATS = (
    "draws the same data for different replicates, so the rates rest on fewer data sets than they "
    "seem to, and their standard errors are too small. Take every random number from the sampler's "
    "argument, and do not seed a generator inside it"
)
_FOLLOWS_CHUNKS = (
    "gives a replicate other data in another chunk, so its replicates are not independent, and the "
    "rates and their errors are wrong. Keep each replicate in its own row: what is random cannot "
    "be shared, but is per_family, and a mean or a sort must not run across the rows"
)


class Record:
    """The digests of one model of a study that is running."""

    def __init__(
        self, work: ModelWork, design: Design, model: int, executor: Executor | None, size: int
    ) -> None:
        """`size` is the most replicates in a task."""
        self._work, self._design, self._executor, self._size = work, design, executor, size
        self._comparer = Comparer.of(design, model)
        self._is_own_model = holds_code(design["models"][model])
        self._label = design["models"][model]["label"]
        self._first = design["spans"][0][0]
        #: None once the code is known not to give the same results twice.
        self.digests: HostArray | None = _digests.blank(
            design, _digests.length_for(design["replicates"])
        )
        #: What to send to the executor.
        self.parcel: Work = work
        if executor is not None and is_elsewhere(executor):
            executor.submit(int)  # A pool that forks must do so before this process starts JAX.
            self.parcel = self._vouched()

    def add(self, part: Part, digests: HostArray) -> None:
        """Keep those that a task of the study gave."""
        cells, replicates = part
        if self.digests is not None:
            places = self.digests[replicates.start : replicates.start + len(digests)]
            places[:, list(cells)] = digests[: len(places)]

    def compare(self, stored: HostArray, cells: Sequence[int]) -> str | None:
        """Words for what now differs from the stored digests of these cells, if anything does."""
        length = max(_digests.length_for(self._design["replicates"]), len(stored))
        self.digests, earlier = (_digests.blank(self._design, length) for _ in range(2))
        earlier[: len(stored), list(cells)] = stored
        known = np.flatnonzero(_digests.is_known(stored).any(axis=1))
        self._fill(self.digests, range(known[0], known[-1] + 1))
        if not (found := self._comparer.difference(earlier, self.digests)):
            return None
        alone = self._each([range(found.replicate, found.replicate + 1)] * _TRIES)
        if not _varies(self._comparer, self.digests[found.replicate :], alone):
            return found.culprit
        self.digests = None
        return None

    def catch_up(self, done: int) -> None:
        """Work out the digests that the study will not, since it has `done` so many replicates."""
        if self.digests is not None:
            before = self.digests[: self._first + done]
            start = np.flatnonzero(~_digests.is_known(before).all(axis=1)).min(initial=len(before))
            with suppress(Exception):  # The code need not work on replicates that the study lacks.
                self._fill(self.digests, range(start, len(before)))

    def finish(self) -> str | None:
        """Drop the digests if the code does not repeat, and give any warning about the sampler.

        A merge has no code to try again, so a later part finds that out now.
        """
        if (digests := self.digests) is None:
            return None
        m, again = self._work.program.model.m, np.full_like(digests, np.nan)
        sums = digests[: _digests.n_sums(m), 0, MODEL_SUM]
        counts = digests[:_ALIKE, :, _digests.COUNTS]
        is_one_row = np.all(sums == sums[0]) and np.all(counts == counts[0])
        fault = _REPEATS if len(sums) >= max(2, 64 // m) and sums[0] and is_one_row else None
        stop = max(len(digests) // 2 if self._first else 0, 2 if self._is_own_model else 0)
        with suppress(Exception):
            # In another chunk, each replicate has another row.
            self._fill(again, range(1, min(stop, len(digests))))
            if self._comparer.difference(digests, again):
                self.digests = None
                fault = fault or self._fault_of_chunks(sums[1])
        return f"{self._label} {fault}" if fault and self._is_own_model else None

    def _fault_of_chunks(self, in_company: float) -> str | None:
        """Why replicate 1, whose sum was `in_company`, is another when it is drawn alone."""
        spans = range(1), range(1, 2), range(1, 2)
        first, second, again = (x[0, 0, MODEL_SUM] for x in self._each(spans))
        if second != again or math.isclose(second, in_company, rel_tol=1e-4):
            return None
        return _REPEATS if first == second else _FOLLOWS_CHUNKS

    def _fill(self, digests: HostArray, replicates: range) -> None:
        spans = [replicates[i : i + self._size] for i in range(0, len(replicates), self._size)]
        for span, found in zip(spans, self._each(spans), strict=True):
            digests[span.start : span.stop] = found

    def _each(self, spans: Iterable[range]) -> Iterator[HostArray]:
        tasks = (Task(self.parcel, (self._work.cells, span)) for span in spans)
        with closing(run_on(self._executor, tasks)) as results:
            yield from (done.digests for _, done in results)

    def _vouched(self) -> "_Vouched":
        work, n = self._work, min(_FOR_WORKERS, self._design["replicates"])
        # The caller may lack the backend, or what the workers' initialiser sets up.
        with suppress(Exception):
            expected, again = (work.run((work.cells, range(n)), True).digests for _ in range(2))
            if not self._comparer.difference(expected, again):
                return _Vouched(work, expected, self._comparer)
        return _Vouched(work, None, self._comparer, by_name=True)


@dataclass
class _Vouched:
    """A work that first checks, on each worker, that its code computes what the caller's does."""

    work: ModelWork
    expected: HostArray | None
    comparer: Comparer
    #: Code that cannot be checked may rely on a worker's own globals, such as a generator.
    by_name: bool = False

    def run(self, part: Part, parallel: bool) -> Done:
        if (expected := self.expected) is not None:
            self._check(expected)
            self.expected = None
        return self.work.run(part, parallel)

    def _check(self, expected: HostArray) -> None:
        def digests(start: int, stop: int) -> HostArray:
            return self.work.run((self.work.cells, range(start, stop)), False).digests

        if not (found := self.comparer.difference(expected, own := digests(0, len(expected)))):
            return
        alone = (digests(found.replicate, found.replicate + 1) for _ in range(_TRIES))
        if not _varies(self.comparer, own[found.replicate :], alone):
            raise ValueError(
                f"a worker runs other code than this process: {found.culprit} gives other results "
                "there. A worker has its own copy of each module, and misses later changes to it. "
                "Pass settings as arguments, as with functools.partial, or start new workers"
            )


def _varies(comparer: Comparer, digest: HostArray, tries: Iterable[HostArray]) -> bool:
    return any(comparer.difference(digest, other) for other in tries)
