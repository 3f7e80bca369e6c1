"""Bare arrays and lists, of any library, as floats."""

import sys
from contextlib import suppress
from typing import Any

import array_api_compat as compat
import numpy as np

from fdrx_backends import Native, primitives_of


def are_booleans(values: Any) -> bool:
    """Whether a list or an array has any. Among NaN or None, they would be cast to floats."""
    if isinstance(values, np.ndarray):
        kind = values.dtype.kind
        return kind == "b" or (kind == "O" and are_booleans(values.ravel().tolist()))
    if isinstance(values, list | tuple):
        kinds = set(map(type, values))
        nested = any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds)
        return bool(kinds & {bool, np.bool_}) or (nested and any(map(are_booleans, values)))
    return is_foreign_array(values) and bool(values.dtype == primitives_of(values).xp.bool)


def is_foreign_array(x: Any) -> bool:
    """Whether `x` is an array of a library other than NumPy."""
    return not isinstance(x, np.ndarray | np.generic | float) and compat.is_array_api_obj(x)


def as_floats(name: str, data: Any) -> Native:
    """`data` as an array of float32 or float64, in its own library if it has one."""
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
    return ops.apply(xp.astype, data, dtype)


def unmasked(data: Any) -> Any:
    """A masked array with NaN under its mask, and anything else as it is."""
    if not (hasattr(data, "filled") and np.ma.isMA(data)):
        return data
    cells = data.data.astype(object) if data.dtype.kind in "US" else data.data
    return np.where(np.ma.getmaskarray(data), np.nan, cells)


def on_host(data: Any) -> Any:
    """An array of any library as NumPy's, and anything else as it is."""
    if not is_foreign_array(data):
        return data
    ops = primitives_of(data)
    with ops.scope(data):
        narrow = ops.xp.isdtype(data.dtype, "real floating") and ops.xp.finfo(data.dtype).bits < 32
        return ops.to_numpy(as_floats("", data) if narrow else data)


def as_array(name: str, data: Any) -> Native:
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


def _host_floats(name: str, data: Any) -> Native:
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(data):
        raise TypeError(
            f"{name} is a scipy.sparse {type(data).__name__}, whose empty cells could be zeros or "
            "untested. Pass .toarray() if they are zeros, or else a dense array with NaN in them"
        )
    try:
        array = np.asarray(unmasked(data))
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
