"""Which columns of text become numbers in a workbook or a Parquet file: those that lose nothing."""

import re
import sys
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from . import numbers
from .missing import Missing
from .records import clean
from .scan import Scan
from .values import Growing

# Not codes, such as 007, +44 or 7E5, nor ids of over 15 digits.
_WHOLE = re.compile(r"-?(0|[1-9]\d{0,14})", re.ASCII)
_REAL = re.compile(r"-?((0|[1-9]\d*)?\.\d+(e[+-]?\d{1,3})?|\de[+-]\d{1,3}|inf)", re.A | re.I)
_MISSING, _SWAPPED = Missing(), str.maketrans(".,", ",.")


def as_float(cell: str) -> float | None:
    """A p-value in any notation, if a float can hold it."""
    value, log = numbers.parse(cell) or (np.inf, 0)
    return value if log == -np.inf or sys.float_info.min <= abs(value) < np.inf else None


def as_number(scan: Scan, column: int, cell: str) -> float | None:
    """The number in a cell. Unless it is a p-value, printing it must give back every digit."""
    if column in scan.p:
        return as_float(cell)
    text = clean(cell).translate(_SWAPPED) if scan.decimal_comma else clean(cell)
    if not _REAL.fullmatch(text):
        return int(text) if _WHOLE.fullmatch(text) else None
    value, given = float(text), Decimal(text)
    printed = repr(value), f"{value:.{min(len(given.as_tuple().digits), 19)}g}"
    return value if given in map(Decimal, printed) else None


def kinds_of_numbers(scan: Scan, rows: Iterable[list[str]]) -> dict[int, type]:
    """int or float, for each column whose cells are numbers or missing, and stay distinct."""
    seen = {j: (Growing("d"), Growing("q")) for j in range(len(scan.layout.names))}
    kinds: dict[int, type] = {}
    for row in rows:
        for j, (values, spellings) in list(seen.items()):
            word, missing = clean(row[j]), scan.request.missing if j in scan.p else _MISSING
            if (value := as_number(scan, j, word)) is not None:
                kinds[j] = float if kinds.get(j) is float else type(value)
                values.append(value)
                spellings.append(0 if j in scan.p else hash(word))
            elif word not in missing:
                del seen[j]
    # Codes such as 250.1 and 250.10 would merge.
    distinct = {j for j, (x, words) in seen.items() if np.unique(x).size >= np.unique(words).size}
    return {j: kinds[j] for j in distinct & kinds.keys()}
