"""One column of a block of rows."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fdrx_backends import HostArray


class Cells:
    def __init__(self, cells: list[str]) -> None:
        self._cells = cells

    def floats(self) -> HostArray:
        """The numbers, with a comma as a point. NaN where a cell is anything else."""
        with suppress(ValueError):
            if "_" not in (text := "".join(self._cells)) and text.isascii():
                return np.array([*map(float, self._cells)])
        return np.array([*map(_float, self._cells)])

    def at(self, places: HostArray) -> list[str]:
        return [self._cells[i] for i in places.tolist()]

    def distinct(self) -> tuple[list[str], HostArray]:
        """The different cells, in order of appearance, and each cell's place among them."""
        places = {cell: i for i, cell in enumerate(dict.fromkeys(self._cells))}
        return list(places), np.fromiter(map(places.__getitem__, self._cells), np.int64)

    def has_comma(self, chosen: HostArray) -> bool:
        return "," in "".join(self._cells if chosen.all() else self.at(np.flatnonzero(chosen)))


class Columns(NamedTuple):
    """Rows of data: the line on which each ends, and some of their columns by position."""

    lines: Sequence[int]
    cells: dict[int, Cells]
    #: The last row, or at least its first two cells.
    last: Sequence[str]


def _float(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("_", "?").encode("ascii"))
    except ValueError:
        return math.nan
