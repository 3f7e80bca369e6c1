"""Studies: their rates, their independence of how they are run, and their files."""

import csv
import errno
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fdrx
from fdrx import Study, methods, simulate
from fdrx.models import AR1, Beta, Covariance, Gaussian, Grid, Sampler, Uniform
from fdrx.simulation._tally import RATES

FIXTURES = Path(__file__).parent / "fixtures"
MODELS = [
    Gaussian(40, 0.8, Uniform(1, 4), dependence=AR1(0.5), fixed_count=False),
    Gaussian(9, 0.7, dependence=Grid((3, 3), 2)),
    Beta(300, 0.9),
]
DESIGN = {
    "model": MODELS,
    "methods": ["storey", "ibh_sum", "oracle", "holm"],
    "alpha": [0.05, 0.2],
    "replicates": 500,
    "seed": 3,
}


def same(first, second):
    np.testing.assert_equal(first.records(), second.records())
    np.testing.assert_equal(first.fdp_distribution(), second.fdp_distribution())


def close(first, second):
    numbers = ([list(r.values())[2:] for r in study.records()] for study in (first, second))
    np.testing.assert_allclose(*numbers, rtol=1e-9, atol=1e-15)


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
    np.testing.assert_equal(
        simulate(**DESIGN | {"model": MODELS[2], "methods": "holm", "alpha": 0.2}).records(),
        wanted.records()[-1:],
    )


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


def test_saving_and_loading(tmp_path):
    model = Gaussian(2, 0.5, dependence=Covariance([[2, 1], [1, 3]]))
    study = simulate(
        [model, *MODELS],
        [methods.Adaptive("smoother"), "bh"],
        replicates=30,
        seed=2**64 - 1,
        dtype="float32",
    )
    study.save(tmp_path / "study.json")
    loaded = Study.load(tmp_path / "study.json")
    same(loaded, study)
    assert repr(loaded) == repr(study)
    for i in range(4):
        np.testing.assert_array_equal(loaded.draw(29, i).p, study.draw(29, i).p)


def test_a_saved_study_holds_no_code(tmp_path):
    simulate(Sampler(lambda r: (r.uniform(3), r.uniform(3) < 0.5), 3), "bh", replicates=5).save(
        tmp_path / "study.json"
    )
    with pytest.raises(ValueError, match="does not hold your code"):
        Study.load(tmp_path / "study.json").draw(0)


def test_files_of_format_1_still_open(tmp_path):
    wanted = simulate(**DESIGN)
    saved = Study.load(FIXTURES / "study-1.json")
    assert saved.records() == [pytest.approx(r, nan_ok=True) for r in wanted.records()]
    np.testing.assert_allclose(saved.draw(3, 1).p, wanted.draw(3, 1).p)
    (tmp_path / "c.json").write_bytes((FIXTURES / "checkpoint-1.json").read_bytes())
    assert [r["replicates"] for r in Study.load(tmp_path / "c.json").records()[::8]] == [
        500,
        200,
        0,
    ]
    assert simulate(**DESIGN, checkpoint=tmp_path / "c.json").records() == [
        pytest.approx(r, nan_ok=True) for r in wanted.records()
    ]


def test_labels_stay_text(tmp_path):
    study = simulate({"<b>\x1b[2J": Beta(5, 0.5)}, {"=1+1": "bh"}, replicates=5)
    assert "\x1b" not in repr(study)
    assert "&lt;b&gt;" in study._repr_html_()
    study.to_csv(tmp_path / "study.csv")
    (row,) = csv.DictReader((tmp_path / "study.csv").read_text().splitlines())
    assert (row["method"], float(row["fdr"])) == ("'=1+1", study.records()[0]["fdr"])
    pytest.importorskip("pandas")
    assert study.to_pandas().method.tolist() == ["=1+1"]


@pytest.mark.slow
def test_resuming_after_kill_9(tmp_path):
    path = tmp_path / "c.json"
    code = (
        "import sys, fdrx; fdrx.simulation._checkpoint._SECONDS_BETWEEN_SAVES = 0; "
        "fdrx.simulate(fdrx.models.Gaussian(200, 0.8), 'storey', replicates=600_000, "
        "chunk_size=1000, checkpoint=sys.argv[1])"
    )
    process = subprocess.Popen([sys.executable, "-c", code, path])
    try:
        while process.poll() is None and not (
            path.exists() and Study.load(path).records()[0]["replicates"]
        ):
            time.sleep(0.01)
    finally:
        process.kill()
    assert process.wait() == -signal.SIGKILL
    assert 0 < Study.load(path).records()[0]["replicates"] < 600_000
    design = {"model": Gaussian(200, 0.8), "methods": "storey", "replicates": 600_000}
    same(simulate(**design, checkpoint=path), simulate(**design))


def test_resuming_after_ctrl_c_repeats_no_work(tmp_path, monkeypatch):
    from fdrx.simulation._work import Work

    tally, started = Work.tally, []

    def interrupted(self, replicates, parallel):
        started.append(replicates)
        if len(started) == 8:
            raise KeyboardInterrupt
        return tally(self, replicates, parallel)

    monkeypatch.setattr(Work, "tally", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulate(**DESIGN, chunk_size=100, checkpoint=tmp_path / "c.json")
    resumed = simulate(**DESIGN, chunk_size=100, checkpoint=tmp_path / "c.json")
    assert len(started) == 16
    same(resumed, simulate(**DESIGN))


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    syncs = []

    def fill_up(descriptor):
        syncs.append(descriptor)
        if len(syncs) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        patch.setattr(
            "fdrx.simulation._checkpoint.Checkpoint.save_if_due", lambda self: self.save()
        )
        with pytest.raises(OSError, match=r"No space left.*c\.json"):
            simulate(**DESIGN, chunk_size=100, checkpoint=tmp_path / "c.json")
    assert os.listdir(tmp_path) == ["c.json"]
    assert Study.load(tmp_path / "c.json").records()[0]["replicates"] == 100
    same(simulate(**DESIGN, checkpoint=tmp_path / "c.json"), simulate(**DESIGN))


@pytest.mark.parametrize(
    ("change", "damage", "message"),
    [
        ({"seed": 4}, None, "different study: it differs in seed"),
        ({"methods": ["storey", "ibh_sum", "oracle", "by"]}, None, "differs in methods"),
        ({}, lambda text: text[:-50], "damaged"),
        ({}, lambda text: "", "damaged"),
        ({}, lambda text: "[1]", "not an fdrx study"),
        ({}, lambda text: text.replace('"replicates": 200', '"replicates": 201'), "checksum"),
        ({}, lambda text: json.dumps(json.loads(text) | {"version": 2}), "upgrade fdrx"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_left_alone(change, damage, message, tmp_path):
    text = (damage or str)((FIXTURES / "checkpoint-1.json").read_text())
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        simulate(**DESIGN | change, checkpoint=tmp_path / "c.json")
    assert (tmp_path / "c.json").read_text() == text


def test_a_checkpoint_notices_a_changed_sampler(tmp_path):
    def powers(n):
        return Sampler(lambda r: (r.uniform(5) ** n, np.ones(5, bool)), 5)

    simulate(powers(2), "bh", replicates=5, checkpoint=tmp_path / "c.json")
    with pytest.raises(ValueError, match="different study"):
        simulate(powers(3), "bh", replicates=5, checkpoint=tmp_path / "c.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "gaussian"}, "expected a model"),
        ({"methods": []}, "must not be empty"),
        ({"alpha": [0.05, 1]}, "alpha must lie"),
        ({"replicates": 0}, "at least 1"),
        ({"seed": -1}, "seed must"),
        ({"backend": "torch"}, "backend must be one of"),
        ({"dtype": "float16"}, "dtype must be"),
        ({"executor": 4}, "executor must"),
    ],
)
def test_bad_designs(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simulate(**DESIGN | change)
