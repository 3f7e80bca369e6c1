"""A study's rates, and their independence of how it is run."""

import multiprocessing
import tracemalloc
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import fdrx
from fdrx import simulate
from fdrx.models import Beta, Gaussian, Grid, Sampler
from fdrx.simulation._tally import RATES
from fdrx_backends import runner_named
from support.libraries import Library
from support.own import Counted
from support.studies import DESIGN, MODELS, close, same


def test_every_rate_against_a_direct_calculation():
    model = Gaussian(15, 0.9, 2.5, fixed_count=False)
    study = simulate(model, "storey", 0.3, replicates=800, seed=5, fdp=0.25)
    p, is_effect = model.draw(5, range(800))
    found = fdrx.reject(p, 0.3, "storey")
    r, v, m1 = found.n_rejected, np.sum(found.rejected & ~is_effect, axis=1), is_effect.sum(axis=1)
    fdp, error = v / np.maximum(r, 1), found.pi0 - (1 - m1 / 15)
    samples = {
        "fdr": fdp, "pfdr": fdp[r > 0], "fdx": 4 * v > r, "pfdx": (4 * v > r)[r > 0], "fwer": v > 0,
        "any_discovery": r > 0, "power": (r - v)[m1 > 0] / m1[m1 > 0], "discoveries": r,
        "fnr": (m1 - r + v) / np.maximum(15 - r, 1), "pi0_bias": error, "pi0_mse": error**2,
    }  # fmt: skip
    (record,) = study.records()
    assert samples.keys() == set(RATES)
    for name, x in samples.items():
        assert (record[name], record[f"{name}_se"]) == pytest.approx(
            (x.mean(), x.std(ddof=1) / len(x) ** 0.5), rel=1e-12
        )
    assert record["fdp_sd"] == pytest.approx(fdp.std(ddof=1))
    points, (within,) = study.fdp_distribution()
    np.testing.assert_allclose(within, np.mean(fdp[:, None] <= points, axis=0))
    np.testing.assert_array_equal(study.draw(77).p, p[77])


def test_conditional_rates_without_their_condition_are_nan():
    (record,) = simulate(Gaussian(5, 1.0), "bh", 1e-9, replicates=50).records()
    assert np.isnan([record["pfdr"], record["pfdx"], record["power"], record["pfdr_se"]]).all()
    assert record["fdr"] == record["any_discovery"] == 0


def test_an_infinite_estimate_of_pi0_gives_an_infinite_bias():
    assert (
        simulate(Gaussian(5, 0.5, -30), "ibh_log", replicates=5).records()[0]["pi0_bias"] == np.inf
    )


def test_chunks_threads_and_workers_do_not_matter():
    wanted = simulate(**DESIGN)
    for threads, chunk_size in ((1, 7), (3, 333)):
        previous = fdrx.set_threads(threads)
        same(simulate(**DESIGN, chunk_size=chunk_size), wanted)
        fdrx.set_threads(previous)
    for pool in (
        ThreadPoolExecutor(3),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ):
        with pool:
            same(simulate(**DESIGN, executor=pool, chunk_size=61), wanted)
    (alone,) = simulate(**DESIGN | {"model": MODELS[2], "methods": "holm", "alpha": 0.2}).records()
    np.testing.assert_equal(alone, {key: wanted.records()[-1][key] for key in alone})


def test_few_tasks_are_in_flight():
    class Lazy:
        _max_workers, flying, most = 3, 0, 0

        def submit(self, function, *arguments):
            self.flying += 1
            self.most = max(self.most, self.flying)
            future = Future()
            future.result = lambda: (
                setattr(self, "flying", self.flying - 1),
                function(*arguments),
            )[1]
            return future

    executor = Lazy()
    simulate(Beta(5, 0.5), "bh", replicates=100, chunk_size=1, executor=executor)
    assert (executor.most, executor.flying) == (6, 0)


def test_jax_agrees_to_rounding():
    jax = pytest.importorskip("jax")
    close(simulate(**DESIGN, backend="jax", dtype="float64"), simulate(**DESIGN))
    assert not jax.config.jax_enable_x64


def test_a_target_error_stops_each_model_at_the_same_place_for_any_chunks():
    design = {
        "model": [Gaussian(20, 0.5), Gaussian(20, 1.0)],
        "methods": "bh",
        "replicates": 10**6,
        "target_se": 0.003,
    }
    study = simulate(**design)
    easy, hard = study.records()
    assert easy["replicates"] < hard["replicates"] < 10_000
    assert (
        hard["fdr_se"]
        <= 0.003
        < simulate(Gaussian(20, 1.0), "bh", replicates=hard["replicates"] - 1000).records()[0][
            "fdr_se"
        ]
    )
    with ThreadPoolExecutor(4) as pool:
        same(simulate(**design, chunk_size=370, executor=pool), study)


def test_a_target_error_is_not_met_by_seeing_no_events():
    design = {"replicates": 10**6, "target_se": 1e-4, "seed": 1}
    (record,) = simulate(Gaussian(20, 1.0), "bh", 0.001, **design).records()
    assert record["fdr"] == pytest.approx(0.001, abs=3e-4)
    (never,) = simulate(Gaussian(20, 0.0), "bh", **design).records()
    assert (never["fdr"], never["replicates"]) == (0, 18_000)


@pytest.mark.parametrize("limit", [0, 0.01])
def test_a_sampler_that_leaves_effects_untested(limit):
    def sampler(random):
        p = random.uniform(10) ** 4
        return np.where(p < limit, p, np.nan), np.arange(10) < 5

    with pytest.warns(UserWarning, match="gave NaN .* of 50 replicates.*give it p = 1"):
        simulate(Sampler(sampler, 10), "bh", replicates=50)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_global_null_with_a_million_tests(dtype):
    # Uniforms on a grid of 2⁻²³ would give an FDR above 0.11.
    (record,) = simulate(Gaussian(10**6, 1.0), "bh", replicates=1000, dtype=dtype).records()
    assert record["fdr"] == pytest.approx(0.05, abs=3 * record["fdr_se"])


def test_memory_does_not_grow_with_replicates():
    def peak(replicates):
        tracemalloc.start()
        simulate(Gaussian(10_000, 0.8), "bh", replicates=replicates, chunk_size=10**6)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(100)
    assert peak(10_000) < 1.3 * peak(1000) < 100e6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "gaussian"}, "expected a model"),
        ({"methods": []}, "must not be empty"),
        ({"alpha": [0.05, 1]}, "alpha must lie"),
        ({"replicates": 0}, "at least 1"),
        ({"seed": -1}, "seed must"),
        ({"backend": "dask"}, "backend must be one of"),
        ({"dtype": "float16"}, "dtype must be"),
        ({"executor": 4}, "executor must"),
    ],
)
def test_bad_designs(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simulate(**DESIGN | change)


@pytest.mark.slow
def test_a_large_matrix_goes_to_each_worker_once(dask_client):
    model = Gaussian(100, 0.8, dependence=Counted(np.eye(100) + 0.5))
    design = {"model": model, "methods": "bh", "replicates": 200, "chunk_size": 2}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for executor in (pool, dask_client):
            Counted.pickled = 0
            same(simulate(**design, executor=executor), simulate(**design))
            assert 0 < Counted.pickled < 15  # There are 100 tasks.


def test_a_large_matrix_goes_to_a_device_once(monkeypatch):
    with Library("cupy"):
        ops, moved = runner_named("cupy").ops, []
        asarray = ops.asarray
        monkeypatch.setattr(
            ops, "asarray", lambda x, *a, **k: moved.append(x) or asarray(x, *a, **k)
        )
        model = Gaussian(9, 0.8, dependence=Grid((3, 3), 2))
        simulate(model, "bh", replicates=6, chunk_size=2, backend="cupy")
    assert sum(getattr(x, "shape", None) == (9, 9) for x in moved) == 1
