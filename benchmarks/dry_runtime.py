"""The real CuPy on a machine without a GPU, with a ledger of what it asks the device to do.

CuPy's modules reach CUDA through a table of C functions in two Cython modules. `start` fills that
table with the methods of `Driver` before the rest of CuPy is imported. Memory is then zeroed host
memory, and kernels are written down but not run: shapes, types and errors are real, values are not.
There are two devices, which are like an A100 with 40 GB, and cannot read each other's memory.
"""

import ctypes
import re
import sys
from dataclasses import dataclass, field
from math import ceil, log2, prod
from typing import NamedTuple

import numpy as np

_HOST_TO_DEVICE, _DEVICE_TO_HOST = 1, 2
_BYTES = {"bool": 1, "signed char": 1, "unsigned char": 1, "float16": 2, "float": 4, "int": 4}
_BYTES |= {"unsigned short": 2, "unsigned int": 4}
_ALIGNMENT = 256
_MERGED_IN_A_BLOCK = 512
_libc = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
_libc.calloc.restype, _libc.calloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t] * 2
_libc.free.argtypes = [ctypes.c_void_p]


@dataclass
class Ledger:
    #: For each launch: its name, the bytes of its operands, and its blocks (None if not known).
    launches: list = field(default_factory=list)
    #: For each sort by Thrust: "radix" or "merge", its number of values, and the bytes it moves.
    sorts: list = field(default_factory=list)
    waits: int = 0
    bytes_to_host: int = 0

    @property
    def sort_traffic(self):
        return sum(size for *_, size in self.sorts)

    @property
    def traffic(self):
        return sum(size for _, size, _ in self.launches) + self.sort_traffic


class Kernel(NamedTuple):
    name: str
    module: int
    #: The position, item size and dimensions of each array, if the kernel is one of CuPy's.
    arrays: list


class Driver:
    """What CuPy needs of CUDA. The methods in camel case have the names that CuPy gives them."""

    #: The bytes of shared memory that a block gets without asking, and on request.
    plain_shared, most_shared = 48 << 10, 163 << 10
    free_bytes = 40 * 10**9
    #: Whether to work out each launch's traffic, which takes time that a real driver would not.
    counts_bytes = True
    computes = False

    def __init__(self):
        self.ledger = Ledger()
        #: If set, it is called with each RawKernel's source, name, launch shape and arguments.
        self.watcher = None
        self._sources, self._kernels, self._current, self._failure = [], [], 0, None
        self._memory, self._shared_limits, self._free = {}, {}, _libc.free

    def measure(self, call):
        """The ledger of a second `call()`, since the first checks and compiles kernels."""
        call()
        self.ledger = Ledger()
        call()
        return self.ledger

    # Devices and memory

    def getDevice(self):
        return self._current

    def setDevice(self, device):
        self._current = device

    def deviceGetAttribute(self, attribute, device):
        grid_x, grid_y, shared, warp, processors, major, minor, opt_in = 5, 6, 8, 10, 16, 75, 76, 97
        known = {grid_x: 2**31 - 1, grid_y: 65535, warp: 32, processors: 108, major: 8, minor: 0}
        return (known | {shared: self.plain_shared, opt_in: self.most_shared}).get(attribute, 1024)

    def memGetInfo(self):
        return self.free_bytes, self.free_bytes

    def malloc(self, size):
        block = _libc.calloc(size + _ALIGNMENT, 1)  # Pages that are never touched cost nothing.
        address = block + -block % _ALIGNMENT
        self._memory[address] = block
        return address

    def hostAlloc(self, size, flags):
        return self.malloc(size)

    def free(self, address):
        """It uses no global name, because CuPy still calls it as Python shuts down."""
        self._free(self._memory.pop(address))

    def memcpy(self, target, source, size, direction, *stream):
        ctypes.memmove(target, source, size)
        if direction == _DEVICE_TO_HOST:
            self.ledger.bytes_to_host += size
        elif direction != _HOST_TO_DEVICE:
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

    # Kernels

    def compile(self, source, options):
        self._sources.append(source)

    @property
    def n_compiled(self):
        return len(self._sources)

    def moduleLoadData(self, image):
        return len(self._sources)

    def moduleGetFunction(self, module, name):
        arrays = _array_parameters(self._sources[module - 1], name)
        self._kernels.append(Kernel(name, module - 1, arrays))
        return len(self._kernels)

    def funcSetAttribute(self, number, attribute, value):
        assert attribute == 8, "only the limit of dynamic shared memory is modelled"
        self._shared_limits[number] = min(value, self.most_shared)

    def launchKernel(self, number, *settings):
        grid, block, shared_bytes, parameters = settings[:3], settings[3:6], *settings[6:9:2]
        kernel = self._kernels[number - 1]
        size = _bytes_of(kernel, parameters) if self.counts_bytes else 0
        self.ledger.launches.append((kernel.name, size, prod(grid)))
        try:
            if shared_bytes > self._shared_limits.get(number, self.plain_shared):
                raise RuntimeError(f"{kernel.name} wants more shared memory than it was allowed")
            self.run(kernel, grid, block, shared_bytes, parameters)
        except RuntimeError as error:
            self._failure = error

    def raise_failure(self):
        """A launch's error cannot pass through CuPy's C code, so it waits for this call."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def run(self, kernel, grid, block, shared_bytes, parameters):
        """Here nothing runs."""

    # The libraries that CuPy ships compiled

    def sort(self, dtype, data, keys, shape, descending=False):
        self._note_sort(shape, np.dtype(dtype).itemsize, 0)

    def argsort(self, dtype, order, data, keys, shape, descending=False):
        self._note_sort(shape, np.dtype(dtype).itemsize, 8)

    def _note_sort(self, shape, key, index):
        """A pass reads and writes every record. The indices and row numbers are written first."""
        n = prod(shape)
        if len(shape) == 1:  # One read for the digits' counts, and then a pass for each byte.
            self.ledger.sorts.append(("radix", n, n * (index + key + key * 2 * (key + index))))
        else:  # One pass within blocks, and then one for each doubling.
            passes = 1 + ceil(log2(max(n / _MERGED_IN_A_BLOCK, 1)))
            self.ledger.sorts.append(("merge", n, n * (index + 8 + passes * 2 * (key + index + 8))))

    def routine(self, function, arrays, options):
        """One of cuBLAS or cuFFT. Its NumPy twin gives the shape and type of the result."""
        import cupy

        like = function(*(np.zeros(x.shape, x.dtype) for x in arrays), **options)
        result = cupy.empty(like.shape, like.dtype)
        self.note(function.__name__, [*arrays, result])
        return result

    def note(self, name, arrays, blocks=None):
        """Write down a launch whose operands only the caller knows."""
        arrays = arrays if self.counts_bytes else []
        assert all(x.device.id == self._current for x in arrays if x.size), "wrong device"
        size = sum(_touched(x.shape, x.strides, x.itemsize) for x in arrays)
        self.ledger.launches.append((name, size, blocks))


_ANSWERS = {
    "getDeviceCount": 2, "deviceCanAccessPeer": 0, "driverGetVersion": 13000,
    "runtimeGetVersion": 13000, "pointerGetMemoryType": 0,
    "streamIsCapturing": 0, "eventQuery": 0, "eventCreate": 1, "eventCreateWithFlags": 1,
    "funcGetAttribute": 1024, "ctxGetCurrent": 1, "_ensure_context": None, "eventRecord": None,
    "eventDestroy": None, "eventSynchronize": None, "moduleUnload": None,
    "getDeviceProperties": {"name": b"no GPU, but a model", "warpSize": 32, "major": 8, "minor": 0},
}  # fmt: skip


def _touched(shape, strides, itemsize):
    """The bytes of an array. An axis that is only broadcast counts once."""
    return itemsize * prod(n if step else min(n, 1) for n, step in zip(shape, strides, strict=True))


def _bytes_of(kernel, parameters):
    """Those of a launch's arrays. A CArray holds an address, a size, the shape and the strides."""
    size, arguments = 0, (ctypes.c_void_p * 256).from_address(parameters)
    for position, itemsize, ndim in kernel.arrays:
        layout = (ctypes.c_int64 * (2 + 2 * ndim)).from_address(arguments[position])[2:]
        size += _touched(layout[:ndim], layout[ndim:], itemsize)
    return size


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
    # C code holds these by address alone, until the process ends.
    _python_api("Py_IncRef", None, ctypes.py_object)((entry, signature))
    capsule = _python_api("PyCapsule_New", ctypes.py_object, pointer, text, pointer)
    module.__pyx_capi__[name] = capsule(ctypes.cast(entry, pointer), signature, None)
    setattr(module, name, function)


def start(ours=None):
    """Import CuPy on top of a `Driver`, and return that."""
    from cupy_backends.cuda.api import driver, runtime

    ours = ours or Driver()
    answers = _ANSWERS | {"pointerGetAttributes": runtime.PointerAttributes(0, 0, 0, 0)}
    for module in (runtime, driver):
        for name in list(module.__pyx_capi__):
            if name in answers:
                _export(module, name, lambda *_, answer=answers[name]: answer)
            elif hasattr(ours, name):
                _export(module, name, getattr(ours, name))
    _replace_libraries(ours)
    if not ours.computes:  # No kernel would pass its check.
        from fdrx_backends.cupy import selfcheck

        selfcheck.agree = lambda *_: True
    return ours


def _replace_libraries(ours):
    """NVRTC, Thrust, CUB, cuBLAS and cuFFT do not go through the table."""
    import cupy

    def compile_module(source, options=(), *_, **wishes):
        # Before 14.3, CuPy has put these folders among the options already.
        if wishes.get("use_toolkit_headers"):
            options = cupy._core.core.add_runtime_include_dirs(options)
        if wishes.get("use_bundled_headers"):
            options = cupy._core.core.add_cupy_include_dirs(options)
        ours.compile(source, options)
        module = cupy.cuda.function.Module()
        module.load(b"")
        return module

    class RawKernel(cupy.RawKernel):
        def __call__(self, grid, block, arguments, shared_mem):
            if ours.watcher:
                ours.watcher(self.code, self.name, (*grid, *block, shared_mem), arguments)
            super().__call__(grid, block, arguments, shared_mem=shared_mem)
            ours.raise_failure()
            ours.ledger.launches.pop()  # It takes bare addresses, which have no size.
            ours.note(self.name, [x for x in arguments if isinstance(x, cupy.ndarray)], prod(grid))

    def routine(function):
        return lambda *arrays, **options: ours.routine(function, arrays, options)

    cupy.cuda.compiler._compile_module_with_cache = compile_module
    cupy.RawKernel = RawKernel
    cupy._core.set_routine_accelerators([])  # So that every reduction shows its blocks.
    cupy._core.set_reduction_accelerators([])
    cupy.cuda.thrust.sort, cupy.cuda.thrust.argsort = ours.sort, ours.argsort
    cupy.fft.rfft, cupy.fft.irfft = routine(np.fft.rfft), routine(np.fft.irfft)
    cupy.matmul = routine(np.matmul)
    cupy.ndarray.__matmul__ = lambda a, b: cupy.matmul(a, b)
    cupy.cuda.set_allocator(None)  # Without a pool, no array starts with another's values.
