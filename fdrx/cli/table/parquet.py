"""Reading and writing Parquet, through Polars. A row's "line" counts the header as the first."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, Any

from ..._core import settings
from . import fast
from .cells import Columns
from .records import Block, Table, readable
from .source import Source

_ROWS = 1 << 16
# What a number can stand for without loss: not 007, nor 1E-584, nor 19 digits.
_WHOLE = r"^-?(0|[1-9]\d{0,17})$"
_REAL = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE]-?(\d{1,2}|[0-2]\d\d)|[eE]\+\d+)?$"


def polars() -> Any:
    if not fast.polars():
        raise ImportError("Parquet files need Polars; install fdrx with the extra 'tables'")
    return fast.polars()


class Parquet(Table):
    def __init__(self, source: Source) -> None:
        self.source, self.name, errors = source, source.name, polars().exceptions
        source.file.seek(0)
        try:
            self.frame = polars().read_parquet(source.file)
        except (errors.PolarsError, errors.PanicException) as error:
            raise ValueError(f"{self.name} is not a readable Parquet file ({error})") from None

    def typed_rows(self) -> Generator[tuple[int, Sequence[Any]], None, None]:
        yield 1, self.frame.columns
        for line, row in enumerate(self.frame.iter_rows(), 2):
            yield line, [x if isinstance(x, str | int | float | None) else str(x) for x in row]

    def blocks(self) -> Generator[Block, None, None]:
        for line, row in self.typed_rows():
            yield Block([["" if x is None else str(x) for x in row]], [line])

    def parts(self, after: int, names: list[str], wanted: Sequence[int]) -> Iterator[Columns]:
        for start in range(0, len(self.frame), _ROWS):
            some = self.frame.slice(start, _ROWS)
            cells: Any = {j: fast.SeriesCells(_as_text(some.to_series(j))) for j in wanted}
            last = [str(x) for x in some.row(-1)[:2]]
            yield Columns(range(start + 2, start + 2 + len(some)), cells, last)


def _as_text(column: Any) -> Any:
    if column.dtype.is_nested():
        raise ValueError(f"column {column.name!r} holds lists or records, not single values")
    return column.cast(str).fill_null("")


def frame_of(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> Any:
    """Rows as a frame of text, with a name of its own for each column."""
    named = settings.numbered((readable(x) or f"column_{i + 1}", str) for i, x in enumerate(names))
    texts = ([None if x is None else readable(str(x)) for x in row] for row in rows)
    chunks = iter(lambda: list(islice(texts, _ROWS)), [])
    return polars().concat([polars().DataFrame(x, named, orient="row") for x in chunks])


def typed(column: Any, missing: frozenset[str], decimal_comma: bool) -> Any:
    """A column of text as numbers, if nothing is lost by that."""
    numbers = column.set(column.str.to_lowercase().is_in(list(missing)).fill_null(False), None)
    numbers = numbers.str.replace(",", ".", literal=True) if decimal_comma else numbers
    for pattern, kind in ((_WHOLE, int), (_REAL, float)):
        if numbers.count() and numbers.str.contains(pattern).all():
            return numbers.cast(kind)
    return column


def write_frames(frames: Sequence[Any], file: IO[bytes]) -> None:
    polars().concat(frames, how="vertical_relaxed").write_parquet(file)
