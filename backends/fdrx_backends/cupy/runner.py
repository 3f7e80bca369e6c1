"""Running work on the device that holds its arrays."""

from collections.abc import Hashable
from itertools import accumulate
from typing import Any

import numpy as np

from ..aliases import Arrays, Outputs
from ..portable.runner import Function, Runner
from . import selfcheck
from .primitives import CupyPrimitives


class CupyRunner(Runner):
    ops: CupyPrimitives

    chunk_values = 1 << 24

    def __init__(self, xp: Any, cupy: Any, special: Any) -> None:
        super().__init__(CupyPrimitives(xp, cupy, special))
        self._cupy = cupy
        self._working: set[int] = set()

    def call(self, function: Function, plan: Hashable, arrays: Arrays) -> Outputs:
        with next(x for x in arrays.values() if isinstance(x, self._cupy.ndarray)).device:
            self.check()
            return function(self, plan, arrays)

    def to_host(self, outputs: Outputs) -> Outputs:
        """One copy, and so one wait. Counts are exact in float64."""
        packed = self.ops.to_numpy(self._cupy.concatenate(outputs, axis=-1, dtype=np.float64))
        parts = np.split(packed, list(accumulate(x.shape[-1] for x in outputs[:-1])), axis=-1)
        return tuple(part.astype(x.dtype) for part, x in zip(parts, outputs, strict=True))

    def check(self) -> None:
        """Even the portable path needs CuPy to compile its own functions."""
        if (device := self._cupy.cuda.Device().id) in self._working:
            return
        try:
            self.ops.to_numpy(self.ops.arange(0, 2) + 1)
        except Exception as error:
            if selfcheck.is_out_of_memory(error):
                raise
            raise RuntimeError(
                f"CuPy cannot run its own functions ({type(error).__name__}: {error}). It needs "
                "NVRTC and the CUDA headers, which come with fdrx's extra 'cuda12' or 'cuda13'"
            ) from error
        self._working.add(device)

    def describe(self) -> str:
        cuda, lines = self._cupy.cuda, [f"CuPy {self._cupy.__version__}"]
        for device in range(cuda.runtime.getDeviceCount()):
            lines.append(
                f"device {device}: {cuda.runtime.getDeviceProperties(device)['name'].decode()}"
            )
            with cuda.Device(device):
                self.check()
                for name in selfcheck.PRIMITIVES:
                    fault = self.ops.fault(name, "float32") or self.ops.fault(name, "float64")
                    lines.append(
                        f"  {name}: "
                        + (f"portable; its kernel {fault}" if fault else "kernel, checked")
                    )
        return "\n".join(lines)


def load() -> Runner:
    import cupy

    try:
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise RuntimeError(f"CuPy is installed, but finds no usable GPU ({error})") from error
    import cupyx.scipy.special
    from array_api_compat import cupy as xp

    return CupyRunner(xp, cupy, cupyx.scipy.special)
