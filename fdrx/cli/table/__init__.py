"""Reading tables as people save them, and writing them back with two more columns.

A table is read twice, to find its p-values and then to copy it, so it is never held in memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from . import layout as layouts
from .layout import Layout
from .records import Table
from .source import open_source
from .text import TextTable, dialects


@contextmanager
def open_table(
    name: str, column: str | None, sheet: str | None, missing: frozenset[str]
) -> Iterator[tuple[Table, Layout]]:
    """The table in a file, or on standard input if `name` is "-", and where its p-values are."""
    with open_source(name) as source:
        if source.is_workbook:
            from .workbook import open_sheets

            with open_sheets(source, sheet) as sheets:
                yield layouts.only_sheet(sheets, column, missing)
        elif sheet is not None:
            raise ValueError(f"--sheet is for workbooks, but {source.name} is text")
        else:
            yield layouts.best(
                [TextTable(source, dialect) for dialect in dialects()], column, missing
            )
