"""Choosing the columns of p-values, and checking the choice against the values; or asking."""

import math
import re
import warnings
from collections.abc import Sequence

from . import numbers
from .known import recognise
from .layout import Layout, Reading
from .names import Kind, is_statistic, kind_of, same_name, scale_of
from .records import clean, quote, readable, starts_with_hash
from .request import Request

_MOST_LISTED, _MOST_COLUMNS = 40, 250_000


def choose(reading: Reading, request: Request) -> Layout:
    """The reading's layout, with its columns of p-values and their scales."""
    if len(reading.layout.names) > _MOST_COLUMNS:
        raise ValueError(f"{reading.table.name} has over the limit of {_MOST_COLUMNS:,} columns")
    layout = (_with_extra_cell if reading.layout.extra_cell else _with_columns)(reading, request)
    _check_nothing_is_above(reading, layout)
    for name in (layout.names[j] for j in layout.columns):
        if kind_of(name) is Kind.ADJUSTED:
            warnings.warn(f"column {quote(name)} looks adjusted already", stacklevel=1)
    return layout


def _with_columns(reading: Reading, request: Request) -> Layout:
    layout, known = reading.layout, recognise(reading.layout.names)
    wanted = request.columns or ([known.column] if known else [])
    candidates = [] if request.columns else _candidates(reading, request)
    found = [find(layout, name, "--column") for name in wanted] or [_only(reading, candidates)]
    columns, scales = tuple(dict.fromkeys(found)), []
    for name in (layout.names[j] for j in columns):
        usual = known.scale if known and known.column == readable(name) else scale_of(name)
        if not (scale := request.scale or usual):
            raise ValueError(
                f"the name of column {quote(name)} speaks of logarithms, but does not say what it "
                f"holds. Give --scale {', '.join(numbers.SCALES)}"
            )
        scales.append(scale)
    others = tuple(j for j in candidates if j not in columns)
    return layout._replace(columns=columns, scales=tuple(scales), passed_over=others)


def _with_extra_cell(reading: Reading, request: Request) -> Layout:
    """R names no column for its row names, and people name none for their notes."""
    header, layouts = reading.layout.names[1:], {}
    for place, names in (("first", ["", *header]), ("last", [*header, ""])):
        if request.extra_cell in (None, place):
            layout = reading.layout._replace(names=names, extra_cell=place)
            layouts[place] = _with_columns(reading._replace(layout=layout), request)
    # A number after the last column may be what a decimal comma split off, and is no note.
    has_notes = not any(row[-1][:1].isdecimal() for row in reading.body if len(row) > len(header))
    best = [x for x in layouts.values() if not _misfits(reading, x, request)]
    if not best or (len(best) == 1 and best[0].extra_cell == "last" and not has_notes):
        # No layout fits. Reading with the first gives an error that names the line.
        return next(iter(layouts.values()))
    if len(best) == 1 or best[0].columns == best[1].columns:
        return best[0]
    # Only R's way can put a name for numbers over numbers, if the first cells are not.
    named_rows = not all(
        numbers.parse(row[0]) or _is_missing(row[0], request) for row in reading.body
    )
    counted = all(row[0] == str(i) for i, row in enumerate(reading.body, 1))
    regular = all(len(row) == len(header) + 1 for row in reading.body)
    if regular and (named_rows or counted) and is_statistic(header[0]):
        return best[0]
    raise ValueError(
        f"the rows of {reading.table.name} have one cell more than its header. Give --extra-cell "
        "first if that is a row's name, as R writes it, or --extra-cell last if it is a note"
    )


def _is_missing(cell: str, request: Request) -> bool:
    return readable(cell).casefold() in request.missing


def _misfits(reading: Reading, layout: Layout, request: Request) -> bool:
    """Whether the first rows have anything but p-values where the layout puts them."""
    for j, name in zip(layout.columns, layout.scales, strict=True):
        cells, scale = _cells(reading, j), numbers.SCALES[name]
        values = [_number(x) for x in cells if not _is_missing(x, request)]
        if not all(scale.low <= x <= scale.high + 1e-9 for x in values):
            return True
    return False


def _check_nothing_is_above(reading: Reading, layout: Layout) -> None:
    """Rows of another table above the header would be left out of the family."""
    under_a_header = False
    for line, row in reading.above:
        if len(row) == len(layout.names):
            is_data = not starts_with_hash(row) and numbers.parse(row[layout.columns[0]])
            if under_a_header and is_data:
                raise ValueError(
                    f"{reading.table.name} seems to hold two tables: line {line} looks like data, "
                    f"but a header follows on line {layout.header_line}. Keep one in each file"
                )
            under_a_header |= Kind.USUAL in map(kind_of, row) and not any(map(numbers.parse, row))


def find(layout: Layout, wanted: str, flag: str) -> int:
    """The position of a column that the user gave by name, or by number from 1."""
    similar = [i for i, name in enumerate(layout.names) if same_name(name, wanted)]
    matches = [i for i in similar if readable(layout.names[i]) == wanted] or similar
    if len(matches) > 1:
        numbered = " or ".join(str(i + 1) for i in matches)
        raise ValueError(f"several columns are named {wanted!r}; give {flag} a number: {numbered}")
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(layout.names):
        return int(wanted) - 1
    known = listing(layout, range(len(layout.names)))
    raise ValueError(f"{flag}: there is no column {wanted!r}; the columns are {known}")


def _cells(reading: Reading, j: int) -> list[str]:
    return [row[j] if j < len(row) else "" for row in reading.body]


def _number(cell: str) -> float:
    return (numbers.parse(numbers.without_bound(cell)) or [math.nan])[0]


def _values(reading: Reading, j: int) -> set[float]:
    return {x for x in map(_number, _cells(reading, j)) if x == x}


def _look_like_p(values: set[float]) -> bool:
    return all(0 <= x <= 1 + 1e-9 for x in values) and not values <= {0, 1}


def _candidates(reading: Reading, request: Request) -> list[int]:
    """The columns that may hold raw p-values, by their names and their first rows."""

    def may(j: int, kind: Kind | None) -> bool:
        if kind in (None, Kind.ADJUSTED, Kind.USUAL):
            return kind is Kind.USUAL
        if kind is Kind.POSSIBLE:
            return _look_like_p(_values(reading, j))
        return bool(_values(reading, j)) or all(_is_missing(x, request) for x in _cells(reading, j))

    return [j for j, name in enumerate(reading.layout.names) if may(j, kind_of(name))]


def _only(reading: Reading, candidates: list[int]) -> int:
    """The one that is left, without side tests and logarithms of it. A plain name is no proof."""
    layout, name = reading.layout, reading.table.name
    if not layout.has_header and len(layout.names) == 1:
        return 0
    kinds = list(map(kind_of, layout.names))
    left = [j for j in candidates if kinds[j] is not Kind.CHECK]
    plain = [j for j in left if kinds[j] is not Kind.LOGARITHM]
    if len(plain) == 1:
        left = [j for j in left if j in plain or not _is_log_of(reading, j, plain[0])]
    if len(left) == 1:
        return left[0]
    problem = f"several columns of {name} could hold the p-values"
    if not left:
        adjusted = [j for j, kind in enumerate(kinds) if kind is Kind.ADJUSTED]
        raw = {j: _values(reading, j) for j, kind in enumerate(kinds) if kind is not Kind.ADJUSTED}
        numeric = sorted((j for j in raw if raw[j]), key=lambda j: not _look_like_p(raw[j]))
        left = numeric or list(raw) or adjusted
        note = f" ({listing(layout, adjusted)}: already adjusted)" if adjusted else ""
        problem = f"no column of {name} is named like a raw p-value{note}"
    raise ValueError(f"{problem}; choose one with --column: {listing(layout, left)}")


def _is_log_of(reading: Reading, logarithms: int, plain: int) -> bool:
    """Whether one column holds the other's logarithms, to base 10 or e, within rounding."""

    def agree(log: str, cell: str, unit: float) -> bool:
        x, p = numbers.parse(log), numbers.parse(cell)
        rounding = numbers.LN10 if re.fullmatch(r"[0.,]*\d([eE].*)?", clean(cell)) else 0.06
        return not (x and p) or abs(abs(x[0]) * unit + p[1]) <= rounding - p[1] / 1000

    pairs = list(zip(_cells(reading, logarithms), _cells(reading, plain), strict=True))
    return any(all(agree(*pair, unit) for pair in pairs) for unit in (1, numbers.LN10))


def listing(layout: Layout, positions: Sequence[int]) -> str:
    """Columns by name; with their numbers, where that does not tell them apart."""
    names = {j: quote(layout.names[j]) for j in positions[:_MOST_LISTED]}
    unclear = {x for x in names.values() if [*names.values(), "''"].count(x) > 1 or "..." in x}
    shown = [f"{j + 1} {x}".removesuffix(" ''") if x in unclear else x for j, x in names.items()]
    return ", ".join(shown) + (", ..." if len(positions) > _MOST_LISTED else "")
