"""The second pass over the tables: where they go, and in which format."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from ..._util.files import atomic_write
from . import compression, convert, parquet
from .added import Added
from .extend import extended_text
from .scan import Part
from .source import encoded
from .text import TextTable

_SEPARATORS = {".csv": (",", ";"), ".tsv": ("\t",), ".tab": ("\t",)}
_PARQUET = (".parquet", ".pq")
_NOT_TEXT = (".xlsx", *_PARQUET)
# Names that promise a format which fdrx does not write.
_OTHERS = re.compile(
    r"\.(ods|xls[bm]?|numbers|zip|tar|tgz|7z|rar|lz4|lzma|bgz|z|br|zstd|jsonl?|ndjson|xml|html?|"
    r"ya?ml|feather|arrow|ipc|orc|avro|h5(ad)?|hdf5?|nc|rds|rda(ta)?|np[yz]|pkl|pickle|mat|"
    r"sav|dta|sas7bdat|db|sqlite3?|vcf|bcf|pdf|docx?|png|svg|gz|bz2|xz|zst)"
)


def format_of(output: str | None) -> tuple[str, compression.Compression | None]:
    """The suffix that sets an output's format, and its compression; or an error."""
    name = Path((output or "").lower())
    packing = next((x for x in compression.KINDS if name.suffix == x.suffix), None)
    suffix = Path(name.stem).suffix if packing else name.suffix
    if _OTHERS.fullmatch(suffix) or (packing and suffix in _NOT_TEXT):
        raise ValueError(
            f"cannot write {output} in the format of its name; use .csv, .tsv or .txt, alone or "
            "with .gz, .bz2, .xz or .zst; or .xlsx; or .parquet"
        )
    if packing:  # Whatever they need must be there before the work starts.
        packing.open(BytesIO(), "wb").close()
    if suffix in _PARQUET:
        parquet.polars()
    return suffix, packing


def is_text(output: str | None) -> bool:
    return format_of(output)[0] not in _NOT_TEXT


@contextmanager
def destination(output: str | None) -> Iterator[IO[bytes]]:
    """A file that takes the place of `output` at the end, or standard output."""
    with ExitStack() as stack:
        file: Any = sys.stdout.buffer
        if output:
            file = stack.enter_context(atomic_write(output, is_large=True))
        if packing := format_of(output)[1]:
            file = stack.enter_context(packing.open(file, "wb"))
        yield file
        file.flush()


def write(added: Added, output: str | None, file: IO[bytes]) -> None:
    """Write in the format that the name `output` asks for."""
    parts, suffix = added.scan.parts, format_of(output)[0]
    table = parts[0].rows.table
    for source in (part.rows.table.source for part in parts):
        there = output and source.is_workbook and os.path.exists(output) and os.stat(output)
        if there and os.path.samestat(there, os.fstat(source.file.fileno())):
            raise ValueError(
                "writing over the workbook would lose its other sheets and formatting; "
                "choose another name"
            )
    if suffix == ".xlsx":
        from .new_workbook import write_workbook

        write_workbook(convert.workbook_rows(added), table.title, file)
    elif suffix in _PARQUET:
        # Polars would make an error of its own out of a failed write.
        convert.parquet_frame(added).write_parquet(packed := BytesIO())
        file.write(packed.getbuffer())
    else:
        _write_text(added, suffix, file, is_named=output is not None)


def _write_text(added: Added, suffix: str, file: IO[bytes], is_named: bool) -> None:
    """A file keeps the input's encoding; a terminal or a pipe gets UTF-8, or untouched bytes."""
    parts, separator, encoding = added.scan.parts, _separator(added, suffix), "utf-8"
    if is_named and isinstance(table := parts[0].rows.table, TextTable):
        encoding = table.source.encoding
        file.write(table.source.mark)
    for part in parts:
        for data in _text(part, added, separator):
            try:
                file.write(data if encoding == "utf-8" else data.decode().encode(encoding))
            except UnicodeError:
                raise ValueError(
                    f"the text of {part.rows.table.name} cannot be written in {encoding}, as the "
                    "first file is. Save them in one encoding, or write .xlsx or .parquet"
                ) from None


def _text(part: Part, added: Added, separator: str) -> Iterator[bytes]:
    table, layout = part.rows.table, part.rows.layout
    is_same = len(layout.names) == 1 or separator == table.separator
    if isinstance(table, TextTable) and not layout.sideways and is_same:
        return extended_text(table, part, added, separator)
    return map(encoded, convert.delimited_text(part, added, separator))


def _separator(added: Added, suffix: str) -> str:
    """The input's own, unless the output's name rules it out or a single column has none."""
    table = added.scan.parts[0].rows.table
    own = table.separator
    if len(added.scan.layout.names) == 1 and isinstance(table, TextTable):
        is_csv = ".csv" in (suffix or table.name.lower())
        return (";" if added.scan.decimal_comma else ",") if is_csv else "\t"
    allowed = _SEPARATORS.get(suffix, (own,))
    return own if own in allowed else allowed[0]
