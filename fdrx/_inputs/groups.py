"""A family for each label of a long column.

Groups of like size share a batch, in which NaN pads the shorter ones. So there is a batch for each
power of two, however many groups there are, and padding at most doubles the values.
"""

from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import HostArray, primitives_of

from .floats import is_foreign_array, on_host


class Groups(NamedTuple):
    #: The distinct labels, in order.
    labels: HostArray
    #: The shape of each batch.
    batches: tuple[tuple[int, int], ...]
    #: `family` and `size` for each row of the batches, and `test` for each of their cells; then
    #: `row` for each group and `cell` for each test, which lead back.
    maps: dict[str, HostArray]


def groups_of(given: Any, shape: tuple[int, ...]) -> Groups:
    """The groups that `given` names, for tests that have this shape."""
    labels, codes = _numbered(given, shape)
    sizes, n = np.bincount(codes, minlength=len(labels)), codes.size
    # A stable argsort of the codes, done as a quicker plain sort of (code, position).
    order = np.sort(codes << 32 | np.arange(n)) & 0xFFFFFFFF
    classes = np.frexp(sizes - 1)[1]
    family = np.argsort(classes.astype(np.int8), kind="stable")
    starts, size, batches = (np.cumsum(sizes) - sizes)[family], sizes[family], []
    for rows in np.split(size, np.flatnonzero(np.diff(classes[family])) + 1):
        batches.append((len(rows), int(rows.max(initial=1))))
    widths = np.repeat(*np.transpose(batches)[::-1])
    shift, row = np.empty((2, len(labels)), np.int64)
    shift[family], row[family] = np.cumsum(widths) - widths - starts, np.arange(len(labels))
    cell, test = np.empty(n, np.int64), np.zeros(widths.sum(), np.int64)
    places = np.arange(n) + np.repeat(shift, sizes)
    cell[order], test[places] = places, order
    maps = {"family": family, "size": size, "test": test, "row": row, "cell": cell}
    return Groups(labels, tuple(batches), maps)


def _numbered(given: Any, shape: tuple[int, ...]) -> tuple[HostArray, HostArray]:
    """The distinct labels in order, and each test's place among them."""
    if is_foreign_array(given) and not primitives_of(given).is_concrete(given):
        raise TypeError("groups decide the shape of the result, so they cannot be traced or lazy")
    if (categorical := getattr(given, "array", given)) is not None and hasattr(
        categorical, "codes"
    ):
        _refuse(categorical.codes < 0)
        used, codes = _numbered(categorical.codes, shape)
        return np.asarray(categorical.categories)[used], codes
    if hasattr(given, "isna"):
        _refuse(np.asarray(given.isna()))
    cells = (
        np.asarray(given, object) if isinstance(given, list | tuple) else np.asarray(on_host(given))
    )
    if cells.shape != shape:
        raise ValueError(
            f"groups must have a label for each test, shape {shape}, not {cells.shape}"
        )
    _refuse(np.ma.getmaskarray(given) if np.ma.isMA(given) else np.False_)
    cells = cells.ravel()
    if cells.dtype.kind in "OUS":
        return _by_hashing(cells.tolist())
    _refuse(cells != cells)
    if cells.dtype.kind in "iu" and cells.size and 0 <= cells.min() <= cells.max() < 4 * cells.size:
        seen = np.bincount(cells.astype(np.int64, copy=False)) > 0
        return np.flatnonzero(seen), (np.cumsum(seen) - 1)[cells]
    labels, codes = np.unique(cells, return_inverse=True)
    return labels, codes


def _by_hashing(cells: list[Any]) -> tuple[HostArray, HostArray]:
    distinct = set(cells)
    if any(x is None or x != x for x in distinct):
        _refuse(np.array([x is None or x != x for x in cells]))
    try:
        places = {label: i for i, label in enumerate(sorted(distinct))}
    except TypeError as error:
        raise TypeError(f"the labels of groups must be of one kind ({error})") from None
    codes = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
    return np.fromiter(places, object, len(places)), codes


def _refuse(missing: HostArray | np.bool) -> None:
    if missing.any():
        raise ValueError(f"groups has no label at position {missing.argmax()}; give it one")
