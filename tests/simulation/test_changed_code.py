"""Nothing that is stored or compiled may outlive a change in what a user's code computes."""

import gc
import json
import weakref
from dataclasses import dataclass

import numpy as np
import pytest

import fdrx
from fdrx import methods, simulate
from fdrx.models import Gaussian, Sampler
from support.data import mixture

SETTING = {}


@pytest.fixture(autouse=True)
def _setting():
    SETTING["x"] = 1.0


@dataclass(frozen=True)
class Scaled(methods.StepUp):
    def levels(self, p, family):
        return SETTING["x"] * p * family.real(family.m) / family.real(family.rank)


@dataclass(frozen=True)
class Share(fdrx.pi0.Estimator):
    def estimate(self, family):
        return family.real(family.m) * 0 + SETTING["x"]


def sampler(random):
    return random.uniform(20) ** SETTING["x"], np.arange(20) < 5


def statistic(p):
    return SETTING["x"] * p.mean(axis=-1)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (Gaussian(100, 1.0), Scaled()),
        (Gaussian(100, 1.0), methods.Adaptive(Share())),
        (Sampler(sampler, 20), "bh"),
    ],
)
def test_a_checkpoint_refuses_changed_code(model, method, seed, tmp_path):
    def run():
        return simulate(model, method, replicates=100, seed=seed, checkpoint=tmp_path / "c.json")

    np.testing.assert_equal(run().records(), run().records())
    SETTING["x"] = 0.999
    with pytest.raises(ValueError, match="what its models or methods compute"):
        run()


def test_a_change_that_no_probe_shows_gets_a_warning(tmp_path):
    def rare(p, alpha):
        return p < 1e-9 * SETTING["x"]

    simulate(Gaussian(9, 1.0), rare, replicates=5, checkpoint=tmp_path / "c.json")
    SETTING["x"] = 2.0
    with pytest.warns(UserWarning, match="a global or closure of .*rare has changed"):
        simulate(Gaussian(9, 1.0), rare, replicates=9, checkpoint=tmp_path / "c.json")


def test_a_checkpoint_without_probes_goes_on_and_gains_them(tmp_path):
    from fdrx.simulation import _storage

    path, design = tmp_path / "c.json", (Gaussian(100, 0.9), Scaled())
    wanted = simulate(*design, replicates=100, checkpoint=path)
    _storage.write(path, _storage.read(path)._replace(probes=None))
    np.testing.assert_equal(
        simulate(*design, replicates=100, checkpoint=path).records(), wanted.records()
    )
    assert json.loads(path.read_text())["version"] == 2


def test_a_saved_study_used_as_a_checkpoint_cannot_vouch_for_code(tmp_path):
    simulate(Gaussian(9, 0.9), Scaled(), replicates=5).save(tmp_path / "s.json")
    with pytest.warns(UserWarning, match="no record of what your code computed"):
        simulate(Gaussian(9, 0.9), Scaled(), replicates=5, checkpoint=tmp_path / "s.json")


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    with jax.enable_x64(True):
        yield jax


@pytest.mark.parametrize(
    "call",
    [
        lambda p: fdrx.bootstrap(p, statistic, n_resamples=5, seed=0).distribution,
        lambda p: fdrx.adjust(p, Scaled()),
        lambda p: fdrx.qvalue(p, Share()).qvalue,
        lambda p: fdrx.reject(p, method=methods.RightBoundary(stop=stop_at_setting)).pi0,
    ],
)
@pytest.mark.slow
def test_jax_follows_a_global(call, jax, compilations):
    p, results = mixture(50), []
    on_jax = jax.numpy.asarray(p)
    for SETTING["x"] in (1.0, 0.5):
        results.append(call(p))
        np.testing.assert_allclose(call(on_jax), results[-1])
        compilations.clear()
        call(on_jax)
        assert not compilations
    assert not np.allclose(*results)


def stop_at_setting(counts, m):
    return counts.shape[-1] >= 10 * SETTING["x"]


def test_a_study_on_jax_follows_a_global(jax):
    for SETTING["x"] in (1.0, 3.0):
        on_jax, on_numpy = (
            simulate(Sampler(sampler, 20), "bh", replicates=50, backend=name).records()[0]
            for name in ("jax", "numpy")
        )
        assert on_jax["discoveries"] == on_numpy["discoveries"]


def test_jax_follows_an_array_and_a_host_function_in_a_closure(jax):
    p, table = jax.numpy.asarray(mixture(3000), "float32"), [None, None]

    def weighted(x):
        shape = jax.ShapeDtypeStruct(x.shape[:-1], x.dtype)
        return jax.pure_callback(table[1], shape, x * table[0], vmap_method="sequential")

    for weight, sign in ((1.0, 1), (2.0, 1), (2.0, -1)):
        weights = np.r_[np.zeros(1500), weight, np.zeros(1499)].astype("float32")
        table[:] = weights, lambda x, sign=sign: sign * np.sum(x, axis=-1)
        got = fdrx.bootstrap(p, weighted, n_resamples=2, seed=0).estimate
        assert float(got) == pytest.approx(sign * weight * float(p[1500]))


def test_fresh_lambdas_share_a_program_and_are_not_kept(jax, compilations):
    p, references = jax.numpy.asarray(mixture(31)), []
    compilations.clear()
    for _ in range(4):
        fresh = lambda x: x.max(axis=-1)  # noqa: E731
        references.append(weakref.ref(fresh))
        fdrx.bootstrap(p, fresh, n_resamples=3, seed=0)
    del fresh
    gc.collect()
    assert len(compilations) == 1
    assert sum(reference() is not None for reference in references) <= 1


def test_only_a_few_programs_are_kept(jax, monkeypatch):
    from fdrx_backends.jax import programs

    monkeypatch.setattr(programs, "_MOST_RECENT", 2)
    programs._recent.clear()
    p = jax.numpy.asarray(mixture(7))
    for SETTING["x"] in range(1, 5):
        fdrx.adjust(p, Scaled())
    assert len(programs._recent) == 2
