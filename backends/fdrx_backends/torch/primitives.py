"""The portable primitives, with what PyTorch has beyond the standard. Gradients pass through."""

import math
from typing import Any

import torch

from ..aliases import Native
from ..portable.beta import IncompleteBeta
from ..portable.primitives import Primitives


class TorchPrimitives(Primitives):
    def widest_float(self, like: Native) -> Any:
        try:
            return torch.empty(0, dtype=torch.float64, device=self.device(like)).dtype
        except (TypeError, RuntimeError):  # Apple's GPUs have no float64.
            return torch.float32

    def asarray(self, values: Any, like: Native = None, dtype: Any = None) -> Native:
        device = self.device(like)
        if not isinstance(values, torch.Tensor):  # `torch.asarray` may detach a tensor.
            if not getattr(getattr(values, "flags", None), "writeable", True):
                values = values.copy()  # PyTorch will not share read-only memory.
            values = torch.asarray(values, dtype=dtype, device="cpu")
            device = device or torch.get_default_device()
        if dtype is None and values.dtype == torch.float64:
            dtype = self.widest_float(like)
        return values.to(dtype=dtype).to(device=device)  # Cast first: the device may lack the type.

    def to_numpy(self, x: Native) -> Native:
        return x.detach().cpu().numpy()

    def search(self, ordered: Native, limits: Native) -> Native:
        return torch.searchsorted(ordered.contiguous(), limits.contiguous(), right=True)

    def sort_with_order(self, x: Native) -> tuple[Native, Native]:
        ordered, order = torch.sort(torch.where(x == x, x, math.inf))
        return ordered, order

    def unsort(self, values: Native, order: Native) -> Native:
        return torch.empty_like(values).scatter(-1, order, values)

    def running_max(self, x: Native) -> Native:
        return torch.cummax(x, -1).values

    def running_min(self, x: Native) -> Native:
        return torch.cummin(x.flip(-1), -1).values.flip(-1)

    def special(self, name: str, *arguments: Native) -> Native:
        if name == "ndtr":  # PyTorch's own loses the lower tail.
            return torch.special.erfc(-arguments[0] / math.sqrt(2)) / 2
        if name == "ndtri":
            return torch.special.ndtri(*arguments)
        # In float32 it loses digits as a and b grow.
        wide = (x.to(self.widest_float(x)) for x in arguments)
        return _Beta.apply(IncompleteBeta(self, torch.lgamma), name, *wide).to(arguments[-1].dtype)


class _Beta(torch.autograd.Function):  # type: ignore[misc]
    """The incomplete beta function, or its inverse. Only the derivative in x is known here."""

    @staticmethod
    def forward(context: Any, beta: IncompleteBeta, name: str, *arguments: Native) -> Native:
        a, b, x = arguments
        result = beta.value(a, b, x) if name == "betainc" else beta.inverse(a, b, x)
        context.beta, context.inverse = beta, name != "betainc"
        context.save_for_backward(a, b, result if context.inverse else x)
        return result

    @staticmethod
    def backward(context: Any, gradient: Native) -> tuple[Native, ...]:
        if any(context.needs_input_grad[:-1]):
            raise NotImplementedError("fdrx lacks the derivative of betainc in a and b")
        density = context.beta.density(*context.saved_tensors)
        return None, None, None, None, gradient / density if context.inverse else gradient * density
