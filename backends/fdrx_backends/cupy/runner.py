"""Running work on the device that holds its arrays."""

from collections.abc import Hashable
from typing import Any

from ..aliases import NativeOutputs, Natives
from ..portable.runner import Function, Runner
from . import selfcheck
from .primitives import CupyPrimitives

# What a study's chunk may hold at once. BH needs 11, and the costliest method 115.
_BYTES_PER_VALUE = 128
_LARGEST_CHUNK = 1 << 29
_OLDEST = 14


class CupyRunner(Runner):
    ops: CupyPrimitives

    def __init__(self, xp: Any, cupy: Any, special: Any) -> None:
        super().__init__(CupyPrimitives(xp, cupy, special))
        self._cupy = cupy
        self._working: set[int] = set()

    def call(self, function: Function, plan: Hashable, arrays: Natives) -> NativeOutputs:
        with next(x for x in arrays.values() if isinstance(x, self._cupy.ndarray)).device:
            self.check()
            return function(self, plan, arrays)

    def device_bytes(self) -> int:
        return self.ops.free_bytes()

    def study_rows(self, width: int) -> int:
        values = min(self.device_bytes() // _BYTES_PER_VALUE, _LARGEST_CHUNK)
        return max(1, values // max(width, 32))

    def check(self) -> None:
        """Even the portable path needs CuPy to compile its own functions."""
        if (device := self._cupy.cuda.Device().id) in self._working:
            return
        try:
            x: Any = self.ops.asarray(0.0)
            x.fill(1.0)  # Nearly any call needs this kernel.
            self.ops.to_numpy(x)
        except Exception as error:
            if selfcheck.is_out_of_memory(error):
                raise
            raise RuntimeError(
                f"CuPy cannot run its own functions ({type(error).__name__}: {error}). It needs "
                "NVRTC and the CUDA headers, which come with fdrx's extra 'cuda12' or 'cuda13'"
            ) from error
        self._working.add(device)

    def broken_kernels(self) -> list[str]:
        return [
            f"the kernel for {name} {faults[0]}; using the portable path"
            for name, dtypes in selfcheck.PRIMITIVES.items()
            if (faults := [x for dtype in dtypes if (x := self.ops.fault(name, dtype))])
        ]

    def describe(self) -> str:
        cuda, runtime = self._cupy.cuda, self._cupy.cuda.runtime
        versions = (
            f"CUDA runtime {runtime.runtimeGetVersion()}, driver {runtime.driverGetVersion()}"
        )
        lines = [f"CuPy {self._cupy.__version__}, {versions}"]
        for device in range(runtime.getDeviceCount()):
            with cuda.Device(device):
                self.check()
                name, broken = runtime.getDeviceProperties(device)["name"], self.broken_kernels()
                passed = f"{len(selfcheck.PRIMITIVES) - len(broken)} of {len(selfcheck.PRIMITIVES)}"
            lines.append(f"device {device}: {name.decode()}; {passed} kernels pass their check")
            lines += [f"  {x}" for x in broken]
        return "\n".join(lines)


def load() -> Runner:
    import cupy

    if int(cupy.__version__.partition(".")[0]) < _OLDEST:
        raise RuntimeError(
            f"fdrx needs CuPy {_OLDEST} or later, and this is CuPy {cupy.__version__}; install "
            "fdrx with the extra 'cuda12' or 'cuda13'"
        )
    try:
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise RuntimeError(f"CuPy is installed, but finds no usable GPU ({error})") from error
    import cupyx.scipy.special
    from array_api_compat import cupy as xp

    return CupyRunner(xp, cupy, cupyx.scipy.special)
