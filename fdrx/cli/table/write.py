"""The second pass: the table again, with `p_adjusted` and `rejected` added."""

import csv
import gzip
import io
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import IO, Any

import numpy as np

from fdrx_backends import Array

from ..._core.files import atomic_write
from ..._core.text import inert
from . import numbers
from .layout import Layout
from .records import Table, clean, readable
from .scan import Column
from .text import TextTable

_SEPARATORS = {".csv": (",", ";"), ".tsv": ("\t",)}
# What a spreadsheet can hold as a number without changing it: not 007, nor 1E-584, nor 16 digits.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE](-|\+)\d{1,2})?")


def write(
    table: Table,
    layout: Layout,
    column: Column,
    adjusted: Array,
    rejected: Array,
    output: str | None,
) -> None:
    """Write to `output`, in the format that its name asks for, or to standard output."""
    added = _Added(layout, column, adjusted, rejected)
    suffix = Path((output or "").lower().removesuffix(".gz")).suffix
    is_text = isinstance(table, TextTable)
    if (
        output
        and not is_text
        and os.path.exists(output)
        and os.path.samestat(os.stat(output), os.fstat(table.source.file.fileno()))
    ):
        raise ValueError(
            "writing over the workbook would lose its other sheets and formatting; "
            "choose another name"
        )
    with _destination(output) as file:
        if suffix == ".xlsx":
            from .workbook import write_workbook

            rows = (
                row if not is_text else [_typed(x, column) for x in row]
                for row in added.rows(table, typed=True)
            )
            write_workbook(rows, getattr(table, "title", "fdrx"), file)
            return
        separator = _separator(table, layout, column, suffix)
        if (
            isinstance(table, TextTable)
            and not layout.sideways
            and (separator == table.separator or len(layout.names) == 1)
        ):
            texts = _copy(table, added, separator)
        else:
            texts = _rewrite(added.rows(table, typed=False), separator, guard=not is_text)
        # A file keeps the input's encoding; a terminal or a pipe gets UTF-8 in place of UTF-16.
        keep = is_text and output is not None
        file.write(table.source.mark if keep else b"")
        for text in texts:
            file.write(text.encode(table.source.encoding if keep else "utf-8", "surrogateescape"))


@contextmanager
def _destination(output: str | None) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        file: Any = stack.enter_context(atomic_write(output)) if output else sys.stdout.buffer
        if output and output.lower().endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        yield file
        file.flush()


def _separator(table: Table, layout: Layout, column: Column, suffix: str) -> str:
    """The input's own, unless the output's name rules it out or a single column has none."""
    own = table.separator if isinstance(table, TextTable) else ","
    if len(layout.names) == 1 and isinstance(table, TextTable):
        is_csv = ".csv" in (suffix or table.name.lower())
        return (";" if column.decimal_comma else ",") if is_csv else "\t"
    allowed = _SEPARATORS.get(suffix, (own,))
    return own if own in allowed else allowed[0]


class _Added:
    """The two new columns."""

    def __init__(self, layout: Layout, column: Column, adjusted: Array, rejected: Array) -> None:
        self.layout, self.column, self._adjusted, self._rejected = (
            layout,
            column,
            adjusted,
            rejected,
        )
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

    def rows(self, table: Table, typed: bool) -> Iterator[Sequence[Any]]:
        """Every row as cells, for a format other than the input's."""
        layout, lines, i = self.layout, self.column.lines, 0
        width, point = len(layout.names), "," if self.column.decimal_comma and not typed else "."
        for line, row in table.typed_rows():
            if line == layout.header_line and layout.has_header:
                yield [*layout.names, *self.names]
                continue
            if i == lines.size or lines[i] != line:
                yield row
                continue
            if i == 0 and not layout.has_header:
                yield self.full_header
            for cells in [[x] for x in row[: lines.size]] if layout.sideways else [row]:
                (value,), (flag,) = self.cells(slice(i, i + 1), point)
                new = [_typed(value, None), flag == "TRUE"] if typed else [value, flag]
                yield [*cells[:width], *[""] * (width - len(cells)), *new]
                i += 1


def _copy(table: TextTable, added: _Added, separator: str) -> Iterator[str]:
    """The lines exactly as they were, with the new cells put before each line's ending."""
    layout, column, before, ending = added.layout, added.column, 0, ""
    quoted = column.decimal_comma and separator == ","

    def extended(line: str, number: int, cells: Sequence[str]) -> str:
        text, lacking = line.rstrip("\r\n"), column.lacking.get(number, 0)
        kept = text.rsplit(separator, -lacking)[0] if lacking < 0 else text + separator * lacking
        return separator.join([kept, *cells]) + (line[len(text) :] or ending)

    for lines in table.source.lines():
        ending = ending or lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"
        start, stop = np.searchsorted(column.lines, [before, before + len(lines)], side="right")
        values, flags = added.cells(slice(start, stop), "," if column.decimal_comma else ".")
        values = [f'"{x}"' for x in values] if quoted else values
        bare = "".join(lines).split(ending)
        if (
            start
            and stop - start == len(lines) == len(bare) - 1
            and not column.lacking
            and not bare.pop()
            and (ending != "\n" or "\r" not in "".join(bare))
        ):
            yield ending.join(map(separator.join, zip(bare, values, flags, strict=True))) + ending
        else:
            for number, *cells in zip(
                column.lines[start:stop].tolist(), values, flags, strict=True
            ):
                lines[number - before - 1] = extended(lines[number - before - 1], number, cells)
            header = layout.header_line - before - layout.has_header
            if 0 <= header < len(lines):
                lines[header] = (
                    extended(lines[header], 0, added.names)
                    if layout.has_header
                    else separator.join(added.full_header) + ending + lines[header]
                )
            yield "".join(lines)
        before += len(lines)


def _rewrite(rows: Iterator[Sequence[Any]], separator: str, guard: bool) -> Iterator[str]:
    """Rows as delimited text. With `guard`, text that a spreadsheet would run is made inert."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\r\n")
    for row in rows:
        writer.writerow([inert(x) if guard and isinstance(x, str) else x for x in row])
        yield buffer.getvalue()[:-2] + "\n"  # The writer quotes the characters of its own ending.
        buffer.seek(0)
        buffer.truncate()


def _typed(cell: Any, column: Column | None) -> Any:
    """A cell of a text file, for a workbook: a number if nothing is lost by that."""
    if not isinstance(cell, str):
        return cell
    text = clean(cell).replace(",", ".") if column and column.decimal_comma else clean(cell)
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    return cell if cell.isprintable() or cell.isascii() else readable(cell)
