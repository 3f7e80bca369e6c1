"""Handing a call on CPU tensors to the NumPy backend, which works in the same memory."""

from collections.abc import Hashable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any

import numpy as np
import torch
from torch.autograd import forward_ad

from .. import switches, trees
from ..aliases import Native, NativeOutputs, Natives
from ..numpy import runner as numpy_runner
from ..portable.runner import Function, Runner
from . import transforms
from .primitives import TorchPrimitives


class TorchRunner(Runner):
    def describe(self) -> str:
        device = torch.get_default_device()
        name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
        return f"PyTorch {torch.__version__}, {name}"

    def best_device(self) -> AbstractContextManager[Any]:
        if torch.cuda.is_available():
            return torch.device("cuda")  # type: ignore[no-any-return]
        return torch.device("mps") if torch.backends.mps.is_available() else nullcontext()

    def precision(self, dtype: str) -> AbstractContextManager[Any]:
        if dtype == "float64" and self.ops.widest_float(None) != torch.float64:
            raise ValueError(f"the device {torch.get_default_device()} has no float64; use float32")
        return nullcontext()

    def call(self, function: Function, plan: Hashable, arrays: Natives) -> NativeOutputs:
        # A user's code was written for tensors, and may use a gradient of its own.
        if not (switches.kernels and trees.is_ours(plan)) or (host := _on_host(arrays)) is None:
            with _without_autocast(arrays):
                return super().call(function, plan, arrays)
        outputs = numpy_runner.load().call(function, plan, host)
        return tuple(map(_tensor, outputs))

    def report(self, failed: Native, message: str) -> None:
        if not transforms.is_recorded(failed) and transforms.holds_anywhere(failed):
            raise ValueError(message)


def _without_autocast(arrays: Natives) -> ExitStack:
    """It would multiply matrices in 16 bits."""
    stack = ExitStack()
    for kind in {x.device.type for x in arrays.values() if isinstance(x, torch.Tensor)}:
        if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
            stack.enter_context(torch.autocast(kind, enabled=False))
    return stack


def _on_host(arrays: Natives) -> Natives | None:
    """Views of the tensors as NumPy arrays, unless that would lose a device or a derivative."""
    tensors = {name: x for name, x in arrays.items() if isinstance(x, torch.Tensor)}
    try:
        if all(map(_is_plain, tensors.values())):
            return arrays | {name: x.detach().numpy() for name, x in tensors.items()}
    except (RuntimeError, TypeError):  # A subclass, say, may have no memory of its own.
        pass
    return None


def _is_plain(x: Native) -> bool:
    tracked = x.requires_grad and torch.is_grad_enabled()
    if tracked or not x.is_cpu or transforms.is_transformed(x):
        return False
    return forward_ad.unpack_dual(x).tangent is None


def _tensor(result: Native) -> Native:
    x = np.asarray(result)
    shareable = x.flags.writeable and min(x.strides, default=0) >= 0
    return torch.from_numpy(x if shareable else x.copy())


def load() -> Runner:
    return TorchRunner(TorchPrimitives())
