"""Handing out replicates and taking in their tallies, in order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing

import numpy as np

from .._util.executors import Executor, Task, run_on
from ._code import Record
from ._design import Design
from ._tally import Tally
from ._work import ModelWork

#: A target standard error is checked at multiples of this, so that chunks cannot affect the stop.
CHECK_EVERY = 1000


class Schedule:
    """Advances `tallies`, one for each model, until each is finished."""

    def __init__(
        self,
        works: Sequence[ModelWork],
        tallies: list[Tally],
        design: Design,
        chunk_size: int | None,
        records: Mapping[int, Record],
    ) -> None:
        """The models that involve a user's code have `records`."""
        self._records = records
        self._works = works
        self._tallies = tallies
        self._first = design["spans"][0][0]
        self._replicates = design["replicates"]
        self._target_se = design["target_se"]
        self._chunk_size = chunk_size
        #: The most replicates that are still to run.
        self.remaining = 0

    def run(self, executor: Executor | None, after_each: Callable[[], None]) -> None:
        """Do the work, calling `after_each` whenever a tally has grown."""
        self.remaining = sum(map(self._left, self._tallies))
        with closing(run_on(executor, self._tasks())) as results:
            for (_, part, model), (tally, digests) in results:
                if not self._finished(self._tallies[model]):
                    if len(digests) and model in self._records:
                        self._records[model].add(part, digests)
                    before = self._tallies[model]
                    self._tallies[model] = before.plus(tally, part[0])
                    self.remaining -= self._left(before) - self._left(self._tallies[model])
                    after_each()

    def _left(self, tally: Tally) -> int:
        return 0 if self._finished(tally) else self._replicates - int(tally.replicates.min())

    def _finished(self, tally: Tally) -> bool:
        n = tally.replicates.min()
        if n >= self._replicates:
            return True
        if self._target_se is None or not n or n % CHECK_EVERY or n < tally.replicates.max():
            return False
        return all(tally.cautious_error(i) <= self._target_se for i in range(len(tally.failures)))

    def _tasks(self) -> Iterator[Task]:
        """Cells that were added to the study first catch up with the others."""
        for index, work in enumerate(self._works):
            size = work.task_size(self._chunk_size)
            sent = self._records[index].parcel if index in self._records else work
            done = self._tallies[index].replicates
            start = int(done.min())
            while start < self._replicates and not self._finished(self._tallies[index]):
                stop = int(done[done > start].min(initial=min(start + size, self._replicates)))
                if self._target_se is not None:
                    stop = min(stop, (start // CHECK_EVERY + 1) * CHECK_EVERY)
                cells = tuple(np.flatnonzero(done <= start).tolist())
                yield Task(sent, (cells, range(self._first + start, self._first + stop)), index)
                start = stop
