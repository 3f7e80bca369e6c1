"""Writing a text table back exactly as it was, with the new cells at the ends of its lines."""

from collections.abc import Iterator, Sequence

import numpy as np

from .added import Added
from .text import TextTable


def extended_text(table: TextTable, added: Added, separator: str) -> Iterator[str]:
    layout, column, before, ending = added.layout, added.column, 0, ""

    def extend(line: str, cells: Sequence[str], lacking: int = 0) -> str:
        text = line.rstrip("\r\n")
        kept = text.rsplit(separator, -lacking)[0] if lacking < 0 else text + separator * lacking
        return separator.join([kept, *cells]) + (line[len(text) :] or ending)

    for lines in table.source.lines():
        ending = ending or lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"
        start, stop = np.searchsorted(column.lines, [before, before + len(lines)], side="right")
        values, flags = added.cells(slice(start, stop), "," if column.decimal_comma else ".")
        if column.decimal_comma and separator == ",":
            values = [f'"{x}"' for x in values]

        only_data = start > 0 and stop - start == len(lines) and not column.lacking
        if only_data and (bare := _without_ending(lines, ending)):
            yield ending.join(map(separator.join, zip(bare, values, flags, strict=True))) + ending
        else:
            numbers = column.lines[start:stop].tolist()
            for number, *cells in zip(numbers, values, flags, strict=True):
                i = number - before - 1
                lines[i] = extend(lines[i], cells, column.lacking.get(number, 0))
            i = layout.header_line - before
            if layout.has_header and 0 < i <= len(lines):
                lines[i - 1] = extend(lines[i - 1], added.names)
            elif not layout.has_header and 0 <= i < len(lines):
                lines[i] = separator.join(added.full_header) + ending + lines[i]
            yield "".join(lines)
        before += len(lines)


def _without_ending(lines: list[str], ending: str) -> list[str]:
    """The lines without their endings, if all have this one; or else nothing."""
    text = "".join(lines)
    *bare, rest = text.split(ending)
    alike = text.count("\r") + text.count("\n") == len(ending) * len(lines)
    return bare if alike and not rest and len(bare) == len(lines) else []
