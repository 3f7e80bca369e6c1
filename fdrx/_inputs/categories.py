"""Side data that holds categories, as numbers."""

from typing import Any

import numpy as np

from fdrx_backends import HostArray

from .containers import container_of
from .floats import is_foreign_array

#: So many categories need not be repeated. More, if most are not, are names or numbers as text.
_FEW = 20


def categories_in(name: str, given: Any, most: int) -> list[Any] | None:
    """The distinct values of `given` in order, or None if it holds numbers."""
    cells = container_of(given).data()
    if is_foreign_array(cells) or (array := np.asarray(cells)).dtype.kind not in "OUST":
        return None
    distinct = {x for x in array.ravel().tolist() if not _is_missing(x)}
    others = [x for x in distinct if isinstance(x, str | bytes) or not hasattr(x, "__float__")]
    if not others:
        return None
    if len(others) < len(distinct):
        raise TypeError(f"{name} holds both numbers and {min(others, key=str)!r}; give one kind")
    if len(distinct) > min(most, max(_FEW, array.size // 2)):
        raise ValueError(
            f"{name} has {len(distinct)} categories, too many to learn from. Merge the rare ones; "
            "or if they are numbers in text, convert them"
        )
    return sorted(distinct)


def codes(categories: list[Any], name: str, cells: Any) -> HostArray:
    """Each cell's place among the categories, or NaN."""
    array, places = np.asarray(cells), {x: float(i) for i, x in enumerate(categories)}
    found = [np.nan if _is_missing(x) else places[x] for x in array.ravel().tolist()]
    return np.reshape(found, array.shape)


def _is_missing(x: Any) -> bool:
    """None, NaN, or pandas's NA, whose comparisons give NA."""
    same = x == x
    return x is None or not (isinstance(same, bool | np.bool_) and same)
