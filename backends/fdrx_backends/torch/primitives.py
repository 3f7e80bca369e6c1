"""The primitives that would otherwise cut a tensor off from its gradient."""

import math
from typing import Any

import torch

from ..aliases import Array
from ..portable.primitives import Primitives


class TorchPrimitives(Primitives):
    def asarray(self, values: Any, like: Array = None, dtype: Any = None) -> Array:
        if isinstance(values, torch.Tensor):
            return values.to(device=self.device(like), dtype=dtype)  # `asarray` may detach it.
        if not getattr(getattr(values, "flags", None), "writeable", True):
            values = values.copy()  # PyTorch will not share read-only memory.
        return super().asarray(values, like, dtype)

    def to_numpy(self, x: Array) -> Array:
        return x.detach().cpu().numpy()

    def special(self, name: str, *arguments: Array) -> Array:
        if name == "ndtr":  # PyTorch's own loses the lower tail.
            return torch.special.erfc(-arguments[0] / math.sqrt(2)) / 2
        if name == "ndtri":
            return torch.special.ndtri(*arguments)
        return _OnHost.apply(super().special, name, *arguments)


class _OnHost(torch.autograd.Function):  # type: ignore[misc]
    """A function that PyTorch lacks. A derivative that is not known here is refused."""

    @staticmethod
    def forward(context: Any, special: Any, name: str, *arguments: Array) -> Array:
        context.function = name
        context.save_for_backward(*arguments)
        return special(name, *arguments)

    @staticmethod
    def backward(context: Any, gradient: Array) -> tuple[Array, ...]:
        if context.function != "betainc" or any(context.needs_input_grad[:-1]):
            raise NotImplementedError(f"fdrx lacks this derivative of {context.function}")
        a, b, x = (value.double() for value in context.saved_tensors)
        log_beta = torch.lgamma(a) + torch.lgamma(b) - torch.lgamma(a + b)
        density = torch.exp((a - 1) * torch.log(x) + (b - 1) * torch.log1p(-x) - log_beta)
        return None, None, None, None, gradient * density.to(gradient.dtype)
