"""Handing out replicates and taking in their tallies, in order, here or on an executor."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Protocol

from ._tally import Tally
from ._work import Work

#: A target standard error is checked at multiples of this, so that chunks cannot affect the stop.
CHECK_EVERY = 1000


class Executor(Protocol):
    """An executor of `concurrent.futures`, or a Dask client."""

    @property
    def submit(self) -> Callable[..., Any]: ...


class Schedule:
    """Advances `tallies`, one for each model, until each is finished."""

    def __init__(
        self,
        works: Sequence[Work],
        tallies: list[Tally],
        replicates: int,
        target_se: float | None,
        chunk_size: int | None,
    ) -> None:
        self._works = works
        self._tallies = tallies
        self._replicates = replicates
        self._target_se = target_se
        self._chunk_size = chunk_size

    def remaining(self) -> int:
        """The most replicates that are still to run."""
        return sum(self._replicates - t.replicates for t in self._tallies if not self._finished(t))

    def run(self, executor: Any, after_each: Callable[[], None]) -> None:
        """Do the work, calling `after_each` whenever a tally has grown."""
        results = self._here() if executor is None else self._on(executor)
        try:
            for index, tally in results:
                if not self._finished(self._tallies[index]):
                    self._tallies[index] += tally
                    after_each()
        finally:
            results.close()

    def _finished(self, tally: Tally) -> bool:
        if tally.replicates >= self._replicates:
            return True
        if self._target_se is None or not tally.replicates or tally.replicates % CHECK_EVERY:
            return False
        return all(tally.cautious_error(i) <= self._target_se for i in range(len(tally.totals)))

    def _tasks(self) -> Iterator[tuple[int, range]]:
        for index, work in enumerate(self._works):
            size = self._chunk_size or work.runner.task_rows(work.program.model.m)
            start = self._tallies[index].replicates
            while start < self._replicates and not self._finished(self._tallies[index]):
                stop = min(start + size, self._replicates)
                if self._target_se is not None:
                    stop = min(stop, (start // CHECK_EVERY + 1) * CHECK_EVERY)
                yield index, range(start, stop)
                start = stop

    def _here(self) -> Generator[tuple[int, Tally], None, None]:
        for index, replicates in self._tasks():
            yield index, self._works[index].tally(replicates, parallel=True)

    def _on(self, executor: Any) -> Generator[tuple[int, Tally], None, None]:
        """Keep two tasks in flight for each thread of an executor or a Dask client."""
        is_dask = hasattr(executor, "nthreads")
        options = {"pure": False} if is_dask else {}
        flying: deque[tuple[int, Any]] = deque()
        try:
            for index, replicates in self._tasks():
                flying.append(
                    (index, executor.submit(self._works[index].tally, replicates, False, **options))
                )
                # A cluster can grow or shrink, so ask each time.
                workers = (
                    sum(executor.nthreads().values())
                    if is_dask
                    else getattr(executor, "_max_workers", None)
                )
                while len(flying) >= 2 * (workers or os.cpu_count() or 1):
                    yield flying[0][0], flying.popleft()[1].result()
            while flying:
                yield flying[0][0], flying.popleft()[1].result()
        finally:
            for _, future in flying:
                future.cancel()
