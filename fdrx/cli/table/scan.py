"""The first pass over some tables: their p-values, and which lines those are on."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdrx_backends import HostArray

from .cells import Cells, Columns
from .columns import find, listing
from .covariate import Covariate
from .known import recognise
from .layout import Layout
from .names import Kind, kind_of
from .records import Block, Table, clean, readable
from .request import Request
from .rows import RowSorter
from .values import Growing, PValues

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_MOST_COMPARED, _MOST_FORMS = 3, 100


class Part(NamedTuple):
    """One table's rows of data."""

    rows: RowSorter
    #: The line on which each ends, and their place among those of all the tables.
    lines: HostArray
    span: slice


class Scan:
    """Gathers what is needed of each row of data, from tables that have the same columns."""

    def __init__(self, layout: Layout, request: Request, alpha: float) -> None:
        self.layout, self.request, self._alpha = layout, request, alpha
        self.known = recognise(layout.names)
        self.parts: list[Part] = []
        self.p = {
            j: PValues(self._name(j), scale, request.missing)
            for j, scale in zip(layout.columns, layout.scales, strict=True)
        }
        self.decimal_comma = False
        self.where = request.where or (
            [self.known.tests] if self.known and self.known.tests else []
        )
        self._where: dict[int, set[str]] = {}
        for name, value in self.where:
            self._where.setdefault(find(layout, name, "--where"), set()).add(readable(value))
        self.not_tests = 0
        self._by = {
            find(layout, name, "--by"): (dict[str, int](), Growing("q")) for name in request.by
        }
        wanted = [find(layout, x, "--covariate") for x in [request.covariate] if x]
        self._covariate = {j: Covariate(self._name(j), request.missing) for j in wanted}
        adjusted = [j for j, x in enumerate(layout.names) if kind_of(x) is Kind.ADJUSTED]
        self._own = [j for j in adjusted if j not in self.p and len(self.p) == 1][:_MOST_COMPARED]
        #: The discoveries of the table's own adjusted columns.
        self.own_discoveries = Counter[str]()
        #: By column, some of the forms of a test that the rows with a p-value are labelled as.
        self.forms = {j: set[str]() for j in layout.forms if j not in (*self._where, *self._by)}

    def _name(self, j: int) -> str:
        return readable(self.layout.names[j]) or str(j + 1)

    @property
    def covariate(self) -> HostArray | None:
        return next((x.whole for x in self._covariate.values()), None)

    @cached_property
    def groups(self) -> HostArray | None:
        """The number of each row's family, or None. Ask only once every table has been added."""
        groups = None
        for labels, codes in self._by.values():
            joined = codes.values + (0 if groups is None else groups * len(labels))
            groups = joined if groups is None else np.unique(joined, return_inverse=True)[1]
        return groups

    def add(self, table: Table, layout: Layout, check_size: Callable[[int, int], None]) -> None:
        """`check_size` is told, as they grow, the fewest rows and columns that the output has."""
        if list(map(readable, layout.names)) != list(map(readable, self.layout.names)):
            first = self.parts[0].rows.table.name
            raise ValueError(
                f"{table.name} has other columns than {first}, so they cannot be joined"
            )
        rows, lines = RowSorter(table, layout, self.request), Growing("q")
        others = {*self._where, *self._by, *self._covariate, *self._own, *self.forms, *layout.empty}
        wanted = [*self.p, *others - self.p.keys()]
        last: Sequence[str] = ()
        first_p = self.p[self.layout.columns[0]]
        for part in table.parts(layout.header_line, layout.names, wanted):
            if isinstance(part, Block):
                data, places = rows.data_in(part)
                if not data:
                    continue
                cells = {j: Cells([x[j] for x in data]) for j in wanted}
                part = Columns(places, cells, data[-1])
            self._read(part, rows)
            check_size(1 + len(first_p.values), len(layout.names) + 2 * len(self.p))
            x = part.lines
            lines.add(np.arange(x.start, x.stop) if isinstance(x, range) else np.asarray(x))
            last = part.last[:2]
        if not lines:
            raise ValueError(f"{table.name} has no rows of data")
        start = self.parts[-1].span.stop if self.parts else 0
        self.parts.append(Part(rows, lines.values, slice(start, start + len(lines))))
        is_test = not np.isnan(first_p.values[-1])
        if is_test and any(clean(cell).casefold() in _TOTALS for cell in last):
            message = f"line {lines[-1]} looks like a row of totals, but was counted as a test"
            warnings.warn(message, stacklevel=1)

    def _read(self, part: Columns, rows: RowSorter) -> None:
        lines, cells, _ = part
        tests = np.ones(len(part.lines), bool)
        for j, values in self._where.items():
            different, places = cells[j].distinct()
            tests &= np.array([readable(x) in values for x in different])[places]
        self.not_tests += int(np.count_nonzero(~tests))
        for j, column in [*self.p.items(), *self._covariate.items()]:
            column.read(cells[j], lines, tests, rows.error)
        self.decimal_comma |= any(cells[j].has_comma(tests) for j in self.p)
        for j, (labels, codes) in self._by.items():
            different, places = cells[j].distinct()
            numbered = [labels.setdefault(readable(x), len(labels)) for x in different]
            codes.add(np.array(numbered)[places])
            if '"' in labels:
                raise ValueError(f"column {self._name(j)!r} has ditto marks; fill in their values")
        for j in self._own:
            own = cells[j].floats()
            found = tests & (own >= 0) & (own <= self._alpha)
            self.own_discoveries[self._name(j)] += int(np.count_nonzero(found))
        has_p = ~np.isnan(self.p[self.layout.columns[0]].values[-tests.size :])
        for j, forms in self.forms.items():
            forms.update(map(readable, _among(cells[j], has_p)[:_MOST_FORMS]))
        for j in rows.layout.empty:
            if not all(cell in self.request.missing for cell in _among(cells[j], tests)):
                raise ValueError(
                    f"several columns of {rows.table.name} could hold the p-values; choose one "
                    f"with --column: {listing(self.layout, sorted([*self.p, j]))}"
                )


def _among(cells: Cells, chosen: HostArray) -> list[str]:
    """The different cells of some rows."""
    different, places = cells.distinct()
    return [different[i] for i in np.flatnonzero(np.bincount(places[chosen]))]
