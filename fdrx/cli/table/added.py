"""The two columns that are added to a table."""

from itertools import count

from fdrx_backends import Array

from . import numbers
from .layout import Layout
from .records import readable
from .scan import Column


class Added:
    """Their names, and their cells as text."""

    def __init__(self, layout: Layout, column: Column, adjusted: Array, rejected: Array) -> None:
        self.layout, self.column = layout, column
        self._adjusted, self._rejected = adjusted, rejected
        taken = {readable(name) for name in layout.names}
        endings = (f"_{n}" if n > 1 else "" for n in count(1))
        ending = next(x for x in endings if not taken & {f"p_adjusted{x}", f"rejected{x}"})
        self.names = [f"p_adjusted{ending}", f"rejected{ending}"]
        #: The header to give a table that has none.
        self.full_header = [
            *("p" if i == layout.column else f"column_{i + 1}" for i in range(len(layout.names))),
            *self.names,
        ]

    def cells(self, rows: slice, point: str) -> tuple[list[str], list[str]]:
        values = numbers.as_text(self._adjusted[rows], self.column.log)
        if point != ".":
            values = [x.replace(".", point) for x in values]
        return values, ["TRUE" if x else "FALSE" for x in self._rejected[rows].tolist()]
