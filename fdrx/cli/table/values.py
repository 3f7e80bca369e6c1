"""Reading the cells of a column as numbers, a block at a time."""

import math
import warnings
from array import array
from collections.abc import Callable, Sequence

import numpy as np

from fdrx_backends import HostArray

from . import numbers
from .cells import Cells
from .missing import Missing
from .records import quote, readable

#: Makes the error for a line.
Complaint = Callable[[int, str], ValueError]

_ROUNDING = 1e-12
#: Common codes for "missing" that are also logarithms of tiny p-values.
_CODES = tuple(10**digits - 1 for digits in range(2, 10))


class Growing(array):  # type: ignore[type-arg]
    """A vector that is filled a block at a time: "d" for floats, or "q" for integers."""

    @property
    def values(self) -> HostArray:
        return np.frombuffer(self, self.typecode)

    def add(self, more: HostArray) -> None:
        self.frombytes(np.asarray(more, self.typecode).tobytes())


class Values:
    """Any numbers. A row that is no test gives NaN, whatever it holds."""

    def __init__(self, name: str, missing: Missing) -> None:
        self.name, self._missing = name, missing
        self._settled: dict[str, float] = {}  # Cells that come again and again, such as NA and 1.
        self._values = Growing("d")

    @property
    def values(self) -> HostArray:
        return self._values.values

    def read(
        self, cells: Cells, lines: Sequence[int], tests: HostArray, complain: Complaint
    ) -> None:
        """A fast parser does the bulk, and what it may misread is read again."""
        values = np.where(tests, cells.floats(), np.nan)
        unsure = np.flatnonzero(
            tests & (~self._is_plain(values) | np.isin(values, self._missing.floats))
        )
        for i, cell in zip(unsure.tolist(), cells.at(unsure), strict=True):
            if cell not in self._settled and cell in self._missing:
                self._settled[cell] = math.nan
            if cell in self._settled:
                values[i] = self._settled[cell]
                continue
            try:
                values[i] = self._read_one(cell, len(self._values) + i)
            except ValueError as error:
                raise complain(lines[i], f"{quote(cell)} in column {self.name!r} {error}") from None
        self._values.add(values)

    def _is_plain(self, values: HostArray) -> HostArray:
        return np.isfinite(values)

    def _read_one(self, cell: str, index: int) -> float:
        if parsed := numbers.parse(cell):
            return parsed[0]
        raise no_number(cell)


class PValues(Values):
    """p-values, or their logarithms."""

    def __init__(self, name: str, scale: str, missing: Missing) -> None:
        super().__init__(name, missing)
        self.scale = numbers.SCALES[scale]
        #: How many cells gave only a bound.
        self.bounds = 0
        self._tiny: dict[int, float] = {}  # The logarithms of those too small for a float, by row.

    def as_p(self) -> tuple[HostArray, bool]:
        """The p-values; or their natural logarithms, if any is too small for a float."""
        values, factor = self.values, self.scale.factor
        if factor:
            logs = values * factor
            if np.any((logs < math.log(numbers.TINY)) & np.isfinite(logs)):
                return logs, True
            return np.exp(values) if factor == 1 else 10.0 ** (values * np.sign(factor)), False
        if not self._tiny:
            return values, False
        with np.errstate(divide="ignore"):
            logs = np.log(values)
        logs[list(self._tiny)] = list(self._tiny.values())
        return logs, True

    def warn_of_codes(self) -> None:
        """Warn if a code such as 999 is more common than all the values near it together."""
        if not self.scale.factor:
            return
        sign, values = -int(np.sign(self.scale.factor)), self.values
        large = values[sign * values > 0.9 * _CODES[0]]
        for code in (sign * x for x in _CODES):
            count = np.count_nonzero(large == code)
            if 2 * count > np.count_nonzero(np.abs(large / code - 1) < 0.1):
                warnings.warn(
                    f"column {quote(self.name)} holds exactly {code} in {count:,} of its rows, "
                    "which is read as a tiny p-value. If it means 'missing', add "
                    f"--na-values={code}",
                    stacklevel=1,
                )

    def _is_plain(self, values: HostArray) -> HostArray:
        return (values > self.scale.low + numbers.TINY) & (values < self.scale.high)

    def _read_one(self, cell: str, index: int) -> float:
        scale, word = self.scale, readable(cell)
        bound = (number := numbers.without_bound(cell)) != word
        self.bounds += bound
        parsed = (numbers.parse_or_infinite if scale.factor else numbers.parse)(number)
        if not parsed:
            raise no_number(cell)
        value, log = parsed
        one = scale.low if scale.factor < 0 else scale.high
        if not scale.low <= value <= scale.high:
            if abs(value - one) <= _ROUNDING:
                return one
            span = (
                f"a value of {scale.wording}" if scale.factor else "a p-value, which lies in [0, 1]"
            )
            raise ValueError(
                f"is not {span}; if it means 'missing', add --na-values={quote(cell)}, or else "
                "check --column and --scale"
            )
        if bound and (">" in word or "≥" in word) != (scale.factor < 0):
            # For a lower bound such as ">0.9999", the only conservative reading is p = 1.
            return one
        if not scale.factor and value < numbers.TINY and log > -math.inf:
            self._tiny[index] = log
        elif value in (0, 1) and not bound:
            self._settled[cell] = value
        return value


def no_number(cell: str) -> ValueError:
    word = readable(cell)
    if word.startswith("="):
        advice = "open and save the workbook, so that its formulas have values"
    elif word.casefold().replace(".", "") == "ns":
        advice = f"if it was a test, put 1 in its place, and if not, add --na-values {quote(cell)}"
    else:
        advice = f"correct it, or if it means 'missing', add --na-values {quote(cell)}"
    return ValueError(f"is not a number; {advice}")
