"""The cells that mean "missing"."""

import re
from collections.abc import Iterable

from . import numbers
from .records import readable

_USUAL = ("", ".", "na", "nan", "-nan", "n/a", "#n/a", "#n/a n/a", "<na>", "null", "#na")
_BETWEEN_ITEMS = re.compile(r"(?<!\d),|,(?!\d)")


class Missing:
    """The usual words and the user's, in any letter case. A number counts in any notation."""

    def __init__(self, extra: Iterable[str] = ()) -> None:
        given = [word for item in extra for word in (item, *_BETWEEN_ITEMS.split(item))]
        self.words = {readable(word).casefold() for word in (*_USUAL, *given)}
        self._codes = {code for code in map(_code, given) if code}
        #: The floats that a missing cell may be read as.
        self.floats = [value for value, _ in self._codes]

    def __contains__(self, cell: str) -> bool:
        if readable(cell).casefold() in self.words:
            return True
        return bool(self._codes) and _code(cell) in self._codes


def _code(cell: str) -> tuple[float, float] | None:
    """A cell's number; with its logarithm if it reads as 0, since 1e-400 is not 0."""
    if parsed := numbers.parse_or_infinite(cell):
        value, log = parsed
        return value, 0 if value else log
    return None
