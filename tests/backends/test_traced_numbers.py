"""On JAX, methods and models that differ only in their numbers share one compiled program."""

import numpy as np
import pytest

import fdrx
from fdrx import methods, models, pi0
from fdrx_backends import plans
from support.data import mixture
from support.libraries import Library

METHODS = [
    methods.Storey,
    methods.Adaptive,
    methods.Bonferroni,
    methods.DKW,
    methods.BlanchardRoquain,
    methods.BlanchardRoquain2,
    methods.Augmentation,
    methods.LehmannRomano,
    methods.GuoRomano,
    lambda x: methods.LowestSlope(x / 4, 1 - x),
    lambda x: methods.Quantile(int(100 * x), x / 4),
    lambda x: methods.PFDR(x, int(10 * x)),
    lambda x: methods.PFDEP(x / 2, x),
    lambda x: methods.Adaptive(pi0.Storey(x)),
    lambda x: methods.Adaptive(pi0.TwoStage(x)),
    lambda x: methods.Adaptive(pi0.Iterative(x / 9)),
]
MODELS = [
    lambda x: models.Gaussian(400, x, 5 * x),
    lambda x: models.Gaussian(40, x, models.Normal(x, x), fixed_count=False),
    lambda x: models.Gaussian(40, x, models.Uniform(x, 3), 2, models.AR1(x), shuffle=True),
    lambda x: models.Informative(40, x, dependence=models.Equicorrelated(x), strength=x),
    lambda x: models.Gaussian(9, x, dependence=models.Grid((3, 3), x)),
    lambda x: models.Gaussian(9, x, dependence=models.Blocks([[1, x], [x, 1]])),
    lambda x: models.Beta(40, x, x, 9 * x),
    lambda x: models.Cauchy(40, x, 9 * x),
    lambda x: models.TTest(40, x, x, n=int(20 * x)),
    lambda x: models.Binomial(40, x, x),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fdrx.MisfitWarning")
@pytest.mark.parametrize("make", METHODS)
def test_methods(make, compilations):
    p = mixture((2, 400), effect=3)
    with Library("jax-eager-64") as library:
        for x in (0.2, 0.35):
            compilations.clear()
            got = library(lambda p, x=x: fdrx.reject(p, 0.1, make(x)), p)
            for a, b in zip(got, fdrx.reject(p, 0.1, make(x)), strict=True):
                np.testing.assert_allclose(a, b, rtol=1e-12)
        assert not compilations


@pytest.mark.slow
@pytest.mark.parametrize("make", MODELS)
def test_models(make, compilations):
    for x in (0.2, 0.65):
        compilations.clear()
        got = make(x).draw(3, range(5), backend="jax", dtype="float64")
        wanted = make(x).draw(3, range(5))
        np.testing.assert_allclose(got.p, wanted.p, rtol=1e-9)
        np.testing.assert_array_equal(got.is_effect, wanted.is_effect)
    assert not compilations


def test_a_grid_compiles_once(compilations):
    def study(lam, alpha, backend):
        grid = [
            models.Gaussian(333, share, effect, dependence=models.AR1(lam))
            for share in (0.5, 0.9, 1)
            for effect in (1, 3)
        ]
        options = {"replicates": 20, "backend": backend, "dtype": "float64"}
        return fdrx.simulate(grid, ["bh", methods.Storey(lam)], alpha, **options).records()

    for lam, alpha in ((0.4, 0.05), (0.6, 0.1)):
        wanted = [pytest.approx(record, nan_ok=True) for record in study(lam, alpha, "numpy")]
        assert study(lam, alpha, "jax") == wanted
        assert len(compilations) == 1


def test_a_users_subclass_keeps_its_plain_numbers():
    class Mine(methods.Storey):
        pass

    assert plans.lift((Mine(0.3), methods.Storey(0.4)))[1] == [0.4, 0.4, 0.6, 0.4]
