"""Reading and writing Parquet, through Polars. A row's "line" counts the header as the first."""

from collections.abc import Generator, Iterator, Sequence
from typing import Any

from fdrx_backends import HostArray, cores

from . import fast
from .cells import Cells, Columns
from .records import Table, as_text
from .source import Source

ROWS = 1 << 16


def polars() -> Any:
    if cores.address_space() < 4e9:
        raise ValueError("Parquet files need Polars, which cannot run with ulimit -v under 4 GB")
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

    def parts(self, header_line: int, names: list[str], wanted: Sequence[int]) -> Iterator[Columns]:
        for start in range(0, len(self.frame), ROWS):
            some = self.frame.slice(start, ROWS)
            cells = {j: _cells(some.to_series(j)) for j in wanted}
            last = list(map(str, some.row(-1)[:2]))
            yield Columns(range(start + 2, start + 2 + len(some)), cells, last)


class _FloatCells(fast.SeriesCells):
    """Read as numbers from their shortest text, so a float32 can equal a code such as 99.9."""

    def __init__(self, column: Any) -> None:
        super().__init__(_as_strings(column))
        self._column = column

    def distinct(self) -> tuple[list[str], HostArray]:
        return _printed(self._column).distinct()


def _cells(column: Any) -> Cells:
    """As Python prints them, which Polars does too for text and integers."""
    kind = column.dtype
    if kind.is_nested():
        raise ValueError(f"column {column.name!r} holds lists or records, not single values")
    if kind == polars().String or kind.is_integer():
        return fast.SeriesCells(_as_strings(column))
    return _FloatCells(column) if kind.is_float() else _printed(column)


def _as_strings(column: Any) -> Any:
    # Drop the name, because Polars reads one like ^a$ as a regular expression.
    return column.alias("").cast(str).fill_null("")


def _printed(column: Any) -> Cells:
    return Cells(list(map(as_text, column.to_list())))
