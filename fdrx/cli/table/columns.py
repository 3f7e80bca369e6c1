"""Choosing the columns of p-values, and checking the choice against the values; or asking."""

import math
import warnings
from collections.abc import Sequence

from . import numbers
from .known import recognise
from .layout import Layout, Reading
from .names import Kind, is_statistic, kind_of, same_name, scale_of
from .records import clean, quote, readable, starts_with_hash
from .request import Request

_MOST_LISTED = 40
_LIKELIEST = (Kind.USUAL, Kind.QUALIFIED, Kind.LOGARITHM, Kind.POSSIBLE, Kind.CHECK)


def choose(reading: Reading, request: Request) -> Layout:
    """The reading's layout, with its columns of p-values and their scales."""
    if not reading.layout.extra_cell:
        layout = _with_columns(reading, request)
    else:
        layout = _with_extra_cell(reading, request)
    _check_nothing_is_above(reading, layout)
    for name in (layout.names[j] for j in layout.columns):
        if kind_of(name) is Kind.ADJUSTED:
            warnings.warn(f"column {quote(name)} looks adjusted already", stacklevel=1)
    return layout


def _with_columns(reading: Reading, request: Request) -> Layout:
    layout, known = reading.layout, recognise(reading.layout.names)
    wanted = request.columns or ([known.column] if known else [])
    columns = [find(layout, name, "--column") for name in wanted] or [_guess(reading, request)]
    scales = []
    for name in (layout.names[j] for j in dict.fromkeys(columns)):
        usual = known.scale if known and known.column == readable(name) else scale_of(name)
        if not (scale := request.scale or usual):
            raise ValueError(
                f"the name of column {quote(name)} speaks of logarithms, but does not say what it "
                f"holds. Give --scale {', '.join(numbers.SCALES)}"
            )
        scales.append(scale)
    return layout._replace(columns=tuple(dict.fromkeys(columns)), scales=tuple(scales))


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
        return next(iter(layouts.values()))  # Reading it will say what is wrong.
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
    for j, scale in zip(
        layout.columns, map(numbers.SCALES.__getitem__, layout.scales), strict=True
    ):
        cells = [x[j] for x in reading.body if j < len(x) and not _is_missing(x[j], request)]
        values = [numbers.parse(numbers.without_bound(x, scale) or x) for x in cells]
        if not all(x and scale.low <= x[0] <= scale.high + 1e-9 for x in values):
            return True
    return False


def _check_nothing_is_above(reading: Reading, layout: Layout) -> None:
    """Rows of another table above the header would be left out of the family."""
    under_a_header = False
    for line, row in reading.above:
        if len(row) == len(layout.names):
            if (
                under_a_header
                and not starts_with_hash(row)
                and numbers.parse(row[layout.columns[0]])
            ):
                raise ValueError(
                    f"{reading.table.name} seems to hold two tables: line {line} looks like data, "
                    f"but a header follows on line {layout.header_line}. Keep one in each file"
                )
            under_a_header |= any(kind_of(x) is Kind.USUAL for x in row) and not any(
                map(numbers.parse, row)
            )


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
    known = _listing(layout, range(len(layout.names)))
    raise ValueError(f"{flag}: there is no column {wanted!r}; the columns are {known}")


def _guess(reading: Reading, request: Request) -> int:
    layout, name = reading.layout, reading.table.name
    if not layout.has_header and len(layout.names) == 1:
        return 0
    kinds = dict(enumerate(map(kind_of, layout.names)))

    def cells(j: int) -> list[str]:
        return [row[j] if j < len(row) else "" for row in reading.body]

    def is_numeric(j: int) -> bool:
        return any(map(numbers.parse, cells(j)))

    def of(kind: Kind) -> list[int]:
        """Those of a kind that do not hold words alone."""
        named = [j for j in kinds if kinds[j] is kind]
        return [
            j
            for j in named
            if kind is Kind.USUAL or is_numeric(j) or all(_is_missing(x, request) for x in cells(j))
        ]

    plain, logarithms = of(Kind.USUAL) + of(Kind.QUALIFIED), of(Kind.LOGARITHM)
    if len(plain) == 1 and not of(Kind.USUAL):  # A longer name may be that of another test.
        plain += [j for j in logarithms if not _are_logarithms(cells(j), cells(plain[0]))]
    candidates = plain or logarithms
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise ValueError(
            f"several columns of {name} could hold the p-values; choose one with "
            f"--column: {_listing(layout, candidates)}"
        )

    def doubt(j: int) -> tuple[bool, int]:
        values = [x[0] for x in map(numbers.parse, cells(j)) if x]
        named = [*_LIKELIEST, kinds[j]].index(kinds[j])
        return not all(0 <= x <= 1 for x in values) or set(values) <= {0, 1}, named

    adjusted = [j for j in kinds if kinds[j] is Kind.ADJUSTED]
    raw = [j for j in kinds if kinds[j] is not Kind.ADJUSTED]
    others = sorted(list(filter(is_numeric, raw)) or raw or kinds, key=doubt)
    note = f" ({_listing(layout, adjusted)}: already adjusted)" if adjusted else ""
    raise ValueError(
        f"no column of {name} is named like a raw p-value{note}; choose one with "
        f"--column: {_listing(layout, others)}"
    )


def _are_logarithms(logarithms: list[str], plain: list[str]) -> bool:
    """Whether one column holds the other's logarithms, to base 10 or e, within rounding."""
    parsed = zip(map(numbers.parse, logarithms), map(numbers.parse, plain), strict=True)
    pairs = [(abs(x[0]), -p[1]) for x, p in parsed if x and p and p[1] > -math.inf]
    return any(
        all(abs(x * unit - y) < 0.03 + y / 1000 for x, y in pairs) for unit in (1, numbers.LN10)
    )


def _listing(layout: Layout, positions: Sequence[int]) -> str:
    shown = [quote(layout.names[i]) if clean(layout.names[i]) else str(i + 1) for i in positions]
    return ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")
