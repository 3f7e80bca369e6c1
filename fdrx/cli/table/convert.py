"""Writing a table in a format other than its own, cell by cell."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ..._core.text import inert
from .added import Added
from .records import Table, clean, readable
from .text import TextTable

# What a spreadsheet can hold as a number without changing it: not 007, nor 1E-584, nor 16 digits.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE](-|\+)\d{1,2})?")


def delimited_text(table: Table, added: Added, separator: str) -> Iterator[str]:
    """The rows as text. From a workbook, text that a spreadsheet would run is made inert."""
    buffer, guard = io.StringIO(), not isinstance(table, TextTable)
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\r\n")
    for row, new in _rows(table, added, "," if added.column.decimal_comma else "."):
        writer.writerow([*(inert(x) if guard and isinstance(x, str) else x for x in row), *new])
        yield buffer.getvalue()[:-2] + "\n"  # The writer quotes the characters of its own ending.
        buffer.seek(0)
        buffer.truncate()


def workbook_rows(table: Table, added: Added) -> Iterator[Sequence[Any]]:
    """The rows as values for a workbook."""
    for row, new in _rows(table, added, "."):
        if isinstance(table, TextTable):
            row = [_typed(cell, added.column.decimal_comma) for cell in row]
        yield [*row, _typed(new[0], False), new[1] == "TRUE"] if new else row


def _rows(table: Table, added: Added, point: str) -> Iterator[tuple[Sequence[Any], Sequence[str]]]:
    """Each row's own cells, and if it is a row of data, its new ones."""
    layout, lines, width, i = added.layout, added.column.lines, len(added.layout.names), 0
    for line, row in table.typed_rows():
        if layout.has_header and line == layout.header_line:
            yield [*layout.names, *added.names], ()
        elif i == lines.size or lines[i] != line:
            yield row, ()
        else:
            if i == 0 and not layout.has_header:
                yield added.full_header, ()
            for cells in [[x] for x in row[: lines.size]] if layout.sideways else [row]:
                (value,), (flag,) = added.cells(slice(i, i + 1), point)
                yield [*cells[:width], *[""] * (width - len(cells))], (value, flag)
                i += 1


def _typed(cell: str, decimal_comma: bool) -> str | float:
    """A number, if nothing is lost by that."""
    text = clean(cell).replace(",", ".") if decimal_comma else clean(cell)
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    return cell if cell.isprintable() or cell.isascii() else readable(cell)
