"""Take the numbers out of what users pass, and put results back in the same kind of container.

pandas, xarray, Polars and Arrow are never imported here: if an input is theirs, they are loaded
already.
"""

import sys
from typing import Any

import numpy as np

from fdrx_backends import Native

from .floats import are_booleans, as_floats, unmasked

_DOUBLE = np.dtype(np.float64)


class Container:
    """A bare array or a list. The subclasses carry a mask or labels."""

    def __init__(self, source: Any) -> None:
        self.source = source

    def data(self) -> Any:
        """The numbers alone."""
        return self.source

    def p_values(self, name: str = "p") -> Native:
        """The numbers as floats. Booleans are refused: they would pass for p-values of 0 and 1."""
        if type(self.source) is np.ndarray and self.source.dtype == _DOUBLE:
            return self.source
        if self.holds_booleans():
            raise TypeError(
                f"{name} must hold real numbers, not bool: pass {name}-values, not decisions"
            )
        return as_floats(name, self.data())

    def holds_booleans(self) -> bool:
        """Whether any of the values is a boolean."""
        return are_booleans(self.source)

    def axis(self, axis: Any) -> Any:
        """The position of an axis that may be given by name."""
        return axis

    def align(self, name: str, option: Any, axes: tuple[int, ...], per_test: bool) -> Any:
        """An option's numbers, matched to the source by label if both have labels."""
        return container_of(option).data()

    def along(self, groups: Any, axes: tuple[int, ...]) -> Any:
        """Labels for the tests on these axes, in the source's order if both have an index."""
        return groups

    def for_labels(self, name: str, labels: Native) -> Any:
        """The numbers, in the order of `labels` if they have an index."""
        return self.data()

    def per_group(self, result: Native, axes: tuple[int, ...], labels: Native) -> Any:
        """Wrap a result that has a value for each group, on its last axis."""
        return result

    def index(self, axis: int) -> Any:
        """The labels along an axis as a pandas Index, or None."""
        return None

    def names(self) -> list[Any]:
        """The names of the axes, if they can have any."""
        return []

    def columns(self) -> list[Any] | None:
        """The columns of a table, each in its own library."""
        return None

    def per_vector(self, result: Native, axes: tuple[int, ...], **last: Any) -> Any:
        """Wrap a result that has a vector for each family. `last` names its length or labels."""
        return result

    def with_items(self, result: Native, name: str) -> Any:
        """Wrap a result that has the shape of the source, and one more axis."""
        return result

    def extended(self, result: Native, axis: int, labels: list[str]) -> Any:
        """Wrap a result that is longer than the source along an axis, by these labels."""
        return result

    def per_test(self, result: Native) -> Any:
        """Wrap a result that has the shape of the source."""
        return result

    def per_family(self, result: Native, axes: tuple[int, ...]) -> Any:
        """Wrap a result that has one value for each family."""
        return result[()] if type(result) is np.ndarray else result


class _Masked(Container):
    def data(self) -> Native:
        return unmasked(self.source)

    def per_test(self, result: Native) -> Any:
        if result.dtype == bool:
            return result
        return np.ma.masked_array(result, np.ma.getmaskarray(self.source).copy())


class _Pandas(Container):
    def _dtypes(self) -> list[Any]:
        return list(self.source.dtypes) if self.source.ndim == 2 else [self.source.dtype]

    def data(self) -> Native:
        pandas, dtypes = sys.modules["pandas"], self._dtypes()
        if any(dtype.kind not in "fiub" for dtype in dtypes):
            cells = self.source.to_numpy(dtype=object)
            return np.where(pandas.isna(cells), np.nan, cells)
        # A sparse column's type of values is its `subtype`.
        dtypes = [getattr(dtype, "subtype", dtype) for dtype in dtypes]
        single = dtypes and all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in dtypes)
        return self.source.to_numpy(np.float32 if single else np.float64, na_value=np.nan)

    def holds_booleans(self) -> bool:
        kinds = {dtype.kind for dtype in self._dtypes()}
        return "b" in kinds or ("O" in kinds and are_booleans(self.source.to_numpy(dtype=object)))

    def axis(self, axis: Any) -> Any:
        return {"index": 0, "columns": 1}.get(axis, axis)

    def index(self, axis: int) -> Any:
        return self.source.axes[axis]

    def names(self) -> list[Any]:
        return [axis.name for axis in self.source.axes]

    def columns(self) -> list[Any] | None:
        return [column for _, column in self.source.items()] if self.source.ndim == 2 else None

    def align(self, name: str, option: Any, axes: tuple[int, ...], per_test: bool) -> Any:
        if isinstance(container_of(option), _Pandas):
            wanted, axis = self.source.axes, axes[0]
            if len(axes) == 1 and option.ndim < len(wanted):
                wanted = [wanted[axis if per_test else 1 - axis]]
            elif not per_test:
                wanted = option.axes
            for position, (own, labels) in enumerate(zip(option.axes, wanted, strict=False)):
                if not own.equals(labels):
                    _check_match(name, own, labels)
                    option = option.reindex(labels) if position == 0 else option[labels]
        return super().align(name, option, axes, per_test)

    def with_items(self, result: Native, name: str) -> Any:
        if self.source.ndim > 1:
            return result
        return sys.modules["pandas"].DataFrame(result, self.source.index)

    def extended(self, result: Native, axis: int, labels: list[str]) -> Any:
        axes = list(self.source.axes)
        axes[axis] = sys.modules["pandas"].Index([*axes[axis], *labels], tupleize_cols=False)
        return type(self.source)(result, *axes)

    def per_test(self, result: Native) -> Any:
        pandas, source = sys.modules["pandas"], self.source
        if source.ndim == 1:
            labelled = pandas.Series(result, source.index, name=source.name)
        else:
            labelled = pandas.DataFrame(result, source.index, source.columns)
        nullable = any(getattr(dtype, "na_value", None) is pandas.NA for dtype in self._dtypes())
        if nullable and result.dtype != bool:
            return labelled.astype(f"Float{8 * result.itemsize}")
        return labelled

    def per_family(self, result: Native, axes: tuple[int, ...]) -> Any:
        if self.source.ndim > len(axes):
            labels = self.source.axes[1 - axes[0]]
            if result.shape == labels.shape:
                return sys.modules["pandas"].Series(result, labels)
        return super().per_family(result, axes)

    def along(self, groups: Any, axes: tuple[int, ...]) -> Any:
        if len(axes) == 1:
            return _in_order("groups", groups, self.index(axes[0]))
        return groups.reindex_like(self.source) if hasattr(groups, "columns") else groups

    def for_labels(self, name: str, labels: Native) -> Any:
        index = sys.modules["pandas"].Index(labels)
        return _Pandas(_in_order(name, self.source, index)).data()

    def per_group(self, result: Native, axes: tuple[int, ...], labels: Native) -> Any:
        pandas = sys.modules["pandas"]
        index = pandas.Index(labels).infer_objects()
        if result.ndim == 1:
            return pandas.Series(result, index)
        return pandas.DataFrame(result, self.source.axes[1 - axes[0]], index)


def _check_match(name: str, own: Any, wanted: Any) -> None:
    if not own.is_unique or not wanted.isin(own).all():
        raise ValueError(f"the labels of {name} do not match those of p")


def _in_order(name: str, values: Any, index: Any) -> Any:
    """A Series in the order of `index`, or anything else as it is."""
    if index is None or not isinstance(container_of(values), _Pandas) or values.index.equals(index):
        return values
    _check_match(name, values.index, index)
    return values.reindex(index)


class _Xarray(Container):
    def data(self) -> Native:
        return self.source.data

    def holds_booleans(self) -> bool:
        return are_booleans(self.data())

    def axis(self, axis: Any) -> Any:
        return self.source.get_axis_num(axis) if isinstance(axis, str) else axis

    def index(self, axis: int) -> Any:
        return self.source.indexes.get(self.source.dims[axis])

    def names(self) -> list[Any]:
        return list(self.source.dims)

    def per_vector(self, result: Native, axes: tuple[int, ...], **last: Any) -> Any:
        like = self._families(axes).expand_dims(last, axis=-1)
        return like.copy(deep=False, data=result).drop_attrs(deep=False)

    def _families(self, axes: tuple[int, ...]) -> Any:
        """A DataArray with the dimensions and coordinates of the batch."""
        return self.source.count([self.source.dims[axis] for axis in axes])

    def align(self, name: str, option: Any, axes: tuple[int, ...], per_test: bool) -> Any:
        if isinstance(container_of(option), _Xarray):
            option = _spread(name, option, self.source if per_test else self._families(axes))
        return super().align(name, option, axes, per_test)

    def along(self, groups: Any, axes: tuple[int, ...]) -> Any:
        if not isinstance(container_of(groups), _Xarray):
            return _in_order("groups", groups, self.index(axes[0]))
        others = [dim for i, dim in enumerate(self.source.dims) if i not in axes]
        return _spread("groups", groups, self.source.count(others)).to_numpy()

    def per_group(self, result: Native, axes: tuple[int, ...], labels: Native) -> Any:
        like = self._families(axes).expand_dims(group=labels, axis=-1)
        return like.copy(deep=False, data=result).drop_attrs(deep=False)

    def with_items(self, result: Native, name: str) -> Any:
        return type(self.source)(result, self.source.coords, (*self.source.dims, name))

    def extended(self, result: Native, axis: int, labels: list[str]) -> Any:
        return type(self.source)(result, self._families((axis,)).coords, self.source.dims)

    def per_test(self, result: Native) -> Any:
        return self.source.copy(deep=False, data=result).drop_attrs(deep=False).drop_encoding()

    def per_family(self, result: Native, axes: tuple[int, ...]) -> Any:
        like = self._families(axes)
        if result.shape != like.shape:
            return result
        return like.copy(deep=False, data=result).drop_attrs(deep=False)


def _spread(name: str, option: Any, like: Any) -> Any:
    """A DataArray with the dimensions of `like`, and its order of labels."""
    shared = {dim: like[dim] for dim in option.indexes if dim in like.indexes}
    try:
        if any(not option[dim].equals(labels) for dim, labels in shared.items()):
            option = option.sel(shared)
    except KeyError:
        raise ValueError(f"the labels of {name} do not match those of p") from None
    return option.broadcast_like(like).transpose(..., *like.dims)


class _Columns(Container):
    """A column or a table of Polars or Arrow. A null is a missing value, and stays a null."""

    def __init__(self, source: Any, columns: list[Any] | None) -> None:
        super().__init__(source)
        self._is_table, self._columns = columns is not None, columns or [source]

    def data(self) -> Native:
        columns = [np.asarray(column) for column in self._columns]
        return np.stack(columns, axis=-1) if self._is_table else columns[0]

    def columns(self) -> list[Any] | None:
        return self._columns if self._is_table else None

    def holds_booleans(self) -> bool:
        return any(are_booleans(np.asarray(column)) for column in self._columns)

    def per_test(self, result: Native) -> Any:
        columns = [
            self._column(values, np.asarray(like.is_null()) & (result.dtype != bool), like)
            for values, like in zip(np.atleast_2d(result.T), self._columns, strict=True)
        ]
        return self._table(columns) if self._is_table else columns[0]

    def _column(self, values: Native, null: Native, like: Any) -> Any:
        if hasattr(like, "scatter"):
            return type(like)(like.name, values).scatter(np.flatnonzero(null), None)
        arrow = sys.modules["pyarrow"]
        column = arrow.array(values, mask=null)
        return arrow.chunked_array([column]) if hasattr(like, "chunks") else column

    def _table(self, columns: list[Any]) -> Any:
        if hasattr(self.source, "column_names"):
            return self.source.from_arrays(columns, self.source.column_names)
        return type(self.source)(columns)


def container_of(source: Any) -> Container:
    """The right wrapper for what the user passed."""
    if type(source) is np.ndarray:
        return Container(source)
    if (
        isinstance(source, list | tuple)
        and source
        and isinstance(source[0], np.ndarray)
        and any(map(np.ma.isMA, source))
    ):
        return _Masked(np.ma.stack(source))
    if isinstance(source, np.ma.MaskedArray):
        return _Masked(source)
    if (pandas := sys.modules.get("pandas")) and isinstance(
        source, pandas.Series | pandas.DataFrame
    ):
        return _Pandas(source)
    if (xarray := sys.modules.get("xarray")) and isinstance(source, xarray.DataArray):
        return _Xarray(source)
    if (polars := sys.modules.get("polars")) and isinstance(
        source, polars.Series | polars.DataFrame
    ):
        return _Columns(source, source.get_columns() if hasattr(source, "columns") else None)
    if (arrow := sys.modules.get("pyarrow")) and isinstance(
        source, arrow.Array | arrow.ChunkedArray | arrow.Table | arrow.RecordBatch
    ):
        return _Columns(source, getattr(source, "columns", None))
    return Container(source)
