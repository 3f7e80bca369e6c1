"""From a file name to lines of text: pipes, compression and encodings."""

import codecs
import gzip
import io
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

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
    b"BZh91AY": "compressed with bzip2; pipe it through bzcat",
    b"\xfd7zXZ": "compressed with xz; pipe it through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through zstdcat",
    b"%PDF-": "a PDF file, not a table",
}


class Source:
    """A file that can be read again from its start.

    Text without a byte-order mark or the zeros of UTF-16 is read as UTF-8, and any other bytes are
    carried through untouched. So a legacy code page never has to be guessed.
    """

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name, self.file = name, file
        self._zipped = file.read(2) == b"\x1f\x8b"
        with self._bytes() as stream:
            start = stream.read(4096)
        self.is_workbook = start.startswith(b"PK\x03\x04") and not self._zipped
        self.mark = next((mark for mark in _BYTE_ORDER_MARKS if start.startswith(mark)), b"")
        self.encoding = _BYTE_ORDER_MARKS.get(self.mark) or _unmarked_encoding(start)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise ValueError(f"{name} is {what}")

    def lines(self) -> Iterator[list[str]]:
        """The lines, with their endings, a block at a time."""
        errors = "surrogateescape" if self.encoding == "utf-8" else "strict"
        with self._bytes() as stream:
            stream.read(len(self.mark))
            reader, count = io.TextIOWrapper(stream, self.encoding, errors, newline=""), 0
            try:
                while block := reader.read(_BLOCK) + reader.readline(LINE_LIMIT + 2):
                    lines = io.StringIO(block, newline="").readlines()
                    if "\0" in block:
                        raise ValueError(f"{self.name} is not a text table: it holds zero bytes")
                    count += len(lines)
                    if len(lines[-1].rstrip("\r\n")) > LINE_LIMIT:
                        raise ValueError(
                            f"line {count} of {self.name} is longer than the limit of "
                            f"{LINE_LIMIT:,} characters"
                        )
                    yield lines
            finally:
                if not stream.closed:
                    reader.detach()

    @contextmanager
    def _bytes(self) -> Iterator[Any]:
        self.file.seek(0)
        try:
            yield gzip.GzipFile(fileobj=self.file, mode="rb") if self._zipped else self.file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(
                f"{self.name} is a damaged or incomplete gzip file ({error})"
            ) from None
        except UnicodeDecodeError as error:
            raise ValueError(
                f"{self.name} is not valid {self.encoding} text ({error.reason})"
            ) from None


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
