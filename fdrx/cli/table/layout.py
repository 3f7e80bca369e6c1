"""Finding the separator and the header from the top of a table.

Every separator, and every row that could be the header, gives a *reading*. The one under which the
rows have the header's width and the p-values are numbers wins.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from . import numbers
from .missing import Missing
from .names import Kind, kind_of, same_name
from .records import Table, bare, clean, is_blank, readable, starts_with_hash, trimmed

_MOST_TITLE_ROWS, _MOST_COMMENTS, _ROWS_TO_JUDGE_BY = 100, 50_000, 60
_MOST_CELLS = 100_000
# What a reading loses if its header has only weak signs of p-values, or none.
_DOUBT: dict[Kind | None, float] = dict.fromkeys((Kind.POSSIBLE, Kind.ADJUSTED, Kind.CHECK), 0.3)
_DOUBT[Kind.QUALIFIED] = 0.1
_DOUBT_UNNAMED = 0.75
_UNSPLIT = re.compile(r"[;|]|,.*,|\..*,|,.*\.")
_SIGN = "[<>=≤≥~≈]"
_NEAR_MISS = re.compile(
    rf"(({numbers.LABEL} *)?({_SIGN} *)+)?([-+.]?\d\S*|n\.?s\.?)", re.IGNORECASE
)


class Layout(NamedTuple):
    #: The line on which the header ends; if there is none, the last line before the data.
    header_line: int
    #: A name for each cell of a data row. Empty where the header gives none.
    names: list[str]
    has_header: bool = True
    #: The positions of the p-values in a data row, and their scales.
    columns: tuple[int, ...] = ()
    scales: tuple[str, ...] = ()
    #: The other columns that may hold raw p-values, if the user named none.
    passed_over: tuple[int, ...] = ()
    #: Those of them that are passed over only because their first rows are empty.
    empty: tuple[int, ...] = ()
    #: The columns that may say which form of a test a row gives.
    forms: tuple[int, ...] = ()
    #: Whether the whole table is one row of numbers.
    sideways: bool = False
    #: Where the rows have a cell that the header does not name: "first", "last", or None.
    extra_cell: str | None = None

    def is_header(self, row: list[str]) -> bool:
        """Whether a row repeats the header, as in files that were joined."""
        return self.has_header and _bare(row) == _bare(self.names)


def _bare(cells: list[str]) -> list[str]:
    return [name for cell in cells if (name := bare(cell))]


class Reading(NamedTuple):
    """One way to read the top of a table."""

    score: float
    #: Whether the header has a name that p-values could go by.
    named: bool
    table: Table
    layout: Layout
    #: The first rows of data.
    body: list[list[str]]
    #: The rows above the header, with their lines.
    above: Sequence[tuple[int, list[str]]] = ()


def best_reading(
    tables: Sequence[Table], columns: Sequence[str], missing: Missing
) -> Reading | None:
    """The best reading of a file, split in several ways. A header beats a title above it."""
    readings = [x for table in tables for x in _Top(table, columns, missing).readings()]
    return max(readings, key=lambda x: (x.score, x.layout.header_line), default=None)


@dataclass
class _Top:
    """The first rows of a table that are not blank."""

    table: Table
    wanted: Sequence[str]
    missing: Missing

    def __post_init__(self) -> None:
        self.rows: list[tuple[int, list[str]]] = []
        plain = n_cells = 0
        with closing(self.table.blocks()) as blocks:
            for block in blocks:
                for line, cells in zip(block.lines, block.rows, strict=True):
                    if not is_blank(cells):
                        self.rows.append((line, cells))
                        plain += not self._is_comment(cells)
                        n_cells += len(cells) + sum(map(len, cells)) // 10
                    is_enough = plain > _MOST_TITLE_ROWS + _ROWS_TO_JUDGE_BY
                    is_large = n_cells > _MOST_CELLS and plain > 8
                    if is_enough or is_large or len(self.rows) > _MOST_COMMENTS:
                        return

    def readings(self) -> Iterator[Reading]:
        """A reading for each header that is known by its names, and one that goes by place."""
        seen: list[list[str]] = []
        for i, (_, cells) in enumerate(self.rows):
            named = [j for j, name in enumerate(cells) if self._is_telling(name)]
            is_new = named and not cells[0].startswith("##") and cells not in seen[-50:]
            if is_new and (reading := self._under(i, named)):
                seen.append(cells)
                yield reading
                is_sure = reading.score > 1.5 and any(map(numbers.parse, reading.body[0]))
                if is_sure and not self._is_comment(cells):
                    return  # What follows is data, even if a gene is called "P".
        yield from self._by_place()

    def _by_place(self) -> Iterator[Reading]:
        plain = [(i, x) for i, (_, x) in enumerate(self.rows) if not self._is_comment(x)]
        valued = [(i, cells) for i, cells in plain if self._has_values(i)]
        sizes = Counter(_filled(cells) for _, cells in valued)
        usual = max(sizes, key=sizes.__getitem__, default=0)
        first = next((i for i, cells in valued if _filled(cells) > usual / 2), None)
        while first and self._may_be_data(first - 1, usual):
            first -= 1
        if first is None:
            reading = self._under(plain[0][0], []) if plain else None
        elif first == 0 or self._is_title(first - 1, usual):
            reading = self._without_header(first)
        else:
            reading = self._under(first - 1, [])
        if reading:
            yield reading

    def _has_values(self, i: int) -> bool:
        """A cell such as "p<0.05" or "NS" is a name, if a word beside it stands over a number."""
        cells = self.rows[i][1]
        if any(self._is_value(x) for x in cells if not clean(x)[:1].isalpha() or x in self.missing):
            return True
        below = self.rows[i + 1][1] if i + 1 < len(self.rows) else []
        words = (j for j, x in enumerate(cells[: len(below)]) if clean(x) and not self._is_value(x))
        return any(map(self._is_value, cells)) and not any(numbers.parse(below[j]) for j in words)

    def _may_be_data(self, i: int, width: int) -> bool:
        """Whether a row that starts with # is otherwise like those below it."""
        cells = self.rows[i][1]
        is_marked = self._is_comment(cells) and clean(cells[0]) != "#"
        return is_marked and _filled(cells) > width / 2 and any(map(numbers.is_value, cells))

    def _is_title(self, i: int, width: int) -> bool:
        """Whether the row above the data is no header, which a bare list makes hard to tell."""
        line, cells = self.rows[i]
        if width > 1:
            return _filled(cells) <= width / 2 and width > 2
        has_gap = self.rows[i + 1][0] > line + 1
        return self._is_comment(cells) or has_gap or len(cells[0].split()) > 2

    def _under(self, i: int, named: list[int]) -> Reading | None:
        line, header = self.rows[i]
        body = [row for row in self._body(i + 1) if row != header]
        if self.table.aligned and header[0] == "#":
            header, named = header[1:], [j - 1 for j in named]
        if not body or not header:
            return None
        # R writes no name for its row names, so its header is one cell short.
        longer = [row for row in body if len(row) == len(header) + 1]
        shift = int(len(longer) > len(body) / 2 and any(clean(row[-1]) for row in longer))
        names = [""] * shift + header
        # Whether the extra cell is the first or the last is settled once the column is known.
        score = max(self._score(body, len(names), [j + s for j in named]) for s in {0, shift})
        score -= min((_DOUBT.get(kind_of(header[j]), 0) for j in named), default=_DOUBT_UNNAMED)
        score -= 0.01 * shift + 0.02 * self._is_comment(self.rows[i][1])
        layout = Layout(line, names, extra_cell="first" if shift else None)
        return Reading(score, bool(named), self.table, layout, body, self.rows[:i])

    def _without_header(self, first: int) -> Reading:
        body, before = self._body(first), self.rows[first - 1][0] if first else 0
        width = Counter(len(trimmed(row)) for row in body).most_common(1)[0][0]
        sideways = len(body) == 1 and width > 1 and all(map(self._is_value, trimmed(body[0])))
        layout = Layout(before, [""] * (1 if sideways else width), False, sideways=sideways)
        score = self._score(body, width, []) - _DOUBT_UNNAMED
        return Reading(score, False, self.table, layout, body, self.rows[:first])

    def _body(self, start: int) -> list[list[str]]:
        below = [cells for _, cells in self.rows[start:]]
        return ([row for row in below if not self._is_comment(row)] or below)[:_ROWS_TO_JUDGE_BY]

    def _score(self, body: list[list[str]], width: int, named: list[int]) -> float:
        """Up to 1 for rows of the right width, and up to 1 for numbers where they belong."""

        def fit(row: list[str]) -> float:
            is_short = not self.table.aligned and len(trimmed(row)) <= width
            return 1 if len(row) == width else 0.9 * is_short

        def worth(row: list[str], j: int) -> float:
            cell = row[j] if j < len(row) else "?"
            if not self._is_value(cell):
                return 0.5 * (not clean(cell))
            return 1 if numbers.parse(numbers.without_bound(cell)) else 0.9

        tried = (named or range(width))[:_MOST_TITLE_ROWS]
        share = max(sum(worth(row, j) for row in body) for j in tried) / len(body)
        # Any text fits one column, so that alone is no evidence.
        evidence = sum(map(fit, body)) / len(body) * (min(1, 2 * share) if width == 1 else 1)
        return evidence + share

    def _is_telling(self, name: str) -> bool:
        is_wanted = any(same_name(name, x) for x in self.wanted) and not numbers.parse(name)
        kind = kind_of(name)
        if is_wanted or kind is Kind.USUAL:
            return True
        # A name with a separator in it is most likely a whole row, split the wrong way.
        if kind is None or set(name) & set("\t;|"):
            return False
        # "p≈0.01" is a value, but "24h_pvalue" is a name.
        return not (self._is_value(name) if name[:1].isalpha() else numbers.is_value(name))

    def _is_value(self, cell: str) -> bool:
        """Whether a cell is a number, a bound, a missing one, or a near miss such as "5%"."""
        text = readable(cell)
        if not text or (not self.table.aligned and _UNSPLIT.search(text)):
            return False
        return bool(_NEAR_MISS.fullmatch(text)) or text in self.missing or numbers.is_value(text)

    def _is_comment(self, cells: list[str]) -> bool:
        return starts_with_hash(cells) and cells[0] not in self.missing


def _filled(cells: list[str]) -> int:
    return sum(bool(clean(cell)) for cell in cells)
