"""Gradients through PyTorch tensors."""

import numpy as np
import pytest

import fdrx
from support import reference
from support.data import mixture

torch = pytest.importorskip("torch")

FUNCTIONS = {
    name: lambda p, name=name: fdrx.adjust(p, name, alpha=0.05) for name in reference.PROCEDURES
} | {
    "qvalue": lambda p: fdrx.qvalue(p, "pounds_cheng", pfdr=True).qvalue,
    "local_fdr": lambda p: fdrx.local_fdr(p, 0.8),
    "weights": lambda p: fdrx.adjust(p.detach() * 0 + 0.1, weights=p + 1),
    "pi0": lambda p: fdrx.qvalue(p, p.mean()).qvalue,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_gradients_match_finite_differences(name):
    rng, function = np.random.default_rng(0), FUNCTIONS[name]
    p, mix = torch.asarray(mixture(200, effect=3.5)), torch.asarray(rng.normal(size=200))
    step = 1e-7 * torch.asarray(rng.normal(size=200)) * p * (1 - p)
    difference = (function(p + step) - function(p - step)) @ mix / 2
    (gradient,) = torch.autograd.grad(function(p.requires_grad_()) @ mix, p)
    assert difference != 0
    assert float(gradient @ step) == pytest.approx(float(difference), rel=1e-4)
