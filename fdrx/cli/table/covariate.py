"""Reading a covariate: a column of numbers, or of categories."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fdrx_backends import HostArray

from . import numbers
from .cells import Cells
from .missing import Missing
from .records import quote, readable
from .values import Complaint, Growing, Values, no_number


class Covariate(Values):
    """Words are set aside while it is read, since only the whole column tells what they are."""

    def __init__(self, name: str, missing: Missing) -> None:
        super().__init__(name, missing)
        #: Each word's number, and that of each row's word, or -1.
        self._words, self._codes = dict[str, int](), Growing("q")
        self._first_word: ValueError | None = None

    def read(
        self, cells: Cells, lines: Sequence[int], tests: HostArray, complain: Complaint
    ) -> None:
        odd, codes = np.flatnonzero(tests & ~np.isfinite(cells.floats())), np.full(tests.size, -1)
        different, places = Cells(cells.at(odd)).distinct()
        codes[odd] = np.array(list(map(self._code, different)), np.int64)[places]
        if self._words and not self._first_word:
            first = np.flatnonzero(codes >= 0)[:1]
            word = cells.at(first)[0]
            problem = f"{quote(word)} in column {self.name!r} {no_number(word)}"
            advice = "A column of categories must be mostly words"
            self._first_word = complain(lines[first[0]], f"{problem}. {advice}")
        self._codes.add(codes)
        super().read(cells, lines, tests & (codes < 0), complain)

    def _code(self, cell: str) -> int:
        if cell in self._missing or numbers.parse(cell):
            return -1
        return self._words.setdefault(readable(cell), len(self._words))

    @cached_property
    def whole(self) -> HostArray:
        """Numbers with NaN, or labels with None. Ask only once every table has been read."""
        values, codes = self.values, self._codes.values
        if not self._first_word:
            return values
        is_number = ~np.isnan(values)
        distinct, places = np.unique(values[is_number], return_inverse=True)
        # A few words among numbers are typing errors, and so are many of a few kinds.
        if np.count_nonzero(codes >= 0) <= places.size or len(self._words) <= distinct.size:
            raise self._first_word
        labels = np.array([*self._words, *map(str, distinct.tolist()), None], object)
        codes[is_number] = len(self._words) + places
        return labels[codes]
