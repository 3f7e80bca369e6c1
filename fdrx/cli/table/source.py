"""From a file name to lines of text: pipes, compression and encodings."""

import codecs
import io
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from . import compression

#: The most characters in a line, or in a quoted cell.
LINE_LIMIT = 1_000_000

_BLOCK = 1 << 16
_BLANK_RUN = re.compile(rb"(?<=\n)([\r\n]{199,})")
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


class Lines(NamedTuple):
    """Whole lines with their endings, as UTF-8, and the number of each in the file."""

    data: bytes
    numbers: range

    @property
    def text(self) -> str:
        return self.data.decode("utf-8", "surrogateescape")


class Source:
    """A file that can be read again from its start.

    Text without a byte-order mark or the zeros of UTF-16 is read in `encoding`. If that is UTF-8,
    any other bytes are carried through untouched. So a legacy code page need not be guessed.
    """

    def __init__(self, name: str, file: IO[bytes], encoding: str) -> None:
        self.name, self.file = name, file
        #: Of the lines that have been read: whether all were ASCII, and whether all were UTF-8.
        self.is_ascii = self.is_unicode = True
        #: Called with the share of the file that has been read.
        self.on_progress: Callable[[float], None] = lambda share: None
        self.size = file.seek(0, io.SEEK_END)
        file.seek(0)
        start = file.read(8)
        self.packing = next((x for x in compression.KINDS if start.startswith(x.magic)), None)
        with self._bytes() as stream:
            start = stream.read(4096)
        self.is_workbook = start.startswith(b"PK\x03\x04")
        self.is_parquet = start.startswith(b"PAR1\x15")
        if self.packing and (self.is_workbook or self.is_parquet):
            raise ValueError(f"{name} is no text, so it must be unpacked from {self.packing.name}")
        self.mark = next((mark for mark in _BYTE_ORDER_MARKS if start.startswith(mark)), b"")
        self.encoding = _BYTE_ORDER_MARKS.get(self.mark) or _utf_16(start) or encoding
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise ValueError(f"{name} is {what}")

    def lines(self, largest: int = _BLOCK) -> Iterator[Lines]:
        """The text, in blocks that grow to about this size. Many blank lines make their own."""
        count, rest = 0, b""
        for chunk in chain(self._chunks(largest), [b""]):
            if b"\0" in chunk:
                raise ValueError(f"{self.name} is not a text table: it holds zero bytes")
            # A last \r may be half of an ending.
            end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, -1)) + 1
            if chunk and not end and len(rest) <= 4 * LINE_LIMIT and not rest.endswith(b"\r"):
                rest += chunk
                continue
            data, rest = b"".join([rest, memoryview(chunk)[:end]]), chunk[end:]
            if self.is_unicode and not data.isascii():
                self.is_ascii, self.is_unicode = False, is_utf_8(data)
            has_run = b"\n" * 200 in data or b"\r\n" * 100 in data
            for part in filter(None, _BLANK_RUN.split(data) if has_run else [data]):
                before, count = count, count + _count_lines(part)
                self._check_length(lines := Lines(part, range(before + 1, count + 1)))
                yield lines

    def _check_length(self, lines: Lines) -> None:
        data, half = lines.data, LINE_LIMIT // 2
        slices = ((start, start + half) for start in range(0, len(data) - half, half))
        if all(data.find(b"\n", *x) >= 0 or data.find(b"\r", *x) >= 0 for x in slices):
            return
        for number, line in zip(lines.numbers, split_lines(lines.text), strict=True):
            if len(line.rstrip("\r\n")) > LINE_LIMIT:
                limit = f"the limit of {LINE_LIMIT:,} characters"
                raise ValueError(f"line {number} of {self.name} is longer than {limit}")

    def _chunks(self, largest: int) -> Iterator[bytes]:
        decoder, size = codecs.getincrementaldecoder(self.encoding)(), _BLOCK
        with self._bytes() as stream:
            stream.read(len(self.mark))
            while data := stream.read(size):
                size = min(2 * size, max(largest, _BLOCK))
                self.on_progress(self.file.tell() / self.size)
                if chunk := data if self.encoding == "utf-8" else decoder.decode(data).encode():
                    yield chunk
            decoder.decode(b"", final=True)

    @contextmanager
    def _bytes(self) -> Iterator[Any]:
        self.file.seek(0)
        try:
            yield self.packing.open(self.file, "rb") if self.packing else self.file
        except UnicodeDecodeError as error:
            raise ValueError(f"{self.name} is not valid {self.encoding} ({error.reason})") from None
        except Exception as error:
            if not (self.packing and compression.is_damage(error)):
                raise
            what = f"a damaged or incomplete {self.packing.name} file"
            raise ValueError(f"{self.name} is {what} ({error})") from None


def encoded(text: str) -> bytes:
    """As UTF-8, with any other bytes as they were."""
    return text.encode("utf-8", "surrogateescape")


def is_utf_8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeError:
        return False


def split_lines(text: str) -> list[str]:
    """The lines, with their endings."""
    return io.StringIO(text, newline="").readlines()


def _count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    ends = codes == ord("\n")  # This is several times faster than `bytes.count`.
    if b"\r" in data:
        ends[:-1] |= (codes[:-1] == ord("\r")) & ~ends[1:]
    return int(np.count_nonzero(ends[:-1])) + 1


def _utf_16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def encoding_named(name: str) -> str:
    """Python's name for it. UTF-16 and UTF-32 show their byte order, and so themselves."""
    try:
        "p".encode(name)
    except (LookupError, UnicodeError):
        raise ValueError(f"--encoding takes a name such as cp1251 or cp932, not {name!r}") from None
    name = codecs.lookup(name).name
    return "utf-8" if name in ("utf-8-sig", "utf-16", "utf-32") else name


@contextmanager
def open_source(name: str, encoding: str) -> Iterator[Source]:
    with ExitStack() as stack:
        if name != "-" and Path(name).is_dir():
            raise ValueError(f"cannot read {name}: it is a folder")
        if name == "-" and sys.stdin.isatty():
            raise ValueError("name a file, or pipe a table to standard input")
        file: IO[bytes] = (
            sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
        )
        if name == "-" or not file.seekable():
            spool = stack.enter_context(tempfile.TemporaryFile())
            _spool(file, spool)
            file = spool
        yield Source("standard input" if name == "-" else name, file, encoding)


def _spool(pipe: IO[bytes], spool: IO[bytes]) -> None:
    """Copy a pipe, but give up on an endless line instead of filling the disk with it."""
    while block := pipe.read(4 * LINE_LIMIT + 8):
        spool.write(block)
        if len(block) > 4 * LINE_LIMIT and b"\n" not in block and b"\r" not in block:
            break  # Reading the copy will report the line.
    spool.seek(0)
