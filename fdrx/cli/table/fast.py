"""The fast path: Polars takes the blocks of text in which every line is a plain row of data.

It only splits and joins. Any other block, and any cell that is not plainly a number, goes the way
that it would without Polars. So both ways write the same bytes.
"""

import re
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any

import numpy as np

from fdrx_backends import Array

from .cells import Cells
from .source import count_lines

#: The size of a block, and the least size of a file for which it is worth importing Polars.
BLOCK, WORTH_IT = 1 << 20, 1 << 20
_DOUBTFUL = r"^[^0-9A-Za-z]*(#|$)"  # It may be a comment, or blank.


@cache
def polars() -> Any:
    """The module, or None."""
    try:
        import polars
    except ImportError:
        return None
    return polars


class SeriesCells:
    def __init__(self, series: Any) -> None:
        self._series = series

    def floats(self) -> Array:
        numbers = self._series.cast(float, strict=False)
        if numbers.null_count():
            texts = self._series.str.strip_chars(" ").str.replace(",", ".", literal=True)
            numbers = texts.cast(float, strict=False)
        return numbers.to_numpy()

    def at(self, places: Array) -> list[str]:
        return list(self._series.gather(places).to_list())

    def distinct(self) -> tuple[list[str], Array]:
        different = self._series.unique(maintain_order=True)
        places = self._series.cast(polars().Enum(different)).to_physical()
        return different.to_list(), places.to_numpy()

    def has_comma(self, chosen: Array) -> bool:
        return bool(self._series.str.contains(",", literal=True).to_numpy()[chosen].any())


def _lines(text: str, ending: str) -> Any:
    """The lines without their endings; None unless all have this one, and are valid Unicode."""
    try:
        lines = polars().Series([text]).str.split(ending)[0].head(-1)
    except UnicodeError:
        return None
    mixed = ending != "\r\n" and "\r\n" in text
    return (
        lines if text.endswith(ending) and not mixed and len(lines) == count_lines(text) else None
    )


def split(
    text: str, separator: str, names: list[str], wanted: Collection[int]
) -> dict[int, Cells] | None:
    """Some columns of a block, if each line is a row of data with a cell for each name.

    The last row's first two cells come as well, to spot a row of totals by.
    """
    lines = _lines(text, "\r\n" if text.endswith("\r\n") else "\n")
    if lines is None or "#!{" in text or lines.str.contains(_DOUBTFUL).any():
        return None
    if separator == " ":
        if lines.str.contains(r"[^\t !#-~]").any():  # A quote, or what may be a space.
            return None
        rows = lines.str.extract_all(r"[^\t ]+")
    elif (
        '"' in text
        and (lines := _unquoted(lines, re.escape(separator).replace("\\\t", "\t"))) is None
    ):
        return None
    else:
        rows = lines.str.split(separator)
    if (rows.list.len() != len(names)).any():
        return None
    columns = {j: rows.list.get(j) for j in wanted}
    if '"' in text and any(x.str.contains('"', literal=True).any() for x in columns.values()):
        return None
    header = (
        (columns[j].str.strip_chars(" ") == names[j].strip()) for j in wanted if names[j].strip()
    )
    if any(x.any() for x in header):
        return None
    labels = {j: rows.tail(1).list.get(j) for j in range(min(2, len(names)))}
    return {j: SeriesCells(x) for j, x in (labels | columns).items()}


def _unquoted(lines: Any, separator: str) -> Any:
    """The lines without their quotes. A cell that holds a separator is left as one quote."""
    cell = f'(?:[^"{separator}]*|"[^"]*")'
    if not lines.str.contains(f"^{cell}(?:{separator}{cell})*$").all():
        return None
    lines = lines.str.replace_all(f'"([^"{separator}]*)"', "${1}")
    return lines.str.replace_all('"[^"]*"', '"')


class Texts:
    """Numbers as text. Adjusted p-values repeat, so each different one is formatted once."""

    def __init__(self, values: Array, as_text: Callable[[Array], list[str]]) -> None:
        self._values, self._different = values, np.unique(values)
        parts = np.array_split(self._different, 1 + self._different.size // 100_000)
        self._texts = polars().concat(
            [polars().Series(as_text(x), dtype=str) for x in parts], rechunk=True
        )

    def __getitem__(self, rows: slice) -> Any:
        values = self._values[rows]
        order, places = values.argsort(), np.empty(values.size, np.int64)
        places[order] = self._different.searchsorted(values[order])  # In order, it stays in cache.
        return self._texts.gather(places)


def flags(rejected: Array) -> Any:
    return polars().Series(["FALSE", "TRUE"]).gather(rejected.astype(np.uint32))


def extend(text: str, ending: str, separator: str, columns: Sequence[Any]) -> str | None:
    """A block with these cells at the ends of its lines, if those all have this ending."""
    if (lines := _lines(text, ending)) is None:
        return None
    frame = polars().DataFrame({str(i): x for i, x in enumerate([lines, *columns])})
    options = {"separator": separator, "line_terminator": ending, "quote_style": "never"}
    return str(frame.write_csv(include_header=False, **options))
