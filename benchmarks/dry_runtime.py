"""The real CuPy on a machine without a GPU, with a ledger of what it asks the device to do.

CuPy's modules reach CUDA through a table of C functions in two Cython modules. `start` fills that
table with the methods of `Driver` before the rest of CuPy is imported. Memory is then zeroed host
memory, and kernels are written down but not run: shapes, types and errors are real, values are not.
There are two devices, which cannot read each other's memory.

It needs a process of its own, which must end with `finish`.
"""

import ctypes
import os
import re
import sys
from dataclasses import dataclass, field
from math import prod

_HOST_TO_DEVICE, _DEVICE_TO_HOST = 1, 2
_BYTES = {"bool": 1, "signed char": 1, "unsigned char": 1, "float16": 2, "float": 4, "int": 4}
_BYTES["unsigned int"] = 4
_kept = []  # C code holds these by address alone.


@dataclass
class Ledger:
    #: For each launch: its name, the bytes of its operands, and its blocks (None if CuPy's own).
    launches: list = field(default_factory=list)
    #: The number of values in each sort by Thrust.
    sorts: list = field(default_factory=list)
    waits: int = 0

    @property
    def traffic(self):
        return sum(size for _, size, _ in self.launches)


class Driver:
    """The part of CUDA's runtime and driver that CuPy needs, under the names that CuPy gives it."""

    def __init__(self):
        self.ledger = Ledger()
        self.sources, self._kernels, self._current, self._memory = [], [], 0, {}

    def measure(self, call):
        """The ledger of a second `call()`, since the first checks and compiles kernels."""
        call()
        self.ledger = Ledger()
        call()
        return self.ledger

    def getDevice(self):
        return self._current

    def setDevice(self, device):
        self._current = device

    def deviceGetAttribute(self, attribute, device):
        warp_size, processors, major, minor = 10, 16, 75, 76
        return {warp_size: 32, processors: 80, major: 8, minor: 0}.get(attribute, 1024)

    def malloc(self, size):
        block = (ctypes.c_char * size)()
        self._memory[ctypes.addressof(block)] = block
        return ctypes.addressof(block)

    def hostAlloc(self, size, flags):
        return self.malloc(size)

    def free(self, address):
        del self._memory[address]

    def memcpy(self, target, source, size, direction, *stream):
        ctypes.memmove(target, source, size)
        if direction not in (_HOST_TO_DEVICE, _DEVICE_TO_HOST):
            self.ledger.launches.append(("copy", 2 * size, None))

    def memcpyPeer(self, target, target_device, source, source_device, size, *stream):
        self.memcpy(target, source, size, None)

    def memset(self, target, value, size, *stream):
        ctypes.memset(target, value, size)
        self.ledger.launches.append(("fill", size, None))

    def streamSynchronize(self, *stream):
        self.ledger.waits += 1

    freeHost, memcpyAsync, memcpyPeerAsync = free, memcpy, memcpyPeer
    memsetAsync, deviceSynchronize = memset, streamSynchronize

    def moduleLoadData(self, image):
        return len(self.sources)

    def moduleGetFunction(self, module, name):
        self._kernels.append((name, _array_parameters(self.sources[module - 1], name)))
        return len(self._kernels)

    def launchKernel(self, kernel, *settings):
        name, arrays = self._kernels[kernel - 1]
        size = 0
        arguments = (ctypes.c_void_p * 256).from_address(settings[8])
        for position, itemsize, ndim in arrays:
            # A CArray holds an address, a size, the shape and the strides.
            layout = (ctypes.c_int64 * (2 + 2 * ndim)).from_address(arguments[position])[2:]
            size += _touched(layout[:ndim], layout[ndim:], itemsize)
        self.ledger.launches.append((name, size, prod(settings[:3])))


_ANSWERS = {
    "getDeviceCount": 2, "deviceCanAccessPeer": 0, "driverGetVersion": 13000,
    "runtimeGetVersion": 13000, "memGetInfo": (1 << 34, 1 << 35), "pointerGetMemoryType": 0,
    "streamIsCapturing": 0, "eventQuery": 0, "eventCreate": 1, "eventCreateWithFlags": 1,
    "funcGetAttribute": 1024, "ctxGetCurrent": 1, "_ensure_context": None, "eventRecord": None,
    "eventDestroy": None, "eventSynchronize": None, "moduleUnload": None,
    "getDeviceProperties": {"name": b"dry runtime", "warpSize": 32, "major": 8, "minor": 0},
}  # fmt: skip


def _touched(shape, strides, itemsize):
    """The bytes of an array. An axis that is only broadcast counts once."""
    return itemsize * prod(n if step else min(n, 1) for n, step in zip(shape, strides, strict=True))


def _array_parameters(source, name):
    """The position, item size and dimensions of each array that one of CuPy's kernels takes."""
    spelt = dict(pair[::-1] for pair in re.findall(r"typedef +([\w ]+?) +(\w+);", source))
    parameters = source.partition(f" {name}(")[2].partition(")")[0]
    flat = re.sub(r"CArray<([^,]+), *(\d+)[^>]*>", r"[\1|\2]", parameters)
    found = (re.search(r"\[(.*)\|(\d+)\]", x) for x in re.sub("<[^>]*>", "", flat).split(","))
    return [(i, _BYTES.get(spelt.get(x[1], x[1]), 8), int(x[2])) for i, x in enumerate(found) if x]


def _python_api(name, result, *arguments):
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


def _export(module, name, function):
    """Put `function` in a Cython module's table, behind the C signature of what was there."""
    text, pointer = ctypes.c_char_p, ctypes.c_void_p
    signature = _python_api("PyCapsule_GetName", text, ctypes.py_object)(module.__pyx_capi__[name])
    result, _, listed = signature.decode().removesuffix(")").partition("(")
    parameters = [x for x in listed.split(", ") if x != "void"]
    own = len([x for x in parameters if "__pyx" not in x])  # Cython adds some at the end.

    def c_type(spelling):
        if spelling.startswith(("PyObject", "struct __pyx_obj")):
            return ctypes.py_object
        narrow = spelling.removeprefix("unsigned ").split()[0] == "int"
        return ctypes.c_int if narrow else ctypes.c_ssize_t

    entry = ctypes.PYFUNCTYPE(c_type(result), *map(c_type, parameters))(
        lambda *given: function(*given[:own])
    )
    _kept.append((entry, signature))
    capsule = _python_api("PyCapsule_New", ctypes.py_object, pointer, text, pointer)
    module.__pyx_capi__[name] = capsule(ctypes.cast(entry, pointer), signature, None)
    setattr(module, name, function)


def start():
    """Import CuPy on top of a new `Driver`, and return that."""
    from cupy_backends.cuda.api import driver, runtime

    ours = Driver()
    answers = _ANSWERS | {"pointerGetAttributes": runtime.PointerAttributes(0, 0, 0, 0)}
    for module in (runtime, driver):
        for name in list(module.__pyx_capi__):
            if name in answers:
                _export(module, name, lambda *_, answer=answers[name]: answer)
            elif hasattr(ours, name):
                _export(module, name, getattr(ours, name))
    _silence_libraries(ours)
    return ours


def _silence_libraries(ours):
    """NVRTC, Thrust, CUB, cuBLAS and cuFFT do not go through the table."""
    import cupy
    import numpy as np

    def compile_nothing(source, *arguments, **options):
        ours.sources.append(source)
        module = cupy.cuda.function.Module()
        module.load(b"")
        return module

    def note(name, arrays, blocks=None):
        size = sum(_touched(x.shape, x.strides, x.itemsize) for x in arrays)
        ours.ledger.launches.append((name, size, blocks))

    class RawKernel(cupy.RawKernel):
        def __call__(self, grid, block, arguments, **options):
            arrays = [x for x in arguments if isinstance(x, cupy.ndarray)]
            assert all(x.device.id == ours.getDevice() for x in arrays if x.size), "wrong device"
            super().__call__(grid, block, arguments, **options)
            ours.ledger.launches.pop()  # It takes bare addresses, which have no size.
            note(self.name, arrays, prod(grid))

    def on_host(function):
        """A library's routine, by its NumPy twin, for the shape and type of its result."""

        def routine(*arrays, **options):
            assert all(x.device.id == ours.getDevice() for x in arrays), "wrong device"
            like = function(*(np.zeros(x.shape, x.dtype) for x in arrays), **options)
            result = cupy.empty(like.shape, like.dtype)
            note(function.__name__, [*arrays, result])
            return result

        return routine

    cupy.cuda.compiler._compile_module_with_cache = compile_nothing
    cupy.RawKernel = RawKernel
    cupy._core.set_routine_accelerators([])  # So that every reduction shows its blocks.
    cupy._core.set_reduction_accelerators([])
    cupy.cuda.thrust.sort = lambda dtype, data, keys, shape: ours.ledger.sorts.append(prod(shape))
    cupy.cuda.thrust.argsort = lambda *given: ours.ledger.sorts.append(prod(given[-1]))
    cupy.fft.rfft, cupy.fft.irfft = on_host(np.fft.rfft), on_host(np.fft.irfft)
    cupy.matmul = on_host(np.matmul)
    cupy.ndarray.__matmul__ = lambda a, b: cupy.matmul(a, b)
    cupy.cuda.set_allocator(None)  # Without a pool, every array starts as zeros.


def finish():
    """CuPy frees its memory as Python shuts down, when the `Driver` can no longer run."""
    sys.stdout.flush()
    os._exit(0)
