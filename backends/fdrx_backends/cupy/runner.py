"""Running work on the device that holds its arrays."""

from collections.abc import Hashable
from typing import Any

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

    def call(self, function: Function, plan: Hashable, arrays: Arrays) -> Outputs:
        with next(x for x in arrays.values() if isinstance(x, self._cupy.ndarray)).device:
            return function(self, plan, arrays)

    def describe(self) -> str:
        cuda, lines = self._cupy.cuda, [f"CuPy {self._cupy.__version__}"]
        for device in range(cuda.runtime.getDeviceCount()):
            lines.append(
                f"device {device}: {cuda.runtime.getDeviceProperties(device)['name'].decode()}"
            )
            with cuda.Device(device):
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
