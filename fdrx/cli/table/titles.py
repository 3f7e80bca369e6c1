"""Checking that no test was taken for a title or a header, and so left out of the family."""

import re
import warnings
from collections.abc import Iterator

from . import numbers
from .layout import Layout, Reading
from .names import Kind, kind_of
from .records import starts_with_hash, trimmed

_FRACTION = re.compile(r"(?<![\w.])(0?[.,]\d|\d[eE]-\d)")


def check_titles(reading: Reading, layout: Layout) -> None:
    if lines := [*_like_data(reading, layout), *_with_fractions(reading, layout)]:
        warnings.warn(
            f"line {min(lines)} of {reading.table.name} was taken for a heading, but may hold a "
            "p-value. If so, give the file one header, above all its tests",
            stacklevel=1,
        )


def _like_data(reading: Reading, layout: Layout) -> Iterator[int]:
    """The lines above the header with a value where it, or an earlier header, has p-values."""
    j, width, scale = layout.columns[0], len(layout.names), numbers.SCALES[layout.scales[0]]
    earlier, is_as_wide = list[int](), False
    for line, row in reading.above:
        usual = [k for k, name in enumerate(row) if kind_of(name) is Kind.USUAL]
        if usual and not any(map(numbers.parse, row)):
            earlier, is_as_wide = usual, is_as_wide or len(row) == width
        elif not starts_with_hash(row):
            if is_as_wide and len(row) == width and numbers.is_value(row[j]):
                raise ValueError(
                    f"{reading.table.name} seems to hold two tables: line {line} looks like data, "
                    f"but a header follows on line {layout.header_line}. Keep one in each file"
                )
            fits = j < len(trimmed(row)) <= width
            if (fits and scale.low <= numbers.value_of(row[j]) <= scale.high) or any(
                numbers.is_value(row[k]) for k in earlier if k < len(row)
            ):
                yield line


def _with_fractions(reading: Reading, layout: Layout) -> Iterator[int]:
    """In a list, or where only its place marks the header, the lines like "0.01 (exact)"."""
    j, top = layout.columns[0], [*reading.above, (layout.header_line, layout.names)]
    for line, row in () if reading.named and len(layout.names) > 1 else top:
        if j < len(row) and not starts_with_hash(row) and _FRACTION.search(row[j]):
            yield line
