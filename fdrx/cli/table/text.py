"""From lines of text to rows of cells."""

import csv
import re
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any

from . import fast
from .cells import Columns
from .missing import Missing
from .numbers import is_value
from .records import Block, Table
from .source import LINE_LIMIT, Lines, Source, split_lines

_WIDE_GAP = re.compile(r"\s{2,}|\t")
#: One or more spaces, and two or more, so that cells can hold single ones.
SPACE, WIDE = " ", "  "
#: Of two separators that read a file equally well, the earlier wins.
SEPARATORS = ("\t", ";", ",", "|", SPACE, WIDE)
_MISSING = Missing()


class TextTable(Table):
    def __init__(self, source: Source, separator: str) -> None:
        self.source, self.separator, self.name = source, separator, source.name
        self.aligned = separator in (SPACE, WIDE)
        self._delimiter = "\t" if separator == WIDE else separator
        csv.field_size_limit(LINE_LIMIT)

    @property
    def is_fast(self) -> bool:
        """Whether Polars is there to take its plain blocks."""
        return self.source.size >= fast.WORTH_IT and self.separator != WIDE and fast.is_usable()

    def blocks(self) -> Generator[Block, None, None]:
        return self._read((lines, None) for lines in self.source.lines())

    def parts(
        self, header_line: int, names: list[str], wanted: Sequence[int]
    ) -> Iterator[Block | Columns]:
        def by_polars(lines: Lines) -> Columns | None:
            data, numbers = lines
            is_below = numbers.start > header_line
            cells = is_below and fast.split(lines, self.separator, names, wanted)
            if not cells:
                return None
            last = self._tidy(data[data.rfind(b"\n", 0, -1) + 1 :].decode())
            return Columns(numbers, cells, next(self._reader(last)))

        if not self.is_fast:
            return self.blocks()
        return self._read(fast.ahead(by_polars, self.source.lines(fast.BLOCK)))

    def is_blank(self, lines: Lines) -> bool:
        return lines.data.isspace() or not lines.data.strip(b" \r\n" + self._delimiter.encode())

    def _read(
        self, parts: Iterator[tuple[Lines, Columns | None]], is_exact: bool = False
    ) -> Generator[Any, None, None]:
        following = (self._tidy(lines.text) for lines, _ in parts)
        for block, columns in parts:
            if columns:
                yield columns
            elif not self.is_blank(block):
                lines, rows = self._tidy(block.text), []
                with suppress(csv.Error):
                    rows = list(self._reader(lines, strict=True))
                ends: Sequence[int] = block.numbers
                if len(rows) != len(lines):
                    (rows, ends), lines = self._one_by_one(deque(lines), following, ends[0] - 1)
                yield Block(list(map(self._with_spaces, rows, lines)) if is_exact else rows, ends)

    def typed_rows(self) -> Generator[tuple[int, Sequence[Any]], None, None]:
        parts = ((lines, None) for lines in self.source.lines())
        for block in self._read(parts, is_exact=not self.aligned):
            yield from zip(block.lines, block.rows, strict=True)

    def _with_spaces(self, row: list[str], text: str) -> list[str]:
        """Give back the leading spaces, which the reader skips so as to find a quote after them."""
        if not text.startswith(" ") and self.separator + " " not in text:
            return row
        pieces, i, exact = text.rstrip("\r\n").split(self.separator), 0, []
        for cell in row:
            exact.append(pieces[i] if pieces[i].lstrip(" ") == cell else cell)
            i += cell.count(self.separator) + 1
        return exact

    def _tidy(self, text: str) -> list[str]:
        lines = split_lines(text)
        if self.separator == SPACE:
            return [line.replace("\t", " ").replace("\xa0", " ").strip() + "\n" for line in lines]
        if self.separator == WIDE:
            return [_WIDE_GAP.sub("\t", line.strip()) + "\n" for line in lines]
        return lines

    def _reader(self, lines: Iterable[str], **options: Any) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, **options)

    def _one_by_one(
        self, waiting: deque[str], stream: Iterator[list[str]], count: int
    ) -> tuple[Block, list[str]]:
        """Rows and their text, where a quoted cell spans lines, or a quote is only a character."""
        rows, ends, texts, taken = [], [], [], list[str]()

        def feed() -> Iterator[str]:
            while True:
                if not waiting:
                    waiting.extend(next(stream, ()))
                if not waiting:
                    return
                taken.append(waiting.popleft())
                yield taken[-1]

        while waiting:
            taken.clear()
            row = None
            with suppress(csv.Error):
                row = next(self._reader(feed(), strict=True))
            plain = [x for x in self._reader(taken, quoting=csv.QUOTE_NONE) if x]
            if row is None or _are_rows(plain, row):
                waiting.extendleft(reversed(taken[1:]))
                del taken[1:]
                loose = next(self._reader([taken[0].rstrip("\r\n") + "\n"]))
                row = loose if row is None and not loose[-1].endswith("\n") else plain[0]
            count += len(taken)
            rows.append(row)
            ends.append(count)
            texts.append("".join(taken))
        return Block(rows, ends), texts


def _are_rows(plain: list[list[str]], quoted: list[str]) -> bool:
    """Whether quotes, such as ditto marks, have swallowed lines that are rows of their own."""
    widths = [len(row) for row in plain]
    if len(plain) < 2 or widths[0] < max(len(quoted), 2):
        return False
    is_even = len(set(widths)) == 1
    if '"' in plain[0] and is_even:
        return True
    # Some rows may be short, but the lines of a note seldom have as many cells as a row.
    if widths[-1] != widths[0] and 2 * widths[1:].count(widths[0]) < len(plain):
        return False
    columns = zip_longest(*plain, fillvalue="")
    filled = ([x for x in column if x not in _MISSING] for column in columns)
    return any(len(x) >= (1 if is_even else 2) and all(map(is_value, x)) for x in filled)
