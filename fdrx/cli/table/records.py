"""What text files and workbooks have in common: rows of cells."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

from .cells import Columns
from .source import Source, encoded

# Spaces of all kinds; the last is a no-break space in a legacy code page.
_SPACES = " \t\r\n\x0b\x0c\x1a\xa0\u2009\u202f\u200b\u3000\ufeff\udca0"
# A byte that the code page lacks keeps its number, so that different cells stay different.
_WINDOWS_1252 = {x: bytes([x]).decode("cp1252", "ignore") or chr(x) for x in range(0x80, 0xA0)}


class Block(NamedTuple):
    """Some rows, and the number of the line on which each ends."""

    rows: list[list[str]]
    lines: Sequence[int]


class Table(ABC):
    name: str
    source: Source
    #: Whether cells are set apart by spaces, so that an empty one cannot be seen.
    aligned = False
    separator, title = ",", "fdrx"

    def blocks(self) -> Generator[Block, None, None]:
        """All rows, from the start."""
        with closing(self.typed_rows()) as rows:
            while some := list(islice(rows, 100)):
                yield Block([list(map(as_text, row)) for _, row in some], [i for i, _ in some])

    def parts(
        self, header_line: int, names: list[str], wanted: Sequence[int]
    ) -> Iterator[Block | Columns]:
        """`blocks`; or just some columns, p-values first, of those that plainly hold only data."""
        return self.blocks()

    @abstractmethod
    def typed_rows(self) -> Generator[tuple[int, Sequence[Any]], None, None]:
        """Each row's line number and cells, as numbers and dates where the file knows them."""


def as_text(value: Any) -> str:
    return "" if value is None else str(value)


def clean(cell: str) -> str:
    return cell.strip(_SPACES)


def bare(name: str) -> str:
    """A column's name, as it is compared with that in a repeated header."""
    return clean(name).strip('"#')


def decoded(cell: str) -> str:
    """Bytes that are not UTF-8 are taken as Windows-1252."""
    if cell.isascii():
        return cell
    raw = encoded(cell)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1").translate(_WINDOWS_1252)


def readable(cell: str) -> str:
    """A cell for matching or showing. macOS may store an accent apart from its letter."""
    return unicodedata.normalize("NFC", decoded(clean(cell)))


def is_blank(row: Sequence[str]) -> bool:
    return not any(map(clean, row))


def starts_with_hash(row: Sequence[str]) -> bool:
    return bool(row) and clean(row[0]).startswith("#")


def trimmed(row: list[str]) -> list[str]:
    """A row without the empty cells at its end."""
    n = len(row)
    while n and not clean(row[n - 1]):
        n -= 1
    return row[:n]


def quote(cell: str) -> str:
    """A cell as it appears in a message."""
    text = readable(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
