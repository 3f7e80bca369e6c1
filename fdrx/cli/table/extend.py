"""Writing a text table back exactly as it was, with the new cells at the ends of its lines."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from . import fast
from .added import Added
from .scan import Part
from .source import Lines, encoded, split_lines
from .text import TextTable


def extended_text(table: TextTable, part: Part, added: Added, separator: str) -> Iterator[bytes]:
    """One table as UTF-8. Any but the first leaves out its header, and what is above that."""
    blocks = table.source.lines(fast.BLOCK)
    first = next(blocks)
    ending = found[0] if (found := re.search("\r\n?|\n", first.text)) else "\n"
    extend = _Extender(table, part, added, separator, ending)
    if table.is_fast:
        return (text for _, text in fast.ahead(extend, chain([first], blocks)))
    return map(extend, chain([first], blocks))


class _Extender:
    def __init__(self, table: TextTable, part: Part, added: Added, separator: str, ending: str):
        self._table, self._part, self._added = table, part, added
        self._separator, self._ending = separator, ending
        self._style = "," if added.scan.decimal_comma else ".", '"' * (separator == ",")
        self._uneven = np.array(sorted(part.rows.lacking), np.int64)

    def __call__(self, lines: Lines) -> bytes:
        numbers, part, ending = lines.numbers, self._part, self._ending
        if self._table.is_blank(lines) and (top := part.rows.layout.header_line + 1) not in numbers:
            return lines.data * (numbers.start > top or part is self._added.scan.parts[0])
        limits = [numbers.start, numbers.stop]
        start, stop = np.searchsorted(part.lines, limits)
        rows = slice(part.span.start + start, part.span.start + stop)
        is_all_data = start > 0 and stop - start == len(numbers)
        is_even = not np.ptp(np.searchsorted(self._uneven, limits))
        if not (is_all_data and is_even and _all_end_in(lines, ending.encode())):
            return encoded(self._line_by_line(lines, part.lines[start:stop].tolist(), rows))
        if self._table.is_fast:
            columns = self._added.series(rows, *self._style)
            if extended := fast.extend(lines.data, ending, self._separator, columns):
                return extended
        joined = zip(lines.text.split(ending), *self._added.cells(rows, *self._style), strict=False)
        return encoded(ending.join(map(self._separator.join, joined)) + ending)

    def _line_by_line(self, block: Lines, data: list[int], rows: slice) -> str:
        """`data` has the numbers of the lines on which those `rows` end."""
        part, added, layout = self._part, self._added, self._part.rows.layout
        lines, first = split_lines(block.text), block.numbers.start
        for number, *cells in zip(data, *added.cells(rows, *self._style), strict=True):
            lacking = part.rows.lacking.get(number, 0)
            lines[number - first] = self._extended(lines[number - first], cells, lacking)
        headers = (layout.header_line, *part.rows.headers) if layout.has_header else ()
        for i in (number - first for number in headers if number in block.numbers):
            lines[i] = self._extended(lines[i], added.names, int(layout.extra_cell == "last"))
        top = layout.header_line + 1 - first
        if part is not added.scan.parts[0]:
            lines = lines[max(top, 0) :]
        elif not layout.has_header and 0 <= top < len(lines):
            lines.insert(top, self._separator.join([*added.stand_ins, *added.names]) + self._ending)
        is_open = bool(lines) and lines[-1][-1] not in "\r\n" and part is not added.scan.parts[-1]
        return "".join(lines) + self._ending * is_open

    def _extended(self, line: str, cells: Sequence[str], lacking: int) -> str:
        text, separator = line.rstrip("\r\n"), self._separator
        kept = text.rsplit(separator, -lacking)[0] if lacking < 0 else text + separator * lacking
        return separator.join([kept, *cells]) + (line[len(text) :] or self._ending)


def _all_end_in(lines: Lines, ending: bytes) -> bool:
    if ending == b"\r\n":
        return lines.data.count(ending) == len(lines.numbers)
    return lines.data.endswith(ending) and b"\r\n".replace(ending, b"") not in lines.data
