"""The portable primitives, with what PyTorch has beyond the standard. Gradients pass through."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import torch
from array_api_compat import torch as standard

from ..aliases import Native, NativeOutputs
from ..portable.beta import IncompleteBeta
from ..portable.primitives import Primitives
from . import transforms

# The standard's namespace, but for two functions that `vmap` cannot batch.
_xp = ModuleType(standard.__name__)
vars(_xp).update(
    vars(standard), moveaxis=torch.movedim, sign=lambda x: torch.where(x == x, torch.sign(x), x)
)


class TorchPrimitives(Primitives):
    def __init__(self) -> None:
        super().__init__(_xp)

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
        return transforms.to_numpy(x)

    def is_concrete(self, x: Native) -> bool:
        return not (isinstance(x, torch.Tensor) and (x.is_meta or transforms.is_transformed(x)))

    def fixed_point(self, step: Callable[[Native], Native], state: Native, limit: int) -> Native:
        for remaining in reversed(range(limit)):
            state, previous = step(state), state
            may_stop = remaining and not transforms.is_recorded(state)
            if may_stop and not transforms.holds_anywhere(state != previous):
                break
        return state

    def repeat_while(
        self,
        going: Callable[[NativeOutputs], Native],
        step: Callable[[NativeOutputs], NativeOutputs],
        state: NativeOutputs,
    ) -> NativeOutputs:
        while transforms.holds_anywhere(going(state)):
            state = step(state)
        return state

    def choose(self, flag: Native, function: Callable[[bool], Any]) -> Any:
        if self.is_concrete(flag):
            return function(bool(flag))
        pairs = zip(function(True), function(False), strict=True)
        return tuple(torch.where(flag, *pair) for pair in pairs)

    def lower_hull(self, y: Native, n: Native) -> Native:
        return (_hull_step if transforms.is_recorded(y) else _hull)(y.detach(), n)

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
        return _Beta.apply(name, *wide).to(arguments[-1].dtype)


_ops = TorchPrimitives()
_functions = IncompleteBeta(_ops, torch.lgamma)


def _hull(y: torch.Tensor, n: torch.Tensor) -> torch.Tensor:
    return Primitives.lower_hull(_ops, y, n)


def _beta(name: str, a: torch.Tensor, b: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
    return _functions.value(a, b, x) if name == "betainc" else _functions.inverse(a, b, x)


# These two loop for as long as their values demand, so a recorded program holds each as one step.
_hull_step = torch.library.custom_op("fdrx::lower_hull", _hull, mutates_args=())
_hull_step.register_fake(lambda y, n: y > n)
_beta_step = torch.library.custom_op("fdrx::beta", _beta, mutates_args=())
_beta_step.register_fake(lambda name, a, b, x: a + b + x)


class _Beta(torch.autograd.Function):  # type: ignore[misc]
    """The incomplete beta function, or its inverse. Only the derivative in x is known here."""

    generate_vmap_rule = True

    @staticmethod
    def forward(name: str, a: Native, b: Native, x: Native) -> Native:
        recorded = any(map(transforms.is_recorded, (a, b, x)))
        return (_beta_step if recorded else _beta)(name, a, b, x)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Native) -> None:
        name, a, b, x = inputs
        context.inverse = name != "betainc"
        point = a, b, output if context.inverse else x
        context.save_for_backward(*point)
        context.save_for_forward(*point)
        context.set_materialize_grads(False)

    @staticmethod
    def backward(context: Any, gradient: Native) -> tuple[Native, ...]:
        needed = enumerate(context.needs_input_grad[1:])
        return None, *(_scaled(context, i, gradient if is_so else None) for i, is_so in needed)

    @staticmethod
    def jvp(context: Any, _: None, *changes: Native) -> Native:
        return sum(_scaled(context, i, x) for i, x in enumerate(changes) if x is not None)


def _scaled(context: Any, argument: int, change: Native) -> Native:
    """`change` times the derivative in a, b or the last argument."""
    if change is None:
        return None
    point = context.saved_tensors
    slope = (_functions.slope_in_a, _functions.slope_in_b, _functions.density)[argument](*point)
    if not context.inverse:
        return change * slope
    return change / slope if argument == 2 else -change * slope / _functions.density(*point)
