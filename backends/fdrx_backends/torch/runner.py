"""PyTorch runs its own threads and devices, so the plain runner serves."""

from array_api_compat import torch as xp

from ..portable.runner import Runner
from .primitives import TorchPrimitives


def load() -> Runner:
    return Runner(TorchPrimitives(xp))
