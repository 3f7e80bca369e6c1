"""Choosing the column of p-values, or asking the user to."""

import warnings
from collections.abc import Sequence

from . import numbers
from .layout import Layout, Reading
from .names import Kind, kind_of, same_name
from .records import clean, quote, readable

_MOST_LISTED = 40


def choose(reading: Reading, wanted: str | None, missing: frozenset[str]) -> Layout:
    """The reading's layout, with its column of p-values set."""
    layout = reading.layout
    if wanted is None:
        return layout._replace(column=_guess(reading, missing))
    position = find(layout, wanted, "--column")
    if kind_of(layout.names[position]) is Kind.ADJUSTED:
        warnings.warn(
            f"column {quote(layout.names[position])} looks adjusted already", stacklevel=1
        )
    return layout._replace(column=position)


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


def _guess(reading: Reading, missing: frozenset[str]) -> int:
    layout, name = reading.layout, reading.table.name
    if not layout.has_header and len(layout.names) == 1:
        return 0
    kinds = dict(enumerate(map(kind_of, layout.names)))
    cells = {i: [clean(row[i]) for row in reading.body if i < len(row)] for i in kinds}
    numeric = [i for i in kinds if any(map(numbers.parse, cells[i]))]
    wordy = [
        i for i in kinds if i not in numeric and any(x.casefold() not in missing for x in cells[i])
    ]

    def of(kind: Kind) -> list[int]:
        return [i for i in kinds if kinds[i] is kind]

    plain = sorted([*of(Kind.USUAL), *(i for i in of(Kind.QUALIFIED) if i not in wordy)])
    candidates = plain or of(Kind.LOGARITHM)
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise ValueError(
            f"several columns of {name} could hold the p-values; choose one with "
            f"--column: {_listing(layout, candidates)}"
        )
    adjusted = of(Kind.ADJUSTED)
    others = [i for i in numeric or kinds if i not in adjusted]
    note = f" ({_listing(layout, adjusted)}: already adjusted)" if adjusted else ""
    raise ValueError(
        f"no column of {name} is named like a raw p-value{note}; choose one with "
        f"--column: {_listing(layout, others or list(kinds))}"
    )


def _listing(layout: Layout, positions: Sequence[int]) -> str:
    shown = [quote(layout.names[i]) if clean(layout.names[i]) else str(i + 1) for i in positions]
    return ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")
