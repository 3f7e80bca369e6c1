"""Reading tables as people save them, and writing them back with two more columns.

A table is read twice, to find its p-values and then to copy it, so it is never held in memory.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from . import columns
from .layout import Layout, Reading, best_reading
from .records import Table
from .source import open_source
from .text import SEPARATORS, TextTable

if TYPE_CHECKING:
    from .workbook import Sheet


@contextmanager
def open_table(
    name: str, column: str | None, sheet: str | None, missing: frozenset[str]
) -> Iterator[tuple[Table, Layout]]:
    """The table in a file, or on standard input if `name` is "-", and where its p-values are."""
    with ExitStack() as stack:
        source = stack.enter_context(open_source(name))
        if source.is_workbook:
            from .workbook import open_sheets

            reading = _only_sheet(stack.enter_context(open_sheets(source, sheet)), column, missing)
        elif sheet is None:
            reading = best_reading([TextTable(source, x) for x in SEPARATORS], column, missing)
        else:
            raise ValueError(f"--sheet is for workbooks, but {source.name} is text")
        if reading is None:
            raise ValueError(f"{source.name} has no rows of data")
        yield reading.table, columns.choose(reading, column, missing)


def _only_sheet(
    sheets: Sequence["Sheet"], column: str | None, missing: frozenset[str]
) -> Reading | None:
    """The reading of the one sheet that has p-values, or else of the one that has anything."""
    filled = {sheet.title: x for sheet in sheets if (x := best_reading([sheet], column, missing))}
    likely = {title: x for title, x in filled.items() if x.named and x.score > 1} or filled
    if len(likely) > 1:
        titles = ", ".join(map(repr, likely))
        raise ValueError(
            f"several sheets could hold the p-values; choose one with --sheet: {titles}"
        )
    return next(iter(likely.values()), None)
