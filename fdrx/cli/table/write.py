"""The second pass over a table: where it goes, and in which format."""

import gzip
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ..._core.files import atomic_write
from . import convert
from .added import Added
from .extend import extended_text
from .layout import Layout
from .records import Table
from .scan import Column
from .text import TextTable

_SEPARATORS = {".csv": (",", ";"), ".tsv": ("\t",)}


def write(table: Table, added: Added, output: str | None) -> None:
    """Write to `output`, in the format that its name asks for, or to standard output."""
    source, suffix = table.source, Path((output or "").lower().removesuffix(".gz")).suffix
    if source.is_workbook and output and _is_same_file(output, source.file):
        raise ValueError(
            "writing over the workbook would lose its other sheets and formatting; "
            "choose another name"
        )
    with _destination(output) as file:
        if suffix == ".xlsx":
            from .workbook import write_workbook

            write_workbook(
                convert.workbook_rows(table, added), getattr(table, "title", "fdrx"), file
            )
            return
        # A file keeps the input's encoding; a terminal or a pipe gets UTF-8 in place of UTF-16.
        as_input = output is not None and not source.is_workbook
        file.write(source.mark if as_input else b"")
        for text in _text(table, added, _separator(table, added.layout, added.column, suffix)):
            file.write(text.encode(source.encoding if as_input else "utf-8", "surrogateescape"))


def _is_same_file(path: str, file: IO[bytes]) -> bool:
    return os.path.exists(path) and os.path.samestat(os.stat(path), os.fstat(file.fileno()))


def _text(table: Table, added: Added, separator: str) -> Iterator[str]:
    is_list = len(added.layout.names) == 1
    if (
        isinstance(table, TextTable)
        and not added.layout.sideways
        and (is_list or separator == table.separator)
    ):
        return extended_text(table, added, separator)
    return convert.delimited_text(table, added, separator)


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
