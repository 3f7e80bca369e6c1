"""Choosing the columns of p-values, and checking the choice against the values; or asking."""

import re
import warnings
from collections.abc import Sequence

from . import numbers
from .forms import columns_of_forms
from .known import recognise
from .layout import Layout, Reading
from .missing import Missing
from .names import Kind, is_statistic, is_variant, kind_of, same_name, scale_of
from .records import clean, quote, readable
from .request import Request
from .titles import check_titles

_MOST_LISTED, _MOST_COLUMNS = 40, 250_000


def choose(reading: Reading, request: Request) -> Layout:
    """The reading's layout, with its columns of p-values and their scales."""
    if len(reading.layout.names) > _MOST_COLUMNS:
        raise ValueError(f"{reading.table.name} has over the limit of {_MOST_COLUMNS:,} columns")
    layout = (_with_extra_cell if reading.layout.extra_cell else _with_columns)(reading, request)
    check_titles(reading, layout)
    for name in (layout.names[j] for j in layout.columns):
        if kind_of(name) is Kind.ADJUSTED:
            warnings.warn(f"column {quote(name)} looks adjusted already", stacklevel=1)
    return layout._replace(forms=columns_of_forms(layout.names, reading.body, request.missing))


def _with_columns(reading: Reading, request: Request) -> Layout:
    layout, known = reading.layout, recognise(reading.layout.names)
    wanted = request.columns or ([known.column] if known else [])
    candidates = [] if request.columns else _candidates(reading, request)
    found, empty = [find(layout, name, "--column") for name in wanted], list[int]()
    if not found:
        left = _main_tests(reading, candidates, request.missing)
        empty = _empty_rivals(reading, left, request.missing)
        found = [_only(reading, [j for j in left if j not in empty], request.missing)]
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
    return layout._replace(
        columns=columns, scales=tuple(scales), passed_over=others, empty=tuple(empty)
    )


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
        numbers.is_value(row[0]) or row[0] in request.missing for row in reading.body
    )
    counted = all(row[0] == str(i) for i, row in enumerate(reading.body, 1))
    regular = all(len(row) == len(header) + 1 for row in reading.body)
    if regular and (named_rows or counted) and is_statistic(header[0]):
        return best[0]
    raise ValueError(
        f"the rows of {reading.table.name} have one cell more than its header. Give --extra-cell "
        "first if that is a row's name, as R writes it, or --extra-cell last if it is a note"
    )


def _misfits(reading: Reading, layout: Layout, request: Request) -> bool:
    """Whether the first rows have anything but p-values where the layout puts them."""
    for j, name in zip(layout.columns, layout.scales, strict=True):
        cells, scale = _cells(reading, j), numbers.SCALES[name]
        values = [numbers.value_of(x) for x in cells if x not in request.missing]
        if not all(scale.low <= x <= scale.high + 1e-9 for x in values):
            return True
    return False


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


def _values(reading: Reading, j: int, missing: Missing) -> set[float]:
    values = (numbers.value_of(cell) for cell in _cells(reading, j) if cell not in missing)
    return {x for x in values if x == x}


def _is_empty(reading: Reading, j: int, missing: Missing) -> bool:
    return all(cell in missing for cell in _cells(reading, j))


def _look_like_p(values: set[float]) -> bool:
    return all(0 <= x <= 1 + 1e-9 for x in values) and not values <= {0, 1}


def _candidates(reading: Reading, request: Request) -> list[int]:
    """The columns that may hold raw p-values, by their names and their first rows."""

    def may(j: int, kind: Kind | None) -> bool:
        if kind in (None, Kind.ADJUSTED, Kind.USUAL):
            return kind is Kind.USUAL
        values = _values(reading, j, request.missing)
        if kind is Kind.POSSIBLE:
            return _look_like_p(values)
        return bool(values) or _is_empty(reading, j, request.missing)

    return [j for j, name in enumerate(reading.layout.names) if may(j, kind_of(name))]


def _main_tests(reading: Reading, candidates: list[int], missing: Missing) -> list[int]:
    """The candidates, without side tests, known variants and logarithms of the one plain column."""
    names = reading.layout.names
    left = [j for j in candidates if kind_of(names[j]) is not Kind.CHECK]
    left = [j for j in left if not is_variant(names[j])] or left
    plain = [j for j in left if kind_of(names[j]) is not Kind.LOGARITHM]
    if len(plain) > 1:
        plain = [j for j in plain if not _is_empty(reading, j, missing)]
    if len(plain) != 1:
        return left
    logarithms = (j for j in left if kind_of(names[j]) is Kind.LOGARITHM)
    copies = {j for j in logarithms if _is_log_of(reading, j, plain[0], missing)}
    return [j for j in left if j not in copies]


def _empty_rivals(reading: Reading, left: list[int], missing: Missing) -> list[int]:
    """Those that are empty, if just one is not; unless an empty one has the plainer name."""
    empty = [j for j in left if _is_empty(reading, j, missing)]
    usual = {j for j in left if kind_of(reading.layout.names[j]) is Kind.USUAL}
    is_clear = len(left) == len(empty) + 1 and (not usual or usual.difference(empty))
    return empty if is_clear else []


def _only(reading: Reading, left: list[int], missing: Missing) -> int:
    """The one that is left, or a question. A plain name is no proof."""
    layout, name = reading.layout, reading.table.name
    if not layout.has_header and len(layout.names) == 1:
        return 0
    if len(left) == 1:
        return left[0]
    kinds = list(map(kind_of, layout.names))
    problem = f"several columns of {name} could hold the p-values"
    if not left:
        adjusted = [j for j, kind in enumerate(kinds) if kind is Kind.ADJUSTED]
        others = (j for j, kind in enumerate(kinds) if kind is not Kind.ADJUSTED)
        raw = {j: _values(reading, j, missing) for j in others}
        numeric = sorted((j for j in raw if raw[j]), key=lambda j: not _look_like_p(raw[j]))
        left = numeric or list(raw) or adjusted
        note = f" ({listing(layout, adjusted)}: already adjusted)" if adjusted else ""
        problem = f"no column of {name} is named like a raw p-value{note}"
    raise ValueError(f"{problem}; choose one with --column: {listing(layout, left)}")


def _is_log_of(reading: Reading, logarithms: int, plain: int, missing: Missing) -> bool:
    """Whether one column holds the other's logarithms, to base 10 or e, within rounding."""

    def agree(log: str, cell: str, unit: float) -> bool:
        x, p = numbers.parse(log), numbers.parse(cell)
        rounding = numbers.LN10 if re.fullmatch(r"[0.,]*\d([eE].*)?", clean(cell)) else 0.06
        return not (x and p) or abs(abs(x[0]) * unit + p[1]) <= rounding - p[1] / 1000

    both = zip(_cells(reading, logarithms), _cells(reading, plain), strict=True)
    pairs = [(log, cell) for log, cell in both if log not in missing and cell not in missing]
    if not pairs:
        return _is_empty(reading, logarithms, missing)
    return any(all(agree(*pair, unit) for pair in pairs) for unit in (1, numbers.LN10))


def listing(layout: Layout, positions: Sequence[int]) -> str:
    """Columns by name; with their numbers, where that does not tell them apart."""
    names = {j: quote(layout.names[j]) for j in positions[:_MOST_LISTED]}
    unclear = {x for x in names.values() if [*names.values(), "''"].count(x) > 1 or "..." in x}
    shown = [f"{j + 1} {x}".removesuffix(" ''") if x in unclear else x for j, x in names.items()]
    return ", ".join(shown) + (", ..." if len(positions) > _MOST_LISTED else "")
