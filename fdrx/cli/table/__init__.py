"""Reading tables as people save them, and writing them back with new columns.

A table is read twice, to find its p-values and then to copy it, so text is never held in memory.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from . import columns
from .layout import Layout, Reading, best_reading
from .parquet import Parquet
from .records import Table
from .request import Request
from .source import open_source
from .text import SEPARATORS, TextTable


@contextmanager
def open_table(name: str, request: Request) -> Iterator[tuple[Table, Layout]]:
    """The table in a file, or on standard input if `name` is "-", and where its p-values are."""
    with ExitStack() as stack:
        source = stack.enter_context(open_source(name, request.encoding))
        if source.is_workbook:
            from .workbook import open_sheets

            reading = _only_sheet(stack.enter_context(open_sheets(source, request.sheet)), request)
        elif request.sheet is not None:
            raise ValueError(f"--sheet is for workbooks, and {source.name} is none")
        elif source.is_parquet:
            table = Parquet(source)
            header, *body = next(table.blocks()).rows[:60]
            reading = Reading(0, True, table, Layout(1, header), body)
        else:
            tables = [TextTable(source, x) for x in SEPARATORS]
            reading = best_reading(tables, request.columns, request.missing)
        if reading is None:
            raise ValueError(f"{source.name} has no rows of data")
        yield reading.table, columns.choose(reading, request)


def _only_sheet(sheets: Sequence[Table], request: Request) -> Reading | None:
    """The reading of the one sheet that has p-values, or else of the one that has anything."""
    readings = {x.title: best_reading([x], request.columns, request.missing) for x in sheets}
    filled = {title: x for title, x in readings.items() if x}
    likely = {title: x for title, x in filled.items() if x.named and x.score > 1} or filled
    if len(likely) > 1:
        names = ", ".join(map(repr, likely))
        raise ValueError(f"several sheets could hold the p-values; choose with --sheet: {names}")
    return next(iter(likely.values()), None)
