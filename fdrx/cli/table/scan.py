"""The first pass over a table: its p-values, and which lines they are on."""

import math
import re
import warnings
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fdrx_backends import Array

from . import numbers
from .columns import find
from .layout import Layout
from .names import scale_of
from .records import Block, Table, clean, is_blank, quote, readable, starts_with_hash, trimmed

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|REF!|VALUE!|DIV/0!|NUM!|NULL!)", re.IGNORECASE)
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_ENDS_IN_NUMBER = re.compile(r"[\s,;|]\d*[.,]\d+([eE][+-]?\d+)?$")


@dataclass
class Column:
    """The p-values of a table, one for each row of data."""

    name: str
    scale: str
    #: Natural logarithms, if `log`.
    p: Array = None
    log: bool = False
    #: The number of each row's family, with `--by`.
    groups: Array = None
    covariate: Array = None
    #: The line on which each row ends.
    lines: Array = None
    #: By line, how many cells a row lacks; negative if it ends in extra empty ones.
    lacking: dict[int, int] = field(default_factory=dict)
    short_rows: int = 0
    decimal_comma: bool = False


def scan(
    table: Table,
    layout: Layout,
    missing: frozenset[str],
    by: str | None,
    scale: str | None,
    hash_rows: str | None,
    covariate: str | None,
) -> Column:
    name = layout.names[layout.column]
    scale = scale or scale_of(name)
    if scale is None:
        raise ValueError(
            f"column {quote(name)} holds logarithms, but of which kind? Give --scale "
            f"{', '.join(numbers.SCALES)}"
        )
    column = Column(readable(name) or str(layout.column + 1), scale)
    scanner = _Scanner(table, layout, column, missing, hash_rows)
    group = None if by is None else find(layout, by, "--by")
    values, lines, groups, labels = array("d"), array("q"), array("q"), dict[str, int]()
    last: list[str] = []
    side, sides = None if covariate is None else find(layout, covariate, "--covariate"), array("d")
    for block in table.blocks():
        rows, ends = scanner.data_in(block)
        cells = [row[layout.column] for row in rows]
        values.frombytes(scanner.read(cells, ends, len(values)).tobytes())
        lines.extend(ends)
        last = rows[-1] if rows else last
        if side is not None:
            sides.extend(
                scanner.number(x[side], side, end) for x, end in zip(rows, ends, strict=True)
            )
        if group is not None:
            groups.extend([labels.setdefault(clean(row[group]), len(labels)) for row in rows])
    if not values:
        raise ValueError(f"{table.name} has no rows of data")
    if any(clean(cell).casefold() in _TOTALS for cell in last[:2]) and not math.isnan(values[-1]):
        message = f"line {lines[-1]} looks like a row of totals, but was counted as a test"
        warnings.warn(message, stacklevel=1)
    column.lines, column.groups = np.asarray(lines), None if group is None else np.asarray(groups)
    column.covariate = None if side is None else np.asarray(sides)
    column.p, column.log = _as_p(np.asarray(values), numbers.SCALES[scale].factor, scanner.tiny)
    return column


def _as_p(values: Array, factor: float, tiny: dict[int, float]) -> tuple[Array, bool]:
    """The p-values; or their logarithms, if any is too small for a float."""
    if factor:
        logs = values * factor
        if np.any((logs < math.log(numbers.TINY)) & np.isfinite(logs)):
            return logs, True
        plain = np.exp(values) if factor == 1 else 10.0 ** (values * math.copysign(1, factor))
        return plain, False
    if not tiny:
        return values, False
    with np.errstate(divide="ignore"):
        logs = np.log(values)
    logs[list(tiny)] = list(tiny.values())
    return logs, True


class _Scanner:
    """Takes a block at a time: quickly if it is plain, and else row by row and cell by cell."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        column: Column,
        missing: frozenset[str],
        hash_rows: str | None,
    ) -> None:
        self._table, self._layout, self._column = table, layout, column
        self._missing, self._hash_rows = missing, hash_rows
        self._scale = numbers.SCALES[column.scale]
        self._seen_missing: dict[str, str] = {}
        self._missing_numbers = [x[0] for x in map(numbers.parse, missing) if x]
        #: The logarithms of the p-values that are too small for a float, by row.
        self.tiny: dict[int, float] = {}

    def data_in(self, block: Block) -> Block:
        """The rows of data, each as wide as the header."""
        rows, lines = block
        if lines[0] > self._layout.header_line and set(map(len, rows)) == {len(self._layout.names)}:
            starts = "".join([row[0][:1] or " " for row in rows])
            if "#" not in starts and starts.isprintable() and " " not in starts:
                return block
        kept = Block([], ends := [])
        for row, line in zip(rows, lines, strict=True):
            if (
                line > self._layout.header_line
                and not is_blank(row)
                and not self._is_comment(row, line)
            ):
                fitted = (
                    [[cell] for cell in trimmed(row)]
                    if self._layout.sideways
                    else [self._fit(row, line)]
                )
                kept.rows.extend(fitted)
                ends.extend([line] * len(fitted))
        return kept

    def _is_comment(self, row: list[str], line: int) -> bool:
        first = clean(row[0])
        if any(cell.startswith("#!{") for cell in row):  # Perseus describes its columns so.
            return True
        if not starts_with_hash(row) or _SPREADSHEET_ERROR.fullmatch(first):
            return False
        if (
            self._layout.column == 0
            or len(row) != len(self._layout.names)
            or not numbers.parse(row[self._layout.column])
        ):
            return True
        if self._hash_rows is None:
            raise self._error(
                line,
                f"{quote(first)} starts with #, but the row looks like data; say which it "
                "is with --hash-rows data or --hash-rows comments",
            )
        return self._hash_rows == "comments"

    def _fit(self, row: list[str], line: int) -> list[str]:
        width = len(self._layout.names)
        if len(row) == width:
            return row
        cells = trimmed(row)
        misplaced = (
            len(cells) == 1 and self._layout.column > 0 and _ENDS_IN_NUMBER.search(clean(cells[0]))
        )
        if len(cells) > width or self._table.aligned or misplaced:
            raise self._error(
                line,
                f"the row has {len(row)} cells, but the table has {width} columns; look "
                "for a stray or missing separator or quote",
            )
        self._column.lacking[line] = width - len(row)
        self._column.short_rows += len(row) < width and not self._table.source.is_workbook
        return (row + [""] * width)[:width]

    def read(self, cells: list[str], lines: Sequence[int], offset: int) -> Array:
        """The numbers in some cells. `float` does the bulk; what it may misread is read again."""
        joined = "\n".join(cells)
        self._column.decimal_comma |= "," in joined
        texts = joined.replace(",", ".").split("\n") if "," in joined else cells
        try:
            if "_" in joined or len(texts) != len(cells):
                raise ValueError
            values = np.array([*map(float, map(self._seen_missing.get, texts, texts))])
        except ValueError:
            values = np.full(len(cells), np.nan)
        sure = (
            (values > self._scale.low + numbers.TINY)
            & (values < self._scale.high)
            & ~np.isin(values, self._missing_numbers)
        )
        for i in np.flatnonzero(~sure).tolist():
            if cells[i] not in self._seen_missing:
                values[i] = self._read_one(cells[i], lines[i], offset + i)
        return values

    def _read_one(self, cell: str, line: int, index: int) -> float:
        word = readable(cell).casefold()
        if word in self._missing:
            self._seen_missing[cell] = "nan"
            return math.nan
        parsed = numbers.parse(cell)
        if self._scale.factor and word.lstrip("+-") in ("inf", "infinity"):
            parsed = float(word), math.inf
        where = f"{quote(cell)} in column {self._column.name!r}"
        if parsed is None:
            advice = (
                "open and save the workbook, so that its formulas have values"
                if word.startswith("=")
                else f"if it means 'missing', add --na-values {quote(cell)}"
            )
            raise self._error(line, f"{where} is not a number; {advice}")
        value, log = parsed
        if not self._scale.low <= value <= self._scale.high:
            span = (
                "a p-value, which lies in [0, 1]"
                if not self._scale.factor
                else f"a value of {self._scale.wording}"
            )
            raise self._error(
                line,
                f"{where} is not {span}; if it means 'missing', add "
                f"--na-values={quote(cell)}, or else check --column and --scale",
            )
        if not self._scale.factor and value < numbers.TINY and log > -math.inf:
            self.tiny[index] = log
        return value

    def number(self, cell: str, column: int, line: int) -> float:
        """A cell that may hold any number."""
        if readable(cell).casefold() in self._missing:
            return math.nan
        if parsed := numbers.parse(cell):
            return parsed[0]
        name = quote(self._layout.names[column])
        raise self._error(line, f"{quote(cell)} in column {name} is not a number")

    def _error(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self._table.name}, line {line}: {message}")
