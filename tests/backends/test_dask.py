"""Dask arrays, and studies on a cluster of separate processes."""

import numpy as np
import pytest

import fdrx
from support.data import mixture
from support.libraries import run_python
from support.systems import with_cluster

da = pytest.importorskip("dask.array")


@pytest.mark.parametrize("chunks", [(2, 3, -1), (5, 2, 17)])
@pytest.mark.parametrize("axis", [-1, 0, None])
@pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning")
def test_arrays_stay_lazy_and_families_whole(chunks, axis):
    p, computed = mixture((5, 4, 100)), []
    p[0, 0, :9] = np.nan
    lazy = da.from_array(p, chunks).map_blocks(
        lambda x: (computed.append(x.size), x)[1], meta=p[:0]
    )

    def run(p):
        return (
            *fdrx.reject(p, 0.2, "storey", axis=axis),
            fdrx.adjust(p, axis=axis, weights=np.arange(1, 101)[None]),
            *fdrx.qvalue(p, axis=axis),
        )

    results = run(lazy)
    assert not any(computed)
    for got, wanted in zip(results, run(p), strict=True):
        assert (type(got), got.shape, got.dtype) == (da.Array, wanted.shape, wanted.dtype)
        np.testing.assert_array_equal(got.compute(scheduler="sync"), wanted)


def test_a_bad_value_is_reported_when_computed_with_its_place_in_the_whole():
    p = mixture((6, 10))
    p[5, 7] = 2
    adjusted = fdrx.adjust(da.from_array(p, (2, 5)))
    with pytest.raises(ValueError, match=r"2.0 at index \(5, 7\)"):
        adjusted.compute(scheduler="sync")


def test_the_bootstrap_asks_for_an_array_in_memory():
    with pytest.raises(ValueError, match="compute"):
        fdrx.bootstrap(da.ones((2, 5)), "storey", seed=0)


def test_a_long_row_does_not_wait_for_the_users_own_pool():
    printed = run_python("""
        import faulthandler
        from concurrent.futures import ThreadPoolExecutor
        from multiprocessing.pool import ThreadPool
        import dask, dask.array as da, numpy as np, fdrx

        faulthandler.dump_traceback_later(300, exit=True)  # A deadlock must not hang the suite.
        p = np.linspace(0, 1, 1000) ** 3
        lazy = fdrx.reject(da.from_array(p, 300)).rejected
        for setting, pool in [
            ("pool", ThreadPoolExecutor(1)),
            ("pool", ThreadPool(1)),
            ("scheduler", ThreadPoolExecutor(1)),
        ]:
            with pool, dask.config.set({setting: pool}):
                print(np.array_equal(lazy.compute(), fdrx.reject(p).rejected))
    """)
    assert printed.split() == ["True"] * 3


def test_query_planning_is_refused_by_name():
    printed = run_python("""
        import dask, fdrx
        dask.config.set({"array.query-planning": True})
        import dask.array as da
        try:
            fdrx.adjust(da.ones(4))
        except TypeError as error:
            print(error)
    """)
    assert "'array.query-planning' is on; turn it off" in printed


@pytest.mark.slow
@with_cluster
def test_a_cluster_gives_the_same_study_even_if_a_worker_is_killed():
    pytest.importorskip("distributed")
    printed = run_python("""
        import os, signal
        import numpy as np
        from distributed import Client, LocalCluster
        import fdrx

        model = fdrx.models.Gaussian(500, 0.8)
        design = dict(model=model, methods=["bh", "ibh_sum"], replicates=20_000)
        wanted = fdrx.simulate(**design).records()
        cluster = LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1",
            dashboard_address=None,  # The scheduler still opens an HTTP port, so name its host.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
        with cluster, Client(cluster) as client:
            np.testing.assert_equal(fdrx.simulate(**design, executor=client).records(), wanted)
            victim, submit, tasks = next(iter(client.run(os.getpid).values())), client.submit, []

            def submit_and_kill(*arguments, **options):
                tasks.append(submit(*arguments, **options))
                if len(tasks) == 20:
                    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
                return tasks[-1]

            client.submit = submit_and_kill
            study = fdrx.simulate(**design, executor=client, chunk_size=400)
            np.testing.assert_equal(study.records(), wanted)
            print(len(tasks), victim in client.run(os.getpid).values())
    """)
    assert printed.split() == ["51", "False"]  # The work once, and 50 chunks.
