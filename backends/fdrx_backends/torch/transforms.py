"""Tensors inside PyTorch's transformations.

Those of `torch.func` wrap a tensor, and `make_fx` records what is done to it. Reading its memory
then gives rubbish, or a value that the recorded program would keep for every later input.
"""

import sys

import torch
from torch._C import _DisableFuncTorch, _functorch

from ..aliases import Native


def is_transformed(x: Native) -> bool:
    return bool(_functorch.is_functorch_wrapped_tensor(x)) or is_recorded(x)


def is_recorded(x: Native) -> bool:
    """Whether `x` stands for the values of later calls, unlike a tensor that is closed over."""
    fx = sys.modules.get("torch.fx.experimental.proxy_tensor")
    if fx is not None and (mode := fx.get_proxy_mode()) is not None:
        return bool(fx.has_proxy_slot(_unwrapped(x), mode.tracer))
    return bool(torch.jit.is_tracing())


def holds_anywhere(mask: Native) -> bool:
    """Whether any value is true, in any of the calls that `vmap` makes at once."""
    with _DisableFuncTorch():
        return bool(_unwrapped(mask).any())


def to_numpy(x: Native) -> Native:
    if is_transformed(x):
        raise TypeError(
            "fdrx reads this argument on the host, so it cannot be a tensor that PyTorch is "
            "transforming; pass a number, or close over it"
        )
    with _DisableFuncTorch():  # Or `detach` would wrap even a tensor that is closed over.
        return x.detach().cpu().numpy()


def _unwrapped(x: Native) -> Native:
    while _functorch.is_functorch_wrapped_tensor(x):
        x = _functorch.get_unwrapped(x)
    return x
