"""Reading what is known of each sample: labels, strata and covariates."""

from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, primitives_of

from .._core.floats import is_foreign_array, on_host


class Column(NamedTuple):
    """A value for each sample."""

    #: The distinct values, in order.
    levels: Array
    #: Each sample's place among them.
    codes: Array
    #: Whether they are numbers, and not names, booleans or categories.
    numeric: bool

    @property
    def values(self) -> Array:
        """The numbers, or else the codes."""
        return (self.levels[self.codes] if self.numeric else self.codes).astype(np.float64)

    @property
    def indicators(self) -> Array:
        """A column of 0 and 1 for each level but the first."""
        return (self.codes[:, None] == np.arange(1, len(self.levels))).astype(np.float64)


def column(name: str, given: Any, n: int, index: Any) -> Column:
    """`given`, which has a value for each of `n` samples. `index` holds their names, or is None."""
    given = _matched(name, given, index)
    categorical = hasattr(given, "cat") or hasattr(given, "categories")
    if hasattr(given, "isna") and np.any(absent := np.asarray(given.isna())):
        raise ValueError(f"{name} has no value for sample {absent.argmax()}; leave that sample out")
    cells = np.asarray(given, object) if isinstance(given, list | tuple) else np.asarray(given)
    if cells.shape != (n,):
        raise ValueError(
            f"{name} must have one value for each of the {n} samples, but has shape {cells.shape}. "
            "If the samples are the columns of data, pass axis=0"
        )
    for i, cell in enumerate(np.ma.array(cells, mask=np.ma.getmask(given)).tolist()):
        if cell is None or cell != cell or cell in (np.inf, -np.inf):
            raise ValueError(f"{name} is {cell} for sample {i}; leave that sample out")
    cells = np.asarray(cells.tolist())
    if categorical:
        places = np.asarray(getattr(given, "cat", given).codes)
        _, first, codes = np.unique(places, return_index=True, return_inverse=True)
        return Column(cells[first], codes, False)
    return Column(*np.unique(cells, return_inverse=True), cells.dtype.kind in "iuf")


def covariate_matrix(given: Any, n: int, index: Any) -> Array:
    """Covariates as columns of numbers. Names and categories become indicators."""
    given = _matched("covariates", given, index)
    if hasattr(given, "columns"):
        parts = [given.iloc[:, j] for j in range(given.shape[1])]
    elif np.ndim(given) == 2:
        parts = np.asarray(given, object).T.tolist()
    else:
        parts = [given]
    columns = [column("each covariate", part, n, None) for part in parts]
    numbers = (x.values[:, None] if x.numeric else x.indicators for x in columns)
    return np.hstack([np.empty((n, 0)), *numbers])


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
