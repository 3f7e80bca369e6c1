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

#: Words stand beside numbers, as X does beside chromosomes, if each is repeated and those are few.
_LEAST_REPEATS, _MOST_NUMBERS = 10, 40


class Covariate(Values):
    """Words are set aside while it is read, since only the whole column tells what they are."""

    def __init__(self, name: str, missing: Missing) -> None:
        super().__init__(name, missing)
        #: Each word's number, and that of each row's word, or -1.
        self._words, self._codes = dict[str, int](), Growing("q")
        #: Where each word first stands.
        self._places = list[tuple[Complaint, int]]()

    def read(
        self, cells: Cells, lines: Sequence[int], tests: HostArray, complain: Complaint
    ) -> None:
        odd, codes = np.flatnonzero(tests & ~np.isfinite(cells.floats())), np.full(tests.size, -1)
        different, places = Cells(cells.at(odd)).distinct()
        codes[odd] = np.array(list(map(self._code, different)), np.int64)[places]
        new = np.flatnonzero(codes >= len(self._places))
        firsts = new[np.unique(codes[new], return_index=True)[1]]
        self._places += [(complain, lines[i]) for i in firsts.tolist()]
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
        if not self._words:
            return values
        is_number = ~np.isnan(values)
        distinct, places = np.unique(values[is_number], return_inverse=True)
        self._check(np.bincount(codes[codes >= 0]), places.size, distinct.size)
        labels = np.array([*self._words, *map(str, distinct.tolist()), None], object)
        codes[is_number] = len(self._words) + places
        return labels[codes]

    def _check(self, repeats: HostArray, n_numbers: int, n_distinct: int) -> None:
        """Refuse words that are more likely typing errors, or codes for a missing number."""
        words_prevail = repeats.sum() > n_numbers and repeats.size > n_distinct
        if words_prevail or (repeats.min() >= _LEAST_REPEATS and n_distinct <= _MOST_NUMBERS):
            return
        rarest = int(repeats.argmin())
        word, (complain, line) = list(self._words)[rarest], self._places[rarest]
        raise complain(
            line,
            f"{quote(word)} in column {self.name!r} {no_number(word)}. A column of categories "
            f"must be mostly words, or have few numbers and each word {_LEAST_REPEATS} times",
        )
