"""One column of a block of rows."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from fdrx_backends import Array


class Cells(Protocol):
    def floats(self) -> Array:
        """The numbers, with a comma as a point. NaN where a cell is anything else."""

    def at(self, places: Array) -> list[str]: ...

    def distinct(self) -> tuple[list[str], Array]:
        """The different cells, in order of appearance, and each cell's place among them."""

    def has_comma(self, chosen: Array) -> bool: ...


class Columns(NamedTuple):
    """Rows of data: the line on which each ends, and some of their columns by position."""

    lines: Sequence[int]
    cells: dict[int, Cells]
    #: The last row, or at least its first two cells.
    last: Sequence[str]


class ListedCells:
    def __init__(self, cells: list[str]) -> None:
        self._cells = cells

    def floats(self) -> Array:
        with suppress(ValueError):
            if "_" not in "".join(self._cells):
                return np.array([*map(float, self._cells)])
        return np.array([*map(_float, self._cells)])

    def at(self, places: Array) -> list[str]:
        return [self._cells[i] for i in places.tolist()]

    def distinct(self) -> tuple[list[str], Array]:
        places = {cell: i for i, cell in enumerate(dict.fromkeys(self._cells))}
        return list(places), np.fromiter(map(places.__getitem__, self._cells), np.int64)

    def has_comma(self, chosen: Array) -> bool:
        return "," in "".join(self._cells if chosen.all() else self.at(np.flatnonzero(chosen)))


def _float(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("_", "?"))
    except ValueError:
        return math.nan
