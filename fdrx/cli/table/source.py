"""From a file name to lines of text: pipes, compression and encodings."""

import codecs
import io
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from . import compression

#: The most characters in a line, or in a quoted cell.
LINE_LIMIT = 1_000_000

_BLOCK = 1 << 16
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    b"ARROW1": "a Feather or Arrow file; save it as Parquet or CSV",
    b"FEA1\0": "a Feather file; save it as Parquet or CSV",
    b"\x89HDF": "an HDF5 file; save the table as Parquet or CSV",
    b"\x93NUMPY": "a NumPy file; load it in Python, and call fdrx.adjust",
    b"X\n\0\0\0": "an R object (.rds); save it with write.csv",
    b"RDX3\n": "an R workspace; save the table with write.csv",
    b"##fileformat=VCF": "a VCF file; extract its p-values with bcftools query",
    b"%PDF-": "a PDF file, not a table",
}


class Source:
    """A file that can be read again from its start.

    Text without a byte-order mark or the zeros of UTF-16 is read as UTF-8, and any other bytes are
    carried through untouched. So a legacy code page never has to be guessed.
    """

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name, self.file = name, file
        #: It is told the share of the file that has been read.
        self.on_progress: Callable[[float], None] = lambda share: None
        self.size, _ = file.seek(0, io.SEEK_END), file.seek(0)
        start = file.read(8)
        self.packing = next((x for x in compression.KINDS if start.startswith(x.magic)), None)
        with self._bytes() as stream:
            start = stream.read(4096)
        self.is_workbook = start.startswith(b"PK\x03\x04")
        self.is_parquet = start.startswith(b"PAR1\x15")
        if self.packing and (self.is_workbook or self.is_parquet):
            raise ValueError(f"{name} is no text, so it must be unpacked from {self.packing.name}")
        self.mark = next((mark for mark in _BYTE_ORDER_MARKS if start.startswith(mark)), b"")
        self.encoding = _BYTE_ORDER_MARKS.get(self.mark) or _unmarked_encoding(start)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise ValueError(f"{name} is {what}")

    def texts(self, largest: int = _BLOCK) -> Iterator[str]:
        """Whole lines, with their endings, in blocks that grow to about this size."""
        errors = "surrogateescape" if self.encoding == "utf-8" else "strict"
        with self._bytes() as stream:
            stream.read(len(self.mark))
            reader = io.TextIOWrapper(stream, self.encoding, errors, newline="")
            count, size = 0, _BLOCK
            try:
                while text := reader.read(size) + reader.readline(LINE_LIMIT + 2):
                    if "\0" in text:
                        raise ValueError(f"{self.name} is not a text table: it holds zero bytes")
                    count, size = (
                        count + count_lines(text),
                        min(2 * size, max(largest, _BLOCK), LINE_LIMIT),
                    )
                    last = text.rstrip("\r\n")
                    if len(last) - max(last.rfind("\n"), last.rfind("\r")) - 1 > LINE_LIMIT:
                        raise ValueError(
                            f"line {count} of {self.name} is longer than the limit of "
                            f"{LINE_LIMIT:,} characters"
                        )
                    self.on_progress(self.file.tell() / self.size)
                    yield text
            finally:
                if not stream.closed:
                    reader.detach()

    @contextmanager
    def _bytes(self) -> Iterator[Any]:
        self.file.seek(0)
        try:
            yield self.packing.open(self.file, "rb") if self.packing else self.file
        except UnicodeDecodeError as error:
            raise ValueError(
                f"{self.name} is not valid {self.encoding} text ({error.reason})"
            ) from None
        except Exception as error:
            if not (self.packing and compression.is_damage(error)):
                raise
            kind = self.packing.name
            raise ValueError(
                f"{self.name} is a damaged or incomplete {kind} file ({error})"
            ) from None


def split_lines(text: str) -> list[str]:
    """The lines, with their endings."""
    return io.StringIO(text, newline="").readlines()


def count_lines(text: str) -> int:
    codes = np.frombuffer(text.encode("utf-8", "surrogateescape"), np.uint8)
    ends = codes == ord("\n")  # This is several times faster than `str.count`.
    if "\r" in text:
        ends[:-1] |= (codes[:-1] == ord("\r")) & ~ends[1:]
    return int(np.count_nonzero(ends[:-1])) + 1


def _unmarked_encoding(start: bytes) -> str:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4:
        return "utf-8"
    return "utf-16-le" if odd > even else "utf-16-be"


@contextmanager
def open_source(name: str) -> Iterator[Source]:
    with ExitStack() as stack:
        if name == "-" and sys.stdin.isatty():
            raise ValueError("name a file, or pipe a table to standard input")
        file: IO[bytes] = (
            sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
        )
        if name == "-" or not file.seekable():
            spool = stack.enter_context(tempfile.TemporaryFile())
            _spool(file, spool)
            file = spool
        yield Source("standard input" if name == "-" else name, file)


def _spool(pipe: IO[bytes], spool: IO[bytes]) -> None:
    """Copy a pipe, but give up on an endless line instead of filling the disk with it."""
    while block := pipe.read(4 * LINE_LIMIT + 8):
        spool.write(block)
        if len(block) > 4 * LINE_LIMIT and b"\n" not in block and b"\r" not in block:
            break  # Reading the copy will report the line.
    spool.seek(0)
