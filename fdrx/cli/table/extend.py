"""Writing a text table back exactly as it was, with the new cells at the ends of its lines."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from . import fast
from .added import Added
from .scan import Part
from .source import count_lines, split_lines
from .text import TextTable


def extended_text(table: TextTable, part: Part, added: Added, separator: str) -> Iterator[str]:
    """The text of one table. Any but the first leaves out its header, and what is above that."""
    layout, lacking, count, ending = part.rows.layout, part.rows.lacking, 0, ""
    point, is_first = "," if added.scan.decimal_comma else ".", part is added.scan.parts[0]
    quote, uneven = '"' * (separator == ","), np.array(sorted(lacking))
    headers = {*part.rows.headers, layout.header_line} if layout.has_header else set()
    unnamed = int(layout.extra_cell == "last")

    def extend(line: str, cells: Sequence[str], lacking: int) -> str:
        text = line.rstrip("\r\n")
        kept = text.rsplit(separator, -lacking)[0] if lacking < 0 else text + separator * lacking
        return separator.join([kept, *cells]) + (line[len(text) :] or ending)

    for text in table.source.texts(fast.BLOCK):
        before, count = count, count + count_lines(text)
        ending = ending or next(iter(re.findall("\r\n?|\n", text)), "\n")
        start, stop = np.searchsorted(part.lines, [before, count], side="right")
        rows = slice(part.span.start + start, part.span.start + stop)
        plain = start > 0 and stop - start == count - before
        plain = plain and not np.any((uneven > before) & (uneven <= count))
        if plain and table.is_fast:
            extended = fast.extend(text, ending, separator, added.series(rows, point, quote))
            if extended:
                yield extended
                continue
        if plain and _all_end_in(text, ending, count - before):
            joined = zip(text.split(ending), *added.cells(rows, point, quote), strict=False)
            yield ending.join(map(separator.join, joined)) + ending
            continue
        lines, numbers = split_lines(text), part.lines[start:stop].tolist()
        for number, *cells in zip(numbers, *added.cells(rows, point, quote), strict=True):
            lines[number - before - 1] = extend(
                lines[number - before - 1], cells, lacking.get(number, 0)
            )
        for i in (number - before - 1 for number in headers if before < number <= count):
            lines[i] = extend(lines[i], added.names, unnamed)
        top = layout.header_line - before
        if not is_first:
            lines = lines[max(top, 0) :]
        elif not layout.has_header and 0 <= top < len(lines):
            lines[top] = separator.join([*added.stand_ins, *added.names]) + ending + lines[top]
        is_open = bool(lines) and lines[-1][-1] not in "\r\n" and part is not added.scan.parts[-1]
        yield "".join(lines) + ending * is_open


def _all_end_in(text: str, ending: str, n: int) -> bool:
    return text.count(ending) == n and text.count("\r") + text.count("\n") == len(ending) * n
