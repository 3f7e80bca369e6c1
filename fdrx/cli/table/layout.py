"""Finding the separator, the header and the column of p-values from the top of a table."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from . import numbers
from .names import Kind, kind_of
from .records import Table, clean, is_blank, quote, readable

_ROWS_TO_JUDGE_BY = 60
_MOST_TOP_ROWS = 200


class Layout(NamedTuple):
    #: The line on which the header ends; if there is none, the line before the data.
    header_line: int
    #: A name for each cell of a data row. Empty where the header gives none.
    names: list[str]
    has_header: bool
    #: The position of the p-values in a data row.
    column: int = 0
    #: 1 if the header lacks a name for the first column, as R writes it.
    shift: int = 0
    #: Whether the whole table is one row of numbers.
    sideways: bool = False


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Reading(NamedTuple):
    """One way to read the top of a table, and how well it fits."""

    score: tuple[float, ...]
    table: Table
    layout: Layout
    body: list[list[str]]


def starts_with_hash(row: Sequence[str]) -> bool:
    return bool(row) and clean(row[0]).startswith("#")


def best(
    tables: Sequence[Table], column: str | None, missing: frozenset[str]
) -> tuple[Table, Layout]:
    """The best of several ways to split one file, and its layout."""
    readings = [reading for table in tables for reading in _readings(table, column, missing)]
    if not readings:
        raise ValueError(f"{tables[0].name} has no rows of data")
    _, table, layout, body = max(readings, key=lambda reading: reading.score)
    if layout.sideways:
        return table, layout
    position = (
        _guess(table, layout, body, missing) if column is None else find(layout, column, "--column")
    )
    if column is not None and kind_of(layout.names[position]) is Kind.ADJUSTED:
        warnings.warn(
            f"column {quote(layout.names[position])} looks adjusted already", stacklevel=1
        )
    return table, layout._replace(column=position)


def only_sheet(
    sheets: Sequence[Any], column: str | None, missing: frozenset[str]
) -> tuple[Table, Layout]:
    """The one sheet of a workbook that has p-values."""
    found, errors = [], []
    for sheet in sheets:
        try:
            found.append(best([sheet], column, missing))
        except ValueError as error:
            if any(_readings(sheet, column, missing)) or len(sheets) == 1:
                errors.append((sheet, error))
    rivals = [
        sheet for sheet, _ in errors if any(r.score[1] for r in _readings(sheet, column, missing))
    ]
    if len(found) == 1 and not rivals:
        return found[0]
    if not found and len(errors) == 1:
        raise errors[0][1]
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    raise ValueError(
        f"{'several sheets' if found or rivals else 'no sheet'} of the workbook seem{'' if found or rivals else 's'} to hold p-values; choose one with --sheet: {titles}"
    )


def find(layout: Layout, wanted: str, flag: str) -> int:
    """The position of a column that the user gave by name, or by number from 1."""
    names = [readable(name) for name in layout.names]
    for same in (lambda name: name == wanted, lambda name: _key(name) == _key(wanted)):
        matches = [i for i, name in enumerate(names) if same(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbered = " or ".join(str(i + 1) for i in matches)
            raise ValueError(
                f"several columns are named {wanted!r}; give {flag} a number: {numbered}"
            )
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise ValueError(
        f"{flag}: there is no column {wanted!r}; the columns are {_listing(layout, range(len(names)))}"
    )


def _key(name: str) -> str:
    return " ".join(readable(name).lstrip("#").casefold().split())


def _listing(layout: Layout, positions: Sequence[int]) -> str:
    shown = [
        quote(layout.names[i]) if clean(layout.names[i]) else str(i + 1) for i in positions[:40]
    ]
    return ", ".join(shown) + (", ..." if len(positions) > 40 else "")


def _guess(table: Table, layout: Layout, body: list[list[str]], missing: frozenset[str]) -> int:
    kinds = [kind_of(name) for name in layout.names]
    numeric = [i for i in range(len(kinds)) if _share_of_numbers(body, i, frozenset()) > 0]
    plain = [
        i
        for i, kind in enumerate(kinds)
        if kind is Kind.USUAL
        or (
            kind is Kind.QUALIFIED
            and (
                i in numeric
                or all(len(row) <= i or clean(row[i]).casefold() in missing for row in body)
            )
        )
    ]
    candidates = plain or [i for i, kind in enumerate(kinds) if kind is Kind.LOGARITHM]
    if not candidates and not layout.has_header and len(kinds) == 1:
        return 0
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise ValueError(
            f"several columns of {table.name} could hold the p-values; choose one with --column: {_listing(layout, candidates)}"
        )
    adjusted = [i for i, kind in enumerate(kinds) if kind is Kind.ADJUSTED]
    others = [i for i in numeric or range(len(kinds)) if i not in adjusted]
    raise ValueError(
        f"no column of {table.name} is named like a raw p-value"
        + (f" ({_listing(layout, adjusted)}: already adjusted)" if adjusted else "")
        + "; choose one with --column"
        + (f": {_listing(layout, others)}" if others else "")
    )


def _top(table: Table) -> list[_Row]:
    """The first rows that are not blank. Of a long run of comments, only the last few count."""
    rows: list[_Row] = []
    with closing(table.blocks()) as blocks:
        for block in blocks:
            for line, cells in zip(block.lines, block.rows, strict=True):
                if not is_blank(cells):
                    rows.append(_Row(line, cells))
                if len(rows) == _MOST_TOP_ROWS:
                    if not all(
                        starts_with_hash(row.cells) for row in rows[: _MOST_TOP_ROWS // 2]
                    ) or any(
                        _is_data(row.cells)
                        and " " not in row.cells[0]
                        and clean(row.cells[0]).strip("#")
                        and not row.cells[0].startswith("##")
                        for row in rows[:20]
                    ):
                        return rows
                    del rows[: _MOST_TOP_ROWS // 4]
    return rows


def _is_data(cells: Sequence[str]) -> bool:
    return any(numbers.parse(cell) for cell in cells)


def _share_of_numbers(body: list[list[str]], i: int, missing: frozenset[str]) -> float:
    """Missing values count for a little less, so that a reading that finds numbers wins."""
    cells = [row[i] if i < len(row) else "" for row in body]
    return sum(
        1 if numbers.parse(x) else 0.5 * (clean(x).casefold() in missing) for x in cells
    ) / len(cells)


def _readings(table: Table, column: str | None, missing: frozenset[str]) -> Iterator[_Reading]:
    """A reading for each row that could be the header: by its names, or else by its place."""
    rows = _top(table)
    for i, (line, cells) in enumerate(rows):
        named = [
            j
            for j, name in enumerate(cells)
            if kind_of(name) or (column and _key(name) == _key(column) and not numbers.parse(name))
        ]
        if named and (reading := _under_header(table, rows, i, named, missing)):
            yield reading
            if reading.score[0] > 1.5 and _is_data(reading.body[0]) and not starts_with_hash(cells):
                return

    plain = [
        row for row in rows if not starts_with_hash(row.cells) or _is_error(row.cells[0], missing)
    ]
    filled = Counter(sum(map(bool, map(clean, row.cells))) for row in plain if _is_data(row.cells))
    if not filled:
        if plain and (reading := _under_header(table, rows, rows.index(plain[0]), [], missing)):
            yield reading
        return
    usual = filled.most_common(1)[0][0]
    first = next(row for row in plain if _has_values(row.cells, usual, missing))
    place = rows.index(first)
    if place and not (usual == 1 and starts_with_hash(rows[place - 1].cells)):
        if reading := _under_header(table, rows, place - 1, [], missing):
            yield reading
        return
    body = [row.cells for row in plain if row.line >= first.line][:_ROWS_TO_JUDGE_BY]
    width = _usual_width([trimmed(row) for row in body])
    sideways = (
        len(body) == 1
        and width > 1
        and all(numbers.parse(x) or clean(x).casefold() in missing for x in body[0])
    )
    fit = sum(len(trimmed(row)) == width for row in body) / len(body)
    share = max(_share_of_numbers(body, j, missing) for j in range(width))
    layout = Layout(
        rows[place - 1].line if place else 0,
        [""] * (1 if sideways else width),
        False,
        sideways=sideways,
    )
    yield _Reading((fit + share - 0.5, 0), table, layout, body)


def _is_error(cell: str, missing: frozenset[str]) -> bool:
    return clean(cell).casefold() in missing


def _has_values(cells: list[str], usual: int, missing: frozenset[str]) -> bool:
    """Whether a row looks like the first of the data, not like a title or a header."""
    present = [x for x in map(clean, cells) if x]
    if any(x.casefold() in missing for x in present) or (
        usual == 1
        and any(c.isdigit() for c in present[0][:2] + present[0][2:3] * (present[0][0] in "<>"))
        and len(present[0]) < 12
    ):
        return True
    return _is_data(cells) and len(present) > usual / 2


def trimmed(cells: list[str]) -> list[str]:
    """A row without its empty cells at the end."""
    n = len(cells)
    while n and not clean(cells[n - 1]):
        n -= 1
    return cells[:n]


def _usual_width(rows: list[list[str]]) -> int:
    return max(Counter(map(len, rows)).items(), key=lambda item: (item[1], item[0]))[0]


def _under_header(
    table: Table, rows: list[_Row], i: int, named: list[int], missing: frozenset[str]
) -> _Reading | None:
    line, header = rows[i]
    if table.aligned and header[0] == "#":
        header, named = header[1:], [j - 1 for j in named]
    below = [row.cells for row in rows[i + 1 :]]
    body = ([row for row in below if not starts_with_hash(row)] or below)[:_ROWS_TO_JUDGE_BY]
    if not body or not header:
        return None
    longer = sum(len(trimmed(row)) == len(header) + 1 for row in body)
    shift = int(longer > 0 and _usual_width(body) == len(header) + 1 and longer >= len(body) / 2)
    names = [""] * shift + header
    fit = sum(
        1
        if len(row) == len(names)
        else 0.9 * (not table.aligned and len(trimmed(row)) <= len(names))
        for row in body
    ) / len(body)
    share = max(_share_of_numbers(body, j + shift, missing) for j in named or range(len(header)))
    # A header that is known by its names beats one known by its place, a later one beats a title
    # above it, and a row of many names beats a comment that mentions one.
    score = (
        fit + share - (0 if named else 0.5) - 0.01 * shift - 0.02 * starts_with_hash(rows[i].cells)
    )
    return _Reading((score, bool(named), line), table, Layout(line, names, True, shift=shift), body)
