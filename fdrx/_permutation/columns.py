"""Reading what is known of each sample: labels, strata and covariates."""

from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import HostArray, primitives_of

from .._inputs import settings
from .._inputs.containers import container_of
from .._inputs.floats import is_foreign_array, on_host

_FEW_LEVELS = 10


class Column(NamedTuple):
    """A value for each sample."""

    #: The distinct values, in order.
    levels: HostArray
    #: Each sample's place among them.
    codes: HostArray
    #: Whether they are numbers, and not names, booleans or categories.
    numeric: bool

    @property
    def values(self) -> HostArray:
        """The numbers, or else the codes."""
        return (self.levels[self.codes] if self.numeric else self.codes).astype(np.float64)

    @property
    def may_be_codes(self) -> bool:
        """Whether they are repeated whole numbers, three or more, that could stand for groups."""
        k = len(self.levels)
        if not self.numeric or k < 3 or 2 * k > len(self.codes) or np.any(self.levels % 1):
            return False
        return k <= _FEW_LEVELS or bool(self.levels[0] in (0, 1) and self.levels[-1] <= k)

    @property
    def indicators(self) -> HostArray:
        """A column of 0 and 1 for each level but the first."""
        return np.asarray(self.codes[:, None] == np.arange(1, len(self.levels)), np.float64)


def column(name: str, given: Any, n: int, index: Any) -> Column:
    """`given`, which has a value for each of `n` samples. `index` holds their names, or is None."""
    source = given = _matched(name, given, index)
    if container_of(given).columns() is None and hasattr(given, "null_count"):  # Polars or Arrow.
        given = given.to_pylist() if hasattr(given, "to_pylist") else given.to_list()
    if hasattr(given, "isna") and np.any(absent := np.asarray(given.isna())):
        raise ValueError(f"{name} has no value for sample {absent.argmax()}; leave that sample out")
    cells = np.asarray(given, object) if isinstance(given, list | tuple) else np.asarray(given)
    if cells.shape != (n,):
        raise ValueError(
            f"{name} must have one value for each of the {n} samples, but has shape {cells.shape}. "
            "If the samples are the columns of data, pass axis=0, or give sample_axis"
        )
    is_plain = cells.dtype.kind in "biuf" and not np.ma.isMA(given) and np.isfinite(cells).all()
    doubtful = [] if is_plain else np.ma.array(cells, mask=np.ma.getmask(given)).tolist()
    for i, cell in enumerate(doubtful):
        if cell is None or cell != cell or cell in (np.inf, -np.inf):
            raise ValueError(f"{name} is {cell} for sample {i}; leave that sample out")
    cells = np.asarray(cells.tolist())
    if (places := _category_places(source, cells)) is not None:
        _, first, codes = np.unique(places, return_index=True, return_inverse=True)
        return Column(cells[first], codes, False)
    return Column(*np.unique(cells, return_inverse=True), cells.dtype.kind in "iuf")


def _category_places(given: Any, cells: HostArray) -> HostArray | None:
    """For a categorical column, something that sorts in the order of its categories."""
    if hasattr(given, "to_physical"):  # In Polars, any other categories are text, and sort as that.
        return np.asarray(given.to_physical()) if type(given.dtype).__name__ == "Enum" else None
    if hasattr(kind := getattr(given, "type", None), "index_type"):  # Arrow's dictionary.
        whole = given.combine_chunks() if hasattr(given, "chunks") else given
        return np.asarray(whole.indices) if kind.ordered else cells  # type: ignore[union-attr]
    categorical = getattr(given, "cat", given)
    return np.asarray(categorical.codes) if hasattr(categorical, "categories") else None


def covariate_columns(given: Any, n: int, index: Any, dimension: Any) -> dict[str, Column]:
    """Each covariate, by the words for it in a message. `dimension` names the samples' axis."""
    if dimension in getattr(given, "dims", ()):
        given = given.transpose(dimension, ...)
    given = _matched("covariates", given, index)
    if (parts := container_of(given).columns()) is not None:
        names = [f"covariate {x!r}" for x in getattr(given, "column_names", given.columns)]
    elif np.ndim(given) == 2:
        parts = np.asarray(given, object).T.tolist()
        names = [f"covariate {j}" for j in range(len(parts))]
    else:
        names, parts = ["the covariate"], [given]
    pairs = ((name, column(name, part, n, None)) for name, part in zip(names, parts, strict=True))
    return settings.numbered(pairs)


def _matched(name: str, given: Any, index: Any) -> Any:
    """On the host, and in the order of `index` if both have labels."""
    if hasattr(given, "indexes"):  # A DataArray.
        given = given.to_pandas() if given.indexes else given.data
    if is_foreign_array(given) and not primitives_of(given).is_concrete(given):
        raise TypeError(
            f"{name} decides the design, so it cannot be traced or lazy; close over it, as in "
            "jax.jit(lambda data: fdrx.permutation_test(data, labels, seed=0))"
        )
    if index is None or not hasattr(given, "reindex") or given.index.equals(index):
        return on_host(given)
    if not given.index.is_unique or not index.isin(given.index).all():
        raise ValueError(
            f"the index of {name} does not match the samples of data. If the samples are the "
            "columns of data, pass axis=0; to match by position, pass .to_numpy()"
        )
    return given.reindex(index)
