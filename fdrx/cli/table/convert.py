"""Writing a table in a format other than its own, cell by cell."""

import csv
import io
import math
import sys
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from ..._inputs import settings
from ..._util.text import inert
from . import numbers, parquet
from .added import Added
from .kinds import as_float, as_number, kinds_of_numbers
from .records import as_text, clean, decoded
from .scan import Part
from .text import TextTable


def delimited_text(part: Part, added: Added, separator: str) -> Iterator[str]:
    """The rows as text. From a typed file, text that a spreadsheet would run is made inert."""
    buffer, guard = io.StringIO(), not isinstance(part.rows.table, TextTable)
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\r\n")
    for row, new in rows_of(part, added, "," if added.scan.decimal_comma else "."):
        writer.writerow([*(inert(x) if guard and isinstance(x, str) else x for x in row), *new])
        # csv quotes only the characters of its own line ending, so it is given both.
        yield buffer.getvalue()[:-2] + "\n"
        buffer.seek(0)
        buffer.truncate()


def workbook_rows(added: Added) -> Iterator[Sequence[Any]]:
    """The rows as values for a workbook. Text becomes a number only if that is finite."""
    scan = added.scan
    is_text = all(isinstance(part.rows.table, TextTable) for part in scan.parts)
    numeric = {*scan.p, *(kinds_of_numbers(scan, _data(added)) if is_text else ())}

    def typed(cell: str, value: float | None) -> str | float:
        return value if value is not None and math.isfinite(value) else decoded(cell)

    def own(j: int, cell: Any, is_data: bool) -> Any:
        if not isinstance(cell, str):
            return cell
        return typed(cell, as_number(scan, j, cell) if is_data and j in numeric else None)

    for row, new in (x for part in scan.parts for x in rows_of(part, added, ".")):
        flagged = (x == "TRUE" if i % 2 else typed(x, as_float(x)) for i, x in enumerate(new))
        yield [*(own(j, x, bool(new)) for j, x in enumerate(row)), *flagged]


def parquet_frame(added: Added) -> Any:
    """The rows of data as a Polars frame. Adjusted values stay text if a float cannot hold one."""
    scan, polars = added.scan, parquet.polars()
    frames = [getattr(part.rows.table, "frame", None) for part in scan.parts]
    if any(x is None for x in frames):
        names = scan.layout.names if scan.layout.has_header else added.stand_ins
        kinds = kinds_of_numbers(scan, _data(added))
        titles = (decoded(clean(x)) or f"column_{j + 1}" for j, x in enumerate(names))
        schema = settings.numbered((x, kinds.get(j, str)) for j, x in enumerate(titles))
        rows = (
            [as_number(scan, j, x) if j in kinds else decoded(x) for j, x in enumerate(row)]
            for row in _data(added)
        )
        chunks = iter(lambda: list(islice(rows, parquet.ROWS)), [])
        frames = [polars.DataFrame(x, schema, orient="row") for x in chunks]
    new = []
    for adjusted, rejected, _, log, _ in added.results:
        values = polars.Series(np.exp(adjusted) if log else adjusted).fill_nan(None)
        if log and np.any(np.isfinite(adjusted) & (adjusted < math.log(sys.float_info.min))):
            values = polars.Series(numbers.as_text(adjusted, True)).replace("NA", None)
        new += [values, polars.Series(rejected)]
    named = [x.alias(name) for x, name in zip(new, added.names, strict=True)]
    return polars.concat(frames, how="vertical_relaxed").hstack(named)


def _data(added: Added) -> Iterator[list[str]]:
    rows = (x for part in added.scan.parts for x in rows_of(part, added, "."))
    return (list(map(as_text, row)) for row, new in rows if new)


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
