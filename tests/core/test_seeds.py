"""Every `seed=` takes every kind of seed."""

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import models
from support.data import mixture

jax = pytest.importorskip("jax")
jnp = jax.numpy

P, DATA = mixture(300, effect=3), np.random.default_rng(0).normal(size=(14, 5))
MODEL = models.Gaussian(20, 0.5)
CALLS = {
    "draw": lambda seed: MODEL.draw(seed, backend="jax").p,
    "draw_side": lambda seed: MODEL.draw_side("z", seed, backend="jax"),
    "bootstrap": lambda seed: fdrx.bootstrap(P, "storey", n_resamples=9, seed=seed).distribution,
    "pi0_curve": lambda seed: fdrx.pi0_curve(P, n_resamples=3, seed=seed).mse,
    "ihw": lambda seed: fdrx.adjust(P, fdrx.methods.IHW(seed=seed), covariate=np.arange(300)),
    "permutation_test": lambda seed: (
        fdrx.permutation_test(DATA, [0, 1] * 7, n_resamples=99, seed=seed).null_max
    ),
}


@pytest.fixture(autouse=True)
def _64_bits():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    "kind", [np.random.default_rng, np.random.SeedSequence, jax.random.key, jax.random.PRNGKey]
)
def test_a_seed_repeats_and_another_differs(name, kind):
    first, again, other = (CALLS[name](kind(x)) for x in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("kind", [jnp.asarray, jax.random.key, jax.random.PRNGKey])
def test_a_traced_seed_draws_what_a_plain_one_does(name, kind):
    seeds = jax.vmap(kind)(jnp.array([1, 2**40]))
    wanted = [CALLS[name](x) for x in ((1, 2**40) if kind is jnp.asarray else seeds)]
    np.testing.assert_allclose(jax.jit(jax.vmap(CALLS[name]))(seeds), wanted, rtol=1e-9)


@pytest.mark.slow
def test_vmap_over_draws_that_are_large_enough_for_the_host_kernels():
    def draw(seed, rho, backend="jax"):
        return (
            models.Gaussian(40_000, 0.5, dependence=models.AR1(rho)).draw(seed, backend=backend).p
        )

    got = jax.vmap(draw)(jnp.array([1, 2]), jnp.array([0.2, 0.7]))
    np.testing.assert_allclose(got, [draw(1, 0.2, "numpy"), draw(2, 0.7, "numpy")], rtol=1e-9)


def test_a_generator_moves_on_and_a_key_that_is_closed_over_needs_no_tracing():
    rng, key = np.random.default_rng(0), jax.random.key(0)
    assert not np.array_equal(MODEL.draw(rng).p, MODEL.draw(rng).p)
    assert np.array_equal(jax.jit(lambda: MODEL.draw(key).p)(), MODEL.draw(key).p)
    with pytest.raises(TypeError, match=r"one integer or one key.*vmap"):
        MODEL.draw(jax.random.split(key))


def test_split_keys_give_independent_streams():
    keys = jax.random.split(jax.random.key(0), 200)
    u = jax.vmap(lambda key: models.Beta(500, 1).draw(key, backend="jax").p)(keys)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    z = np.corrcoef(u)[np.triu_indices(200, 1)] * 499**0.5
    assert stats.kstest(z, "norm").pvalue > 0.001


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.SeedSequence, jax.random.key])
def test_a_saved_study_can_repeat_itself(kind, tmp_path):
    fdrx.simulate(MODEL, "bh", replicates=9, seed=kind(4)).save(tmp_path / "study.json")
    drawn = fdrx.Study.load(tmp_path / "study.json").draw(replicate=3)
    assert np.array_equal(drawn.p, MODEL.draw(kind(4), 3).p)


@pytest.mark.slow
def test_keys_in_a_sampler():
    def sampler(random):
        first, second = (
            jax.vmap(lambda key: jax.random.gamma(key, 1.0, (30,)))(random.keys()) for _ in "12"
        )
        return first / (first + second), jnp.zeros(30, bool)

    model = models.Sampler(sampler, 30)
    p = model.draw(1, range(300), backend="jax").p
    assert stats.kstest(p.ravel(), "uniform").pvalue > 0.001
    assert np.array_equal(model.draw(1, 77, backend="jax").p, p[77])
    for size in (None, 37):
        study = fdrx.simulate(
            model, "bh", 0.5, replicates=300, seed=1, backend="jax", chunk_size=size
        )
        assert study.records()[0]["fdr"] == pytest.approx(
            fdrx.reject(p, 0.5).rejected.any(-1).mean()
        )
    with pytest.raises(ValueError, match=r"keys\(\) needs backend='jax'"):
        model.draw()
