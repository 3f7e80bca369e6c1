"""Writing a table in a format other than its own, cell by cell."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from ..._core.text import inert
from . import numbers, parquet
from .added import Added
from .records import clean, readable
from .scan import Part
from .text import TextTable

# What a spreadsheet can hold as a number without changing it: not 007, nor 1E-584, nor 16 digits.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE](-|\+)\d{1,2})?")


def delimited_text(part: Part, added: Added, separator: str) -> Iterator[str]:
    """The rows as text. From a typed file, text that a spreadsheet would run is made inert."""
    buffer, guard = io.StringIO(), not isinstance(part.rows.table, TextTable)
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\r\n")
    for row, new in rows_of(part, added, "," if added.scan.decimal_comma else "."):
        writer.writerow([*(inert(x) if guard and isinstance(x, str) else x for x in row), *new])
        yield buffer.getvalue()[:-2] + "\n"  # The writer quotes the characters of its own ending.
        buffer.seek(0)
        buffer.truncate()


def workbook_rows(added: Added) -> Iterator[Sequence[Any]]:
    """The rows as values for a workbook."""
    for part in added.scan.parts:
        for row, new in rows_of(part, added, "."):
            if isinstance(part.rows.table, TextTable):
                row = [_typed(cell, added.scan.decimal_comma) for cell in row]
            yield [*row, *(x == "TRUE" if i % 2 else _typed(x, False) for i, x in enumerate(new))]


def frames(added: Added) -> Iterator[Any]:
    """The rows of data as Polars frames. Adjusted values too small for a float stay text."""
    scan, polars = added.scan, parquet.polars()
    names = scan.layout.names if scan.layout.has_header else added.stand_ins
    for part in scan.parts:
        if isinstance(table := part.rows.table, parquet.Parquet):
            frame = table.frame
        else:
            frame = parquet.frame_of(names, (row for row, new in rows_of(part, added, ".") if new))
            frame = polars.DataFrame(
                [parquet.typed(x, scan.request.missing, scan.decimal_comma) for x in frame]
            )
        new = []
        for result in added.results:
            values = result.adjusted[part.span]
            new.append(
                polars.Series(numbers.as_text(values, True)).replace("NA", None)
                if result.log
                else polars.Series(values).fill_nan(None)
            )
            new.append(polars.Series(result.rejected[part.span]))
        yield frame.hstack([x.alias(name) for x, name in zip(new, added.names, strict=True)])


def rows_of(part: Part, added: Added, point: str) -> Iterator[tuple[Sequence[Any], Sequence[str]]]:
    """Each row's own cells, and if it is a row of data, its new ones."""
    layout, lines, is_first = part.rows.layout, part.lines, part is added.scan.parts[0]
    width, headers, i = len(layout.names), {*part.rows.headers, layout.header_line}, 0
    starts = range(part.span.start, part.span.stop, 1000)
    new = chain.from_iterable(
        zip(*added.cells(slice(x, x + 1000), point), strict=True) for x in starts
    )
    for line, row in part.rows.table.typed_rows():
        if line <= layout.header_line and not is_first:
            continue
        if layout.has_header and line in headers:
            yield [*layout.names, *added.names], ()
        elif i == lines.size or lines[i] != line:
            yield row, ()
        else:
            if i == 0 and is_first and not layout.has_header:
                yield [*added.stand_ins, *added.names], ()
            for cells in [[x] for x in row[: lines.size]] if layout.sideways else [row]:
                yield [*cells[:width], *[""] * (width - len(cells))], next(new)
                i += 1


def _typed(cell: str, decimal_comma: bool) -> str | float:
    """A number, if nothing is lost by that."""
    text = clean(cell).replace(",", ".") if decimal_comma else clean(cell)
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    return cell if cell.isprintable() or cell.isascii() else readable(cell)
