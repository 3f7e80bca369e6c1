"""fdrx on the real CuPy, without a GPU. The dry runtime needs a process of its own."""

import sys
import traceback
import warnings
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pytest

import fdrx
from benchmarks import dry_runtime
from fdrx_backends import describe_backends, runner_named
from support.jax_calls import CALLS
from support.models import MODELS
from support.reference import ESTIMATORS, PROCEDURES

P, LEVELS = np.random.default_rng(0).random((3, 60)), np.array([0.05, 0.1, 0.2])
EVERYTHING = [
    *CALLS.values(),
    *(lambda p, a, x=x: fdrx.reject(p, a, x) for x in PROCEDURES),
    *(lambda p, a, x=x: fdrx.adjust(p, x, alpha=a) for x in PROCEDURES),
    *(lambda p, a, x=x: fdrx.estimate_pi0(p, x) for x in ESTIMATORS),
    lambda p, a: fdrx.reject(p, a, weights=p, n_tests=10**6),
    lambda p, a: fdrx.adjust(p, log=True, validate=False),
    lambda p, a: fdrx.estimate_fdr(p, a[:, None]),
    lambda p, a: fdrx.estimate_pi0(p, fdrx.pi0.Convest(2)),
    lambda p, a: fdrx.reject(p, groups=np.arange(p.shape[-1]) ** 2 % 7 // 2),
    lambda p, a: fdrx.bootstrap(p, lambda x: x[..., 0], block=2, n_resamples=3, seed=0),
]


SORTS = []


class Driver(dry_runtime.Driver):
    def _note_sort(self, *arguments):
        super()._note_sort(*arguments)
        SORTS.append(self.ledger.sorts[-1])


def on_device(device, *arrays):
    with cupy.cuda.Device(device):
        return [cupy.asarray(x) for x in arrays]


def assert_alike(got, wanted, device):
    for a, b in zip(*(x if isinstance(x, tuple) else (x,) for x in (got, wanted)), strict=True):
        assert isinstance(a, cupy.ndarray) == isinstance(b, np.ndarray | np.generic)
        if isinstance(a, cupy.ndarray):
            assert (a.shape, a.dtype, a.device.id) == (b.shape, b.dtype, device)


def check_every_function_on_both_devices():
    for device, dtype in ((0, "float64"), (1, "float32")):
        arguments = P.astype(dtype), LEVELS.astype(dtype)
        for call in EVERYTHING:
            assert_alike(call(*on_device(device, *arguments)), call(*arguments), device)
        with cupy.cuda.Device(device):
            for model in [*MODELS, fdrx.models.TTest(9, 0.5), fdrx.models.Fisher(9, 0.5)]:
                assert_alike(
                    model.draw(backend="cupy", dtype=dtype), model.draw(dtype=dtype), device
                )
            study = fdrx.simulate(MODELS[0], ["bh", "holm"], replicates=3, backend="cupy")
            assert len(study.records()) == 2
    assert cupy.cuda.Device().id == 0


def check_permutation_tests():
    data, two = np.random.default_rng(0).random((2, 12, 5)), np.arange(12) % 2
    designs = [{}, {"labels": two}, {"labels": two, "statistic": "wilcoxon", "n_resamples": 30}]
    designs += [{"labels": np.arange(12) % 3, "covariates": data[0, :, 0], "strata": two}]
    for device, gaps in ((0, False), (1, True)):
        with mock.patch("fdrx._permutation.problem.has_gaps", return_value=gaps):
            for design in designs:
                run = partial(fdrx.permutation_test, seed=0, **design)
                assert_alike(run(*on_device(device, data)), run(data), device)
        assert_alike(fdrx.max_t(*on_device(device, data[..., 0], data)), data[..., 0], device)

    # After the matrix products, at most three passes over their results.
    data, n = cupy.zeros((38, 3051)), 5000
    for statistic, groups in (("welch", 2), ("t", 2), ("f", 3)):
        run = partial(fdrx.permutation_test, data, np.arange(38) % groups, statistic, seed=0)
        launches = driver.measure(partial(run, n_resamples=n - 1)).launches
        results = 8 * n * 3051 * sum(x[0] == "matmul" and x[1] > 8 * n * 3051 for x in launches)
        others = sum(size for name, size, _ in launches if name != "matmul")
        assert 0 < others <= 3 * results, (statistic, others / results)


def check_other_types_on_a_device_that_is_not_current():
    for p in (P.astype("float16"), P.astype("int32")):
        for call in CALLS.values():
            assert_alike(call(*on_device(1, p), LEVELS), call(p, LEVELS), 1)
    assert_alike(fdrx.reject(*on_device(1, P), *on_device(0, LEVELS)), fdrx.reject(P), 1)


def check_options_on_a_device():
    levels, weights, matrix = on_device(1, LEVELS, P, np.eye(4))
    np.testing.assert_equal(
        fdrx.reject(P, levels, weights=weights), fdrx.reject(P, LEVELS, weights=P)
    )
    assert fdrx.models.Covariance(matrix) == fdrx.models.Covariance(np.eye(4))
    study = fdrx.simulate(MODELS[0], "bh", levels, replicates=3)
    assert [record["alpha"] for record in study.records()] == LEVELS.tolist()


def check_dask_blocks():
    import dask.array as da

    for device in (0, 1):
        lazy = da.from_array(*on_device(device, P), chunks=(3, 60), asarray=False)
        found = fdrx.reject(lazy, LEVELS, "storey"), fdrx.adjust(lazy, weights=P)
        with cupy.cuda.Device(device):
            got = da.compute(*found[0], found[1], scheduler="synchronous")
        assert_alike(got, (*fdrx.reject(P), P), device)
    lazy = da.from_array(*on_device(0, P), chunks=(2, 25), asarray=False)
    assert_alike(fdrx.adjust(lazy).compute(scheduler="synchronous"), P, 0)


def check_short_rows_need_no_thrust_and_long_ones_fill_the_device():
    short, long = cupy.zeros((3, 16_000)), cupy.zeros((1, 500_000))
    for name in PROCEDURES:
        assert not driver.measure(lambda x=name: fdrx.adjust(short, x, alpha=0.05)).sorts, name
    for call in EVERYTHING:
        for name, size, blocks in driver.measure(lambda f=call: f(long, LEVELS[:1])).launches:
            is_a_pass = size >= long.size and blocks and name != "cupy_take"
            fewest = long.size / 16_500 if name == "sort_tiles" else 50  # A tile is a short row.
            assert not is_a_pass or blocks >= fewest, (name, size, blocks)


def check_no_call_reaches_the_merge_sort():
    ops, broken = runner_named("cupy").ops, "is broken"
    for shape, fault in product([(3, 60), (3, 30_000), (1, 30_000)], [None, broken]):
        with mock.patch.object(ops, "fault", return_value=fault):
            for call in EVERYTHING:
                call(cupy.zeros(shape), LEVELS[: shape[0]])
    assert {kind for kind, *_ in SORTS} == {"radix"}  # Those of the other checks too.
    cupy.sort(cupy.zeros((1, 9)))
    assert SORTS.pop()[0] == "merge"


def check_sorts_keep_to_the_limit_of_the_pool():
    p, pool = cupy.zeros((20, 25_000)), cupy.get_default_memory_pool()
    sort = partial(runner_named("cupy").ops.xp.argsort, p.astype(np.int64))
    assert [n for _, n, _ in driver.measure(sort).sorts] == [p.size] * 2
    pool.set_limit(size=20 << 20)
    sizes = [n for _, n, _ in driver.measure(sort).sorts]
    pool.set_limit(size=0)
    assert sum(sizes) == 2 * p.size
    assert 64 * max(sizes) < 20 << 20


def check_a_lack_of_memory_breaks_no_kernel():
    ops, full = runner_named("cupy").ops, cupy.cuda.memory.OutOfMemoryError(8, 0)
    ops._faults.clear()
    with mock.patch.object(ops._kernels, "_launch", side_effect=full), pytest.raises(MemoryError):
        fdrx.reject(cupy.zeros(9))
    assert not runner_named("cupy").broken_kernels()


def check_info_says_why_cupy_cannot_run():
    runner = runner_named("cupy")
    runner._working.clear()
    with mock.patch.object(runner.ops, "asarray", side_effect=OSError("no libnvrtc.so")):
        said = dict(describe_backends())["cupy"]
    assert said.startswith("unavailable: CuPy cannot run")
    assert "no libnvrtc.so" in said


if __name__ == "__main__":
    driver = dry_runtime.start(Driver())
    import cupy

    warnings.simplefilter("ignore", UserWarning)  # The values mean nothing.
    warnings.simplefilter("error", RuntimeWarning)
    passed = 0
    for name, check in list(globals().items()):
        if name.startswith("check_"):
            try:
                check()
                passed += 1
            except BaseException:
                traceback.print_exc(file=sys.stdout)
    print(f"{passed} checks passed")
