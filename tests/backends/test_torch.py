"""PyTorch's gradients, transformations and devices."""

from functools import partial
from itertools import product

import numpy as np
import pytest

import fdrx
from fdrx.cli.check.trial import float_types
from fdrx_backends import runner_named, switches
from support import reference
from support.data import mixture
from support.jax_calls import CALLS, MATRIX_CALLS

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


def test_a_plain_cpu_tensor_goes_to_the_numpy_kernels_without_a_copy(monkeypatch):
    from fdrx_backends.numpy.runner import NumpyRunner

    p, seen, map_rows = torch.asarray(mixture((3, 50))), [], NumpyRunner.map_rows
    monkeypatch.setattr(NumpyRunner, "map_rows", lambda *x: (seen.append(x[2]), map_rows(*x))[1])
    fdrx.adjust(p)
    assert [rows["p"].ctypes.data for rows in seen] == [p.data_ptr()]
    fdrx.adjust(p.clone().requires_grad_())
    fdrx.reject(p, method=fdrx.methods.Custom(lambda p, alpha: p.le(alpha), batched=True))
    assert len(seen) == 1


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # PyTorch's own, of torch.jit.
def test_no_other_kind_of_derivative_is_cut():
    p, step = torch.asarray(mixture(50)), torch.ones(50, dtype=torch.float64)
    wanted = torch.autograd.functional.jvp(fdrx.adjust, p, step)[1]
    torch.testing.assert_close(torch.func.jvp(fdrx.adjust, (p,), (step,))[1], wanted)
    with (forward := torch.autograd.forward_ad).dual_level():
        dual = fdrx.adjust(forward.make_dual(p, step))
        torch.testing.assert_close(forward.unpack_dual(dual).tangent, wanted)


def with_gradient(function, p, alpha):
    def total(p):
        results = function(p, alpha)
        return p.sum() + sum(x.sum() for x in results), results

    return torch.func.grad(total, has_aux=True)(p)[1]


def recorded(function, p, alpha):
    from torch.fx.experimental.proxy_tensor import make_fx

    return make_fx(function)(p.flip(-1) ** 2, alpha / 2)(p, alpha)


TRANSFORMS = {
    "vmap": lambda function, *arguments: torch.vmap(function)(*arguments),
    "grad": with_gradient,
    "make_fx": recorded,
}
TRANSFORMED = CALLS | MATRIX_CALLS | {"guo_romano": lambda p, a: fdrx.adjust(p, "guo_romano")}
LONG_TO_RECORD = ("ihw", "empirical_null", "permutation_test of clusters")


@pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning", "ignore::fdrx.MisfitWarning")
@pytest.mark.filterwarnings("ignore:torch.searchsorted")  # Of a copy that `vmap` makes.
@pytest.mark.parametrize(
    ("name", "transform"),
    [
        pytest.param(name, transform, marks=[pytest.mark.slow] * (name != "adjust"))
        for name, transform in product(TRANSFORMED, TRANSFORMS)
        if transform != "make_fx" or name not in LONG_TO_RECORD
    ],
)
def test_a_transformation_changes_no_result(name, transform):
    def function(p, alpha):
        results = torch.utils._pytree.tree_leaves(TRANSFORMED[name](p, alpha))
        return [x for x in results if isinstance(x, torch.Tensor)]

    p = torch.asarray(mixture((2, 20 if name == "reject" else 120)))
    alpha = torch.asarray([0.1, 0.2], dtype=p.dtype)
    got = TRANSFORMS[transform](function, p, alpha)
    torch.testing.assert_close(got, function(p, alpha), rtol=1e-9, atol=1e-12, equal_nan=True)


def test_func_grad_agrees_with_autograd():
    def total(p):
        return fdrx.adjust(p, "guo_romano").sum()

    p = torch.asarray(mixture(50))
    got = torch.func.grad(total)(p)
    assert got.any()
    torch.testing.assert_close(got, torch.autograd.grad(total(p.requires_grad_()), p)[0])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["betainc", "betaincinv"])
def test_the_beta_functions_have_all_their_derivatives(name):
    point = [torch.tensor([x, 1.5 * x], dtype=float, requires_grad=True) for x in (2, 5, 0.3)]
    function = partial(runner_named("torch").ops.special, name)
    assert torch.autograd.gradcheck(function, point, check_forward_ad=True, rtol=1e-6)


def test_vmap_refuses_a_bad_value():
    with pytest.raises(ValueError, match=r"outside \[0, 1\]"):
        torch.vmap(fdrx.adjust)(torch.asarray([[0.1, 0.2], [0.1, 1.5]]))


def test_autocast_narrows_nothing_and_stays_on():
    blocks = fdrx.models.Blocks(np.full((3, 3), 0.3) + 0.7 * np.eye(3))
    model = fdrx.models.Gaussian(30, 0.5, dependence=blocks)
    with switches.without_kernels():  # As on a GPU.
        wanted = model.draw(1, range(5), backend="torch").p
        with torch.autocast("cpu"):
            got = model.draw(1, range(5), backend="torch").p
            assert (got @ got.T).dtype == torch.bfloat16
    torch.testing.assert_close(got, wanted, rtol=0, atol=0)


def test_nothing_leaves_the_device():
    p = torch.empty((3, 50), device="meta")  # It has no values to copy.
    for name in ("bh", "holm", "storey"):
        assert fdrx.adjust(p, name, validate=False).device == p.device
    assert fdrx.local_fdr(p, validate=False).device == p.device


@pytest.mark.parametrize("dtype", [None, "float64"])
def test_draws_and_studies_agree_with_numpy(dtype):
    grid = fdrx.models.Gaussian(9, 0.5, dependence=fdrx.models.Grid((3, 3), 2))
    for model in (grid, fdrx.models.TTest(40, 0.5), fdrx.models.Binomial(40, 0.5)):
        p = model.draw(3, range(5), backend="torch", dtype=dtype).p
        assert p.dtype == (torch.float64 if dtype else torch.get_default_dtype())
        np.testing.assert_allclose(p, model.draw(3, range(5)).p, rtol=1e-9 if dtype else 2e-4)
        got, wanted = (
            fdrx.simulate(model, "qvalue", replicates=50, backend=x, dtype=dtype).records()[0]
            for x in ("torch", "numpy")
        )
        assert (got["fdr"], got["power"]) == (wanted["fdr"], wanted["power"])


def test_a_default_device_without_float64():
    from torch.utils._python_dispatch import TorchDispatchMode

    class Narrow(TorchDispatchMode):
        """Makes the device "meta" refuse float64, as Apple's does."""

        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            if getattr(result, "is_meta", False) and result.dtype == torch.float64:
                raise TypeError("this device has no float64")
            return result

    model = fdrx.models.Gaussian(9, 0.5, dependence=fdrx.models.Blocks(np.eye(3)))
    with torch.device("meta"), Narrow():
        p = model.draw(backend="torch").p
        assert p.is_meta
        assert fdrx.models.TTest(9, 0.5).draw(backend="torch").p.is_meta
        assert fdrx.adjust(p, "ihw", covariate=np.arange(9.0), validate=False).is_meta
        assert fdrx.qvalue(p, validate=False).qvalue.is_meta
        assert fdrx.empirical_pvalues(p, np.arange(5.0)).is_meta
        assert float_types(runner_named("torch")) == ["float32"]
        with pytest.raises(ValueError, match="meta has no float64"):
            model.draw(backend="torch", dtype="float64")
