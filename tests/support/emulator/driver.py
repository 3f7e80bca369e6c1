"""The dry runtime's driver, with kernels that run and libraries that compute."""

import ctypes
from math import prod

import numpy as np

from benchmarks.dry_runtime import Driver

from . import thrust
from .compiler import Module


class Emulator(Driver):
    computes = True

    def __init__(self):
        super().__init__()
        self._modules = []

    def malloc(self, size):
        """Not zeros, which would hide a kernel that leaves something unwritten."""
        return ctypes.memset(super().malloc(size), 0xCD, size)

    def compile(self, source, options):
        self._modules.append(Module(source, options))
        super().compile(source, options)

    @property
    def instructions(self):
        return sum(module.instructions for module in self._modules)

    def run(self, kernel, grid, block, shared_bytes, parameters):
        self._modules[kernel.module].run(kernel.name, grid, block, shared_bytes, parameters)

    def sort(self, dtype, data, keys, shape, descending=False):
        assert not descending, "the emulator only sorts upward"
        super().sort(dtype, data, keys, shape)
        x = _array(data, dtype, shape)
        x[...] = np.take_along_axis(x, thrust.order_of(x), axis=-1)

    def argsort(self, dtype, order, data, keys, shape, descending=False):
        """It sorts the data too, as Thrust does."""
        assert not descending, "the emulator only sorts upward"
        super().argsort(dtype, order, data, keys, shape)
        x, order = _array(data, dtype, shape), _array(order, np.int64, shape)
        order[...] = thrust.order_of(x)
        x[...] = np.take_along_axis(x, order, axis=-1)

    def routine(self, function, arrays, options):
        result = super().routine(function, arrays, options)
        with np.errstate(all="ignore"):
            view(result)[...] = function(*map(view, arrays), **options)
        return result


def _array(address, dtype, shape):
    """The device's memory is the host's."""
    memory = ctypes.c_char * (prod(shape) * np.dtype(dtype).itemsize)
    return np.frombuffer(memory.from_address(address), dtype).reshape(shape)


def view(x):
    """A CuPy array as NumPy's, with no copy for the ledger to count."""
    if not x.size:
        return np.empty(x.shape, x.dtype)
    return np.lib.stride_tricks.as_strided(_array(x.data.ptr, x.dtype, (1,)), x.shape, x.strides)
