"""Loading the compiled kernels. kernels/binding.hpp checks the arguments of every call."""

import ctypes
import os
from collections.abc import Callable
from pathlib import Path

from .stamp import FAILURE, LIBRARIES, SOURCES, file_name, stamp_of

# In the order of `Python` in binding.hpp. The types of errors follow.
_PYTHON = (
    "PyTuple_GetItem", "PyObject_GetBuffer", "PyBuffer_Release", "PyFloat_AsDouble",
    "PyLong_AsLongLong", "PyLong_FromLongLong", "PyErr_Occurred", "PyErr_Format",
    "PyEval_SaveThread", "PyEval_RestoreThread",
)  # fmt: skip


class _Definition(ctypes.Structure):
    """Python's `PyMethodDef`. A built-in function is called in half the time that ctypes takes."""

    _fields_ = (
        ("name", ctypes.c_char_p), ("function", ctypes.c_void_p), ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )  # fmt: skip


_TAKES_A_TUPLE = 1  # METH_VARARGS
_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_Definition), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


class Kernels:
    """The kernels for one instruction set, each an attribute. They release the GIL."""

    def __init__(self, instruction_set: str, folder: Path = LIBRARIES) -> None:
        self.instruction_set = instruction_set
        path = folder / file_name(instruction_set)
        try:
            self._library = library = ctypes.PyDLL(str(path))
        except OSError as error:  # Windows does not always say which file.
            raise OSError(f"{path.name} cannot be loaded: {error}") from error
        library.fdrx_stamp.restype = library.fdrx_instruction_sets.restype = ctypes.c_char_p
        is_editable = (SOURCES / "kernels.cpp").exists()  # A wheel has no sources.
        if is_editable and library.fdrx_stamp().decode() != stamp_of(SOURCES):
            raise OSError("their sources have changed since they were built; install fdrx again")
        table = [ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value for name in _PYTHON]
        table += map(id, (TypeError, ValueError, IndexError))
        library.fdrx_connect((ctypes.c_void_p * len(table))(*table))

    def instruction_sets(self) -> list[str]:
        """Those that this processor can run, from the best down."""
        names: str = self._library.fdrx_instruction_sets().decode()
        return names.split()

    def __getattr__(self, name: str) -> Callable[..., int]:
        address = ctypes.cast(self._library[f"fdrx_{name}"], ctypes.c_void_p)
        definition = _Definition(name.encode(), address, _TAKES_A_TUPLE)
        # The function keeps its definition alive, as its `self`.
        kernel: Callable[..., int] = _new_function(definition, definition, None)
        setattr(self, name, kernel)
        return kernel


def best_kernels(folder: Path = LIBRARIES) -> Kernels:
    """The fastest that this processor can run, or those that FDRX_INSTRUCTION_SET names.

    Raises OSError with the reason if there are none.
    """
    if (folder / FAILURE).exists():
        raise OSError(f"they could not be built: {(folder / FAILURE).read_text('utf-8')}")
    known = Kernels("baseline", folder).instruction_sets()
    if (chosen := os.environ.get("FDRX_INSTRUCTION_SET") or known[0]) not in known:
        choices = f"{', '.join(known)} or none"
        raise ValueError(
            f"on this processor, FDRX_INSTRUCTION_SET must be {choices}, not {chosen!r}"
        )
    return Kernels(chosen, folder)
