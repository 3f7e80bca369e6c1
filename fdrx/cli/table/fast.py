"""The fast path: Polars takes the blocks of text in which every line is a plain row of data.

It only splits and joins. Any other block, and any cell that is not plainly a number, goes the way
that it would without Polars. So both ways write the same bytes.
"""

import io
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from fdrx_backends import HostArray, cores, threads

from . import numbers
from .cells import Cells
from .records import bare
from .source import Lines, is_utf_8

T = TypeVar("T")
#: The size of a block, and the least size of a file for which it is worth importing Polars.
BLOCK, WORTH_IT = 4 << 20, 1 << 20
_MOST_THREADS = 8
_COMMENT_OR_BLANK = r"(?m)^[^0-9A-Za-z\n]*[#\n]"
_ASCII_WITHOUT_QUOTE = bytes(range(ord("!"), ord("~") + 1)).replace(b'"', b"")


@cache
def polars() -> Any:
    """The module, or None."""
    try:
        import polars
    except ImportError:
        return None
    return polars


def is_usable() -> bool:
    """Polars reserves much address space, and aborts the process if it cannot."""
    return cores.address_space() == math.inf and bool(polars())


def ahead(function: Callable[[Lines], T], blocks: Iterable[Lines]) -> Iterator[tuple[Lines, T]]:
    """Each block with `function` of it, in order, while threads work on the next few."""
    n, waiting = min(threads.count(), _MOST_THREADS), deque[tuple[Lines, Future[T]]]()

    with ThreadPoolExecutor(n) as pool:
        for lines in blocks:
            waiting.append((lines, pool.submit(function, lines)))
            if len(waiting) > 2 * n:
                yield waiting[0][0], waiting.popleft()[1].result()
        yield from ((lines, future.result()) for lines, future in waiting)


class SeriesCells(Cells):
    def __init__(self, series: Any) -> None:
        self._series = series

    @cached_property
    def _numbers(self) -> Any:
        return self._series.cast(float, strict=False)

    @cached_property
    def words(self) -> Any:
        """The cells that are not plainly numbers."""
        return self._series.filter(self._numbers.is_null())

    def floats(self) -> HostArray:
        values: HostArray = self._numbers.to_numpy(writable=True)
        if len(self.words):
            texts = self.words.str.strip_chars(" ").str.replace(",", ".", literal=True)
            values[self._numbers.is_null().to_numpy()] = texts.cast(float, strict=False).to_numpy()
        return values

    def at(self, places: HostArray) -> list[str]:
        return list(self._series.gather(places).to_list()) if places.size else []

    def distinct(self) -> tuple[list[str], HostArray]:
        different = self._series.unique(maintain_order=True)
        places = self._series.cast(polars().Enum(different)).to_physical()
        return different.to_list(), places.to_numpy()

    def has_comma(self, chosen: HostArray) -> bool:
        if not len(self.words):
            return False
        found = self.words.str.contains(",", literal=True).to_numpy()
        return bool(found[chosen[self._numbers.is_null().to_numpy()]].any())


def split(
    lines: Lines, separator: str, names: list[str], wanted: Sequence[int]
) -> dict[int, Cells] | None:
    """Some columns of a block, if each line is a row of data with a cell for each name."""
    data, ending = lines.data, "\r\n" if lines.data.endswith(b"\r\n") else "\n"
    if not _is_whole(data):
        return None
    # Without its cells, each line must be the same run of separators.
    if separator == " ":
        data = _single_spaced(data, ending.encode())
        # A byte outside ASCII may be part of a Unicode space, so it is left among the marks.
        marks = data.translate(None, _ASCII_WITHOUT_QUOTE)
    else:
        marks = _only(data, separator + '"\r\n')
        if b'"' in data and _holds(data, _well_quoted(separator)):
            marks = b"".join(marks.split(b'"')[::2])
    run = (separator * (len(names) - 1) + ending).encode()
    if len(marks) != len(run) * len(lines.numbers) or marks != run * len(lines.numbers):
        return None
    if len(names) == 1 and _holds(data, _COMMENT_OR_BLANK):  # Polars may skip an empty line.
        return None
    columns = _columns(data, separator, '"' if b'"' in data else None, len(names), wanted)
    cells = {j: SeriesCells(x) for j, x in columns.items()}
    # A row that is blank, or a header, has no number in the place of a p-value.
    words, name = cells[wanted[0]].words, bare(names[wanted[0]])
    doubtful = b"#" in data or (len(words) and not words.str.contains("[0-9A-Za-z]").all())
    if doubtful and (b"#!{" in data or _holds(data, _COMMENT_OR_BLANK)):
        return None
    suspects = columns[wanted[0]] if numbers.parse(name) else words
    if any(names) and len(suspects) and suspects.str.contains(name, literal=True).any():
        return None
    return dict(cells)


def _is_whole(data: bytes) -> bool:
    """Whether it is valid UTF-8, and its last line is complete."""
    return data.endswith(b"\n") and is_utf_8(data)


def _holds(data: bytes, pattern: str) -> bool:
    return bool(polars().Series([data.decode()]).str.contains(pattern).item())


def _only(data: bytes, characters: str) -> bytes:
    return data.translate(None, bytes(range(256)).translate(None, characters.encode()))


def _well_quoted(separator: str) -> str:
    """A pattern for lines in which quotes only enclose whole cells."""
    mark = f"\\x{ord(separator):02x}"
    return f'^(?:(?:[^"{mark}\\r\\n]*|(?:"[^"\\r\\n]*")+)(?:{mark}|\\r?\\n))*$'


def _single_spaced(data: bytes, ending: bytes) -> bytes:
    """Aligned lines, with one space between their cells and none around them."""
    codes = np.frombuffer(b"\n" + data.replace(b"\t", b" "), np.uint8)
    spaces = codes == ord(" ")
    needless = spaces[1:] & (spaces | (codes == ord("\n")))[:-1]
    return bytes(codes[1:][~needless]).replace(b" " + ending, ending)


def _columns(
    data: bytes, separator: str, quote: str | None, width: int, wanted: Sequence[int]
) -> dict[int, Any]:
    # A header of our own also keeps Polars from taking the first bytes for a mark of some kind.
    header = separator.join(map(str, range(width))).encode() + b"\n"
    marks = {"separator": separator, "quote_char": quote}
    frame = polars().read_csv(header + data, columns=sorted(wanted), infer_schema=False, **marks)
    return {j: frame[str(j)].fill_null("") for j in wanted}


def as_text(values: HostArray, log: bool) -> Any:
    """`numbers.as_text`, as a series. Polars prints the shortest text that means a float."""
    rounded = numbers.rounded(np.exp(values) if log else values)
    texts, others = polars().Series(rounded).cast(str), np.isnan(rounded)
    if not others.any():
        return texts
    different, found = np.unique(values[others], return_inverse=True)
    places = np.zeros(values.size, np.uint32)
    places[others] = found
    printed = polars().Series(numbers.as_text(different, log)).gather(places)
    return printed.zip_with(polars().Series(others), texts)


def extend(data: bytes, ending: str, separator: str, columns: Sequence[Any]) -> bytes | None:
    """A block with these cells at the ends of its lines, which all have this ending."""
    if not _is_whole(data):
        return None
    parts = [_columns(data, "\0", None, 1, [0])[0], *columns]
    frame, written = polars().DataFrame({str(i): x for i, x in enumerate(parts)}), io.BytesIO()
    marks = {"separator": separator, "line_terminator": ending, "quote_style": "never"}
    frame.write_csv(written, include_header=False, **marks)
    return written.getvalue()
