"""From lines of text to rows of cells."""

import csv
import re
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any

from . import fast
from .cells import Columns
from .records import Block, Table
from .source import LINE_LIMIT, Lines, Source, split_lines

_WIDE_GAP = re.compile(r"\s{2,}|\t")
#: One or more spaces, and two or more, so that cells can hold single ones.
SPACE, WIDE = " ", "  "
#: Of two separators that read a file equally well, the earlier wins.
SEPARATORS = ("\t", ";", ",", "|", SPACE, WIDE)


class TextTable(Table):
    def __init__(self, source: Source, separator: str) -> None:
        self.source, self.separator, self.name = source, separator, source.name
        self.aligned = separator in (SPACE, WIDE)
        self._delimiter = "\t" if separator == WIDE else separator
        csv.field_size_limit(LINE_LIMIT)

    @property
    def is_fast(self) -> bool:
        """Whether Polars is there to take its plain blocks."""
        return self.source.size >= fast.WORTH_IT and self.separator != WIDE and bool(fast.polars())

    def blocks(self) -> Generator[Block, None, None]:
        return self._read((lines, None) for lines in self.source.lines())

    def parts(
        self, after: int, names: list[str], wanted: Sequence[int]
    ) -> Iterator[Block | Columns]:
        def by_polars(lines: Lines) -> Columns | None:
            data, numbers = lines
            cells = numbers.start > after and fast.split(lines, self.separator, names, wanted)
            if not cells:
                return None
            last = self._tidy(data[data.rfind(b"\n", 0, -1) + 1 :].decode())
            return Columns(numbers, cells, next(self._reader(last, strict=False)))

        if not self.is_fast:
            return self.blocks()
        return self._read(fast.ahead(by_polars, self.source.lines(fast.BLOCK)))

    def _read(self, parts: Iterator[tuple[Lines, Columns | None]]) -> Generator[Any, None, None]:
        following = (self._tidy(lines.text) for lines, _ in parts)
        for block, columns in parts:
            if columns:
                yield columns
                continue
            lines, numbers = self._tidy(block.text), block.numbers
            try:
                rows = list(self._reader(lines, strict=True))
            except csv.Error:
                rows = []
            if len(rows) == len(lines):
                yield Block(rows, numbers)
            else:
                yield self._one_by_one(deque(lines), following, numbers.start - 1)

    def typed_rows(self) -> Generator[tuple[int, Sequence[Any]], None, None]:
        for block in self.blocks():
            yield from zip(block.lines, block.rows, strict=True)

    def _tidy(self, text: str) -> list[str]:
        lines = split_lines(text)
        if self.separator == SPACE:
            return [line.replace("\t", " ").replace("\xa0", " ").strip() + "\n" for line in lines]
        if self.separator == WIDE:
            return [_WIDE_GAP.sub("\t", line.strip()) + "\n" for line in lines]
        return lines

    def _reader(self, lines: Iterable[str], strict: bool) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=strict)

    def _one_by_one(self, waiting: deque[str], stream: Iterator[list[str]], count: int) -> Block:
        """Read lines among which a quoted cell spans several, or a quote is only a character."""
        rows, ends, taken = [], [], list[str]()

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
            try:
                row = next(self._reader(feed(), strict=True))
            except csv.Error:
                waiting.extendleft(reversed(taken[1:]))
                del taken[1:]
                row = self._loosely(taken[0])
            count += len(taken)
            rows.append(row)
            ends.append(count)
        return Block(rows, ends)

    def _loosely(self, line: str) -> list[str]:
        text = line.rstrip("\r\n")
        row = next(self._reader([text + "\n"], strict=False))
        return text.split(self._delimiter) if row[-1].endswith("\n") else row
