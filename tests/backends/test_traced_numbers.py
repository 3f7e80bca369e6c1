"""The numbers of methods and models on JAX: as arguments, as tracers and as leaves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest

import fdrx
from fdrx import methods, models, pi0
from fdrx.methods._names import PROCEDURES
from fdrx.pi0._names import ESTIMATORS
from support.data import mixture
from support.libraries import Library, run_python

jax = pytest.importorskip("jax")
jnp = jax.numpy
pytestmark = pytest.mark.filterwarnings("ignore::fdrx.MisfitWarning")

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
    lambda x: methods.Quantile(round(100 * x), x / 4),
    lambda x: methods.PFDR(x, round(10 * x)),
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
    lambda x: models.Gaussian(2, x, dependence=models.Covariance([[2, x], [x, 1]])),
    lambda x: models.Beta(40, x, x, 9 * x),
    lambda x: models.Beta(40, x, 1, 9 * x),
    lambda x: models.Beta(40, x, x, 1),
    lambda x: models.Cauchy(40, x, 9 * x),
    lambda x: models.TTest(40, x, x),
    lambda x: models.CorrelatedTTest(40, x, x, rho=x),
    lambda x: models.Binomial(40, x),
    lambda x: models.Fisher(40, x),
]
#: Their tables are built on the host.
UNTRACEABLE = [
    lambda x: models.TTest(40, 0.5, n=round(20 * x)),
    lambda x: models.Binomial(40, 0.5, x),
    lambda x: models.Fisher(40, 0.5, null=x),
]


@pytest.fixture(autouse=True)
def _64_bits():
    with jax.enable_x64(True):
        yield


def assert_same(got, wanted, rtol=1e-9):
    for a, b in zip(jax.tree.leaves(got), jax.tree.leaves(wanted), strict=True):
        np.testing.assert_allclose(a, b, rtol=rtol)


def stacked(results):
    return jax.tree.map(lambda *x: np.stack(x), *results)


@pytest.mark.slow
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
@pytest.mark.parametrize("make", MODELS + UNTRACEABLE)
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


@pytest.mark.slow
@pytest.mark.parametrize("make", METHODS)
def test_vmap_over_a_method(make):
    def both(x):
        return fdrx.reject(p, 0.1, make(x)), fdrx.adjust(p, make(x), alpha=0.1)

    p, values = mixture(600, effect=3), (0.2, 0.29)
    assert_same(jax.vmap(both)(jnp.array(values)), stacked(map(both, values)))


@pytest.mark.slow
@pytest.mark.parametrize("name", PROCEDURES)
def test_every_method_passes_into_jit_and_keeps_float32(name):
    def call(method):
        side = {key: offered[key] for key in method.needs_side}
        return fdrx.reject(p, 0.1, method, side=side)

    offered = {"covariate": np.arange(200) % 7, "e": np.arange(200) % 60, "w": np.arange(200) - 20}
    offered["support"] = np.full((1, 1), np.nan)
    p = mixture(200, effect=3).astype("float32")
    got = jax.jit(call)(PROCEDURES[name])
    assert_same(got, call(PROCEDURES[name]), 1e-5)
    assert got.pi0.dtype == got.threshold.dtype == "float32"


@pytest.mark.slow
def test_every_estimator_passes_into_jit():
    def call(estimators):
        return [fdrx.estimate_pi0(mixture(200), x) for x in estimators]

    assert_same(jax.jit(call)(every := list(ESTIMATORS.values())), call(every))


@pytest.mark.slow
@pytest.mark.parametrize("make", MODELS)
def test_vmap_over_a_model(make):
    def draw(model, seed, replicate, backend="jax"):
        return model.draw(seed, replicate, backend=backend)

    values, seeds, replicates = (0.2, 0.65), (3, 2**40 + 1), (0, 7)
    wanted = stacked(map(draw, map(make, values), seeds, replicates, ["numpy"] * 2))
    arrays = map(jnp.array, (values, seeds, replicates))
    assert_same(jax.vmap(lambda x, *rest: draw(make(x), *rest))(*arrays), wanted)
    assert_same(jax.jit(draw)(make(0.2), 3, 0), [x[0] for x in wanted])


@pytest.mark.slow
@pytest.mark.parametrize("make", MODELS[:-2])
def test_gradients_of_draws_match_finite_differences(make):
    def loss(model, backend="jax"):
        return jnp.log(model.draw(5, range(3), backend=backend).p).sum()

    x, step = 0.53, 1e-6
    difference = (loss(make(x + step), "numpy") - loss(make(x - step), "numpy")) / (2 * step)
    assert abs(difference) > 0.01
    assert jax.grad(lambda x: loss(make(x)))(x) == pytest.approx(float(difference), rel=1e-5)


@pytest.mark.slow
def test_a_gradient_is_a_model_and_a_step_along_it_is_one_too():
    def loss(model):
        return model.draw(1, backend="jax").p.sum()

    model = models.Gaussian(50, 0.5, 1.0, dependence=models.AR1(0.3))
    slope = jax.grad(loss)(model)
    assert (slope.m, slope.pi0) == (50, 0)
    assert slope.effect == pytest.approx(jax.grad(lambda x: loss(replace(model, effect=x)))(1.0))
    moved = jax.tree.map(lambda x, d: x - 0.01 * d, model, slope)
    plain = models.Gaussian(
        50, 0.5, float(moved.effect), 1, models.AR1(float(moved.dependence.rho))
    )
    assert_same(moved.draw(), plain.draw())
    assert fdrx.simulate(moved, "bh", replicates=9).records()[0]["effect"] == plain.effect
    with pytest.raises(ValueError, match="rho must lie in"):
        jax.tree.map(lambda x: x * 4, replace(model, pi0=0.1)).draw()


def test_the_leaves_are_the_settings():
    model = models.Gaussian(9, 0.5, models.Normal(1, 2), dependence=models.Blocks(np.eye(3)))
    named = {jax.tree_util.keystr(path): x for path, x in jax.tree.leaves_with_path(model)}
    assert named == {".pi0": 0.5, ".effect.mean": 1, ".effect.sd": 2}
    assert jax.tree.map(lambda x: x, model) == model
    assert jax.tree.leaves([methods.Storey(0.3), methods.Adaptive(pi0.DKW())]) == [0.3, 0.05]
    weighted = jax.jit(lambda x: fdrx.adjust([0.1, 0.2], x, weights=[3, 1]))(methods.Bonferroni())
    assert_same(weighted, np.array([0.2 / 1.5, 0.8]))


def test_a_users_class_is_theirs_to_register():
    @dataclass(frozen=True)
    class Mine(methods.Storey):
        pass

    p = mixture(99)
    assert jax.tree.leaves(Mine(0.3)) == [Mine(0.3)]
    assert_same(jax.jit(lambda x: fdrx.adjust(p, Mine(x)))(0.3), fdrx.adjust(p, Mine(0.3)))
    jax.tree_util.register_dataclass(Mine)
    assert_same(jax.jit(lambda x: fdrx.adjust(p, x))(Mine(0.3)), fdrx.adjust(p, Mine(0.3)))


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["jax, fdrx", "fdrx; assert 'jax' not in sys.modules"])
def test_either_order_of_imports(imports):
    run_python(f"""
        import importlib.util, sys; import {imports}
        method = fdrx.methods.Storey(0.3)
        importlib.util.find_spec("jax")
        import jax.numpy
        assert jax.tree.leaves(method) == [0.3]
    """)


def test_traced_decimals_stay_exact_in_float32():
    def width(lam):
        return fdrx.reject(jnp.zeros(4), 0.05, methods.Storey(lam)).pi0

    def count(fdp):
        p = jnp.where(jnp.arange(200) < 71, 0.0, jnp.linspace(0.5, 0.9, 200))
        return fdrx.reject(p, 0.05, methods.Augmentation(fdp)).n_rejected

    with jax.enable_x64(False):
        assert jax.jit(width)(0.999) == pytest.approx(250, rel=2e-7)
        with pytest.warns(UserWarning, match="rests on a count"):
            assert jax.grad(width)(0.5) == pytest.approx(1)
        assert jax.vmap(count)(jnp.array([0.29, 1 / 3])).tolist() == [100, 106]


@pytest.mark.slow
def test_a_traced_number_out_of_range_gives_nan():
    def call(x):
        equal = models.Gaussian(9, 0.5, dependence=models.Equicorrelated(-x / 5))
        blocks = models.Gaussian(9, 0.5, dependence=models.Blocks([[1, x], [x, 1]]))
        draws = [y.draw(backend="jax").p for y in (models.Beta(9, x), equal, blocks)]
        chosen = methods.Storey(x), methods.LowestSlope(x / 2, 0.7), methods.GuoRomano(x)
        return *draws, *(fdrx.adjust(mixture(9), y) for y in chosen)

    for fine, wrong in jax.vmap(call)(jnp.array([0.5, 1.5])):
        assert np.isfinite(fine).all()
        assert np.isnan(wrong).all()
    assert not jax.jit(lambda x: fdrx.reject([0, 0], 0.1, methods.Storey(x)).n_rejected)(1.5)


@pytest.mark.parametrize(
    "call",
    [
        *UNTRACEABLE,
        lambda x: models.Gaussian(round(x * 10), 0.5),
        lambda x: models.Gaussian(9, 0.5, sides=round(x * 2)),
        lambda x: methods.RightBoundary([x, 0.9]),
        lambda x: methods.IHW(n_bins=round(x * 10)),
        lambda x: pi0.Smoother(df=x * 6),
        lambda x: fdrx.simulate(models.Gaussian(9, x), "bh"),
        lambda x: fdrx.simulate(models.Gaussian(9, 0.5), "bh", seed=round(x)),
    ],
)
def test_what_cannot_be_traced_says_so(call):
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(call)(0.5)


def test_other_mistakes_with_tracers():
    for call, message in [
        (lambda x: models.Gaussian(9, x).draw(), "needs backend='jax'"),
        (lambda x: methods.Storey(x * jnp.ones(3)), "lam must be one number.*vmap"),
        (lambda x: models.Beta(9, 0.5).draw(x, backend="jax"), "seed must be one integer"),
        (lambda x: models.Beta(9, 0.5).draw(0, x, backend="jax"), "replicate must be one integer"),
    ]:
        with pytest.raises(TypeError, match=message):
            jax.jit(call)(0.5)


def test_a_traced_draw_in_either_precision():
    def draw(effect, seed, dtype, backend="jax"):
        model = models.Gaussian(9, 0.5, effect, dependence=models.Equicorrelated(effect / 4))
        return model.draw_side("z", seed, backend=backend, dtype=dtype)

    traced = jax.jit(draw, static_argnums=2)
    assert traced(2.0, 2**40, "float32").dtype == "float32"
    assert_same(traced(2.0, 2**40, "float32"), draw(2.0, 2**40, "float32", "numpy"), 1e-4)
    with jax.enable_x64(False):
        assert_same(traced(2.0, 5, None), draw(2.0, 5, "float32", "numpy"), 1e-4)
        with pytest.raises(ValueError, match="needs JAX's option jax_enable_x64"):
            traced(2.0, 5, "float64")


def test_a_table_serves_both_precisions_in_turn():
    p, estimate = mixture((2, 51)), partial(fdrx.estimate_pi0, method=pi0.Smoother(df=4))
    wide = jax.jit(estimate)(p).pi0
    with jax.enable_x64(False):
        assert_same(jax.vmap(estimate)(jnp.asarray(p)).pi0, wide, 1e-5)
