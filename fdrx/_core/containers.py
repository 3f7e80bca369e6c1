"""Take the numbers out of what users pass, and put results back in the same kind of container.

pandas and xarray are never imported here: if an input is theirs, they are loaded already.
"""

import sys
from contextlib import suppress
from typing import Any

import array_api_compat as compat
import numpy as np

from fdrx_backends import Array, primitives_of


class Container:
    """A bare array or a list. The subclasses carry a mask or labels."""

    def __init__(self, source: Any) -> None:
        self.source = source

    def data(self) -> Any:
        """The numbers alone."""
        return self.source

    def p_values(self) -> Array:
        """The numbers as floats. Booleans are refused: they would pass for p-values of 0 and 1."""
        if self._holds_booleans():
            raise TypeError("p must hold real numbers, not bool: pass p-values, not decisions")
        return as_floats("p", self.data())

    def _holds_booleans(self) -> bool:
        return _are_booleans(self.source)

    def axis(self, axis: Any) -> Any:
        """The position of an axis that may be given by name."""
        return axis

    def align(self, name: str, option: Any, axis: int | None, per_test: bool) -> Any:
        """An option's numbers, matched to the source by label if both have labels."""
        return container_of(option).data()

    def index(self, axis: int) -> Any:
        """The labels along an axis as a pandas Index, or None."""
        return None

    def per_test(self, result: Array) -> Any:
        """Dress a result that has the shape of the source."""
        return result

    def per_family(self, result: Array, axis: int | None) -> Any:
        """Dress a result that has one value for each family."""
        return result[()] if type(result) is np.ndarray else result


class _Masked(Container):
    def data(self) -> Array:
        return np.where(np.ma.getmaskarray(self.source), np.nan, self.source.data)

    def per_test(self, result: Array) -> Any:
        if result.dtype == bool:
            return result
        return np.ma.masked_array(result, np.ma.getmaskarray(self.source).copy())


class _Pandas(Container):
    def _dtypes(self) -> list[Any]:
        return list(self.source.dtypes) if self.source.ndim == 2 else [self.source.dtype]

    def data(self) -> Array:
        pandas, dtypes = sys.modules["pandas"], self._dtypes()
        if any(dtype.kind not in "fiub" for dtype in dtypes):
            cells = self.source.to_numpy(dtype=object)
            return np.where(pandas.isna(cells), np.nan, cells)
        dtypes = [getattr(dtype, "subtype", dtype) for dtype in dtypes]  # Of a sparse column.
        single = dtypes and all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in dtypes)
        return self.source.to_numpy(np.float32 if single else np.float64, na_value=np.nan)

    def _holds_booleans(self) -> bool:
        kinds = {dtype.kind for dtype in self._dtypes()}
        return "b" in kinds or ("O" in kinds and _are_booleans(self.source.to_numpy(dtype=object)))

    def axis(self, axis: Any) -> Any:
        return {"index": 0, "columns": 1}.get(axis, axis)

    def index(self, axis: int) -> Any:
        return self.source.axes[axis]

    def align(self, name: str, option: Any, axis: int | None, per_test: bool) -> Any:
        if isinstance(container_of(option), _Pandas):
            wanted = self.source.axes
            if axis is not None and option.ndim < len(wanted):
                wanted = [wanted[axis if per_test else 1 - axis]]
            elif not per_test:
                wanted = option.axes
            for position, (own, labels) in enumerate(zip(option.axes, wanted, strict=False)):
                if not own.equals(labels):
                    if not own.is_unique or not labels.isin(own).all():
                        raise ValueError(f"the labels of {name} do not match those of p")
                    option = option.reindex(labels) if position == 0 else option[labels]
        return super().align(name, option, axis, per_test)

    def per_test(self, result: Array) -> Any:
        pandas, source = sys.modules["pandas"], self.source
        if source.ndim == 1:
            labelled = pandas.Series(result, source.index, name=source.name)
        else:
            labelled = pandas.DataFrame(result, source.index, source.columns)
        nullable = any(getattr(dtype, "na_value", None) is pandas.NA for dtype in self._dtypes())
        if nullable and result.dtype != bool:
            return labelled.astype(f"Float{8 * result.itemsize}")
        return labelled

    def per_family(self, result: Array, axis: int | None) -> Any:
        if self.source.ndim == 2 and axis is not None:
            labels = self.source.axes[1 - axis]
            if result.shape == labels.shape:
                return sys.modules["pandas"].Series(result, labels)
        return super().per_family(result, axis)


class _Xarray(Container):
    def data(self) -> Array:
        return self.source.data

    def _holds_booleans(self) -> bool:
        return _are_booleans(self.data())

    def axis(self, axis: Any) -> Any:
        return self.source.get_axis_num(axis) if isinstance(axis, str) else axis

    def index(self, axis: int) -> Any:
        return self.source.indexes.get(self.source.dims[axis])

    def _families(self, axis: int | None) -> Any:
        """A DataArray with the dimensions and coordinates of the batch."""
        tests = self.source.dims if axis is None else [self.source.dims[axis]]
        return self.source.count(tests)

    def align(self, name: str, option: Any, axis: int | None, per_test: bool) -> Any:
        if isinstance(container_of(option), _Xarray):
            like = self.source if per_test else self._families(axis)
            shared = {dim: like[dim] for dim in option.indexes if dim in like.indexes}
            try:
                if any(not option[dim].equals(labels) for dim, labels in shared.items()):
                    option = option.sel(shared)
            except KeyError:
                raise ValueError(f"the labels of {name} do not match those of p") from None
            option = option.broadcast_like(like).transpose(..., *like.dims)
        return super().align(name, option, axis, per_test)

    def per_test(self, result: Array) -> Any:
        return self.source.copy(deep=False, data=result).drop_attrs(deep=False).drop_encoding()

    def per_family(self, result: Array, axis: int | None) -> Any:
        like = self._families(axis)
        if result.shape != like.shape:
            return result
        return like.copy(deep=False, data=result).drop_attrs(deep=False)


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
    return Container(source)


def _are_booleans(values: Any) -> bool:
    """Whether a list or a NumPy array has any. Among NaN or None, they would be cast to floats."""
    if isinstance(values, list | tuple):
        kinds = set(map(type, values))
        nested = any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds)
        return bool(kinds & {bool, np.bool_}) or (nested and any(map(_are_booleans, values)))
    if not isinstance(values, np.ndarray):
        return False
    kind = values.dtype.kind
    return kind == "b" or (kind == "O" and _are_booleans(values.ravel().tolist()))


def is_foreign_array(x: Any) -> bool:
    """Whether `x` is an array of a library other than NumPy."""
    return not isinstance(x, np.ndarray | np.generic | float) and compat.is_array_api_obj(x)


def as_floats(name: str, data: Any) -> Array:
    """`data` as an array of float32 or float64, in its own library if it has one."""
    if type(data) is np.ndarray and data.dtype == np.float64:
        return data
    if not is_foreign_array(data):
        return _host_floats(name, data)
    ops = primitives_of(data)
    xp = ops.xp
    if data.dtype in (xp.float32, xp.float64):
        return data
    if _is_narrow_float(data.dtype) or xp.isdtype(data.dtype, "real floating"):
        dtype = xp.float32
    elif xp.isdtype(data.dtype, "integral"):
        dtype = ops.default_dtype("real floating", data)
    else:
        raise TypeError(f"{name} must hold real numbers, not {data.dtype}")
    with ops.scope(data):
        return xp.astype(data, dtype)


def on_host(data: Any) -> Any:
    """An array of any library as NumPy's, and anything else as it is."""
    if not is_foreign_array(data):
        return data
    ops = primitives_of(data)
    with ops.scope(data):
        narrow = ops.xp.isdtype(data.dtype, "real floating") and ops.xp.finfo(data.dtype).bits < 32
        return ops.to_numpy(as_floats("", data) if narrow else data)


def as_array(name: str, data: Any) -> Array:
    """`data` as an array of whatever it holds, in its own library if it has one."""
    if is_foreign_array(data):
        return data
    array = np.asarray(data)
    if array.dtype.kind == "O":
        with suppress(TypeError):  # Numbers among None.
            return as_floats(name, array)
    return array


def _is_narrow_float(dtype: Any) -> bool:
    """Whether it is bfloat16 or its like from ml_dtypes, which NumPy does not count as floats."""
    return isinstance(dtype, np.dtype) and dtype.name.startswith(("bfloat", "float8_"))


def _host_floats(name: str, data: Any) -> Array:
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(data):
        raise TypeError(
            f"{name} is a scipy.sparse {type(data).__name__}, whose empty cells could be zeros or "
            "untested. Pass .toarray() if they are zeros, or else a dense array with NaN in them"
        )
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"the rows of {name} differ in length; pad them with NaN") from error
    if _is_narrow_float(array.dtype):
        return array.astype(np.float32)
    if array.dtype.kind == "O":
        for cell in array.flat:
            if isinstance(cell, str | bytes) or not (cell is None or hasattr(cell, "__float__")):
                raise TypeError(f"{name} must hold real numbers, not {cell!r}")
    elif array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    single = array.dtype.kind == "f" and array.itemsize <= 4
    return array.astype(np.float32 if single else np.float64, copy=False)
