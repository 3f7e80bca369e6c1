"""A family that is too large for memory: in a mapped file, or in the blocks of a Dask array."""

import tracemalloc

import numpy as np
import pytest
from test_primitives import awkward_rows

import fdrx
from fdrx_backends.numpy import chunked, runner
from support.data import mixture
from support.libraries import run_python
from support.systems import with_cluster

pytestmark = pytest.mark.filterwarnings(
    "ignore::fdrx.MisfitWarning", "ignore::fdrx.FallbackWarning"
)
CALLS = [
    *(
        lambda p, x=x: fdrx.reject(p, 0.05, x)
        for x in ("bh", "storey", "right_boundary", "iterative")
    ),
    lambda p: fdrx.reject(p, 0.1, "by", n_tests=10**10),
    lambda p: fdrx.estimate_pi0(p, "smoother"),
]


@pytest.fixture
def mapped(tmp_path):
    def store(p):
        np.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", p)
        return np.load(path, mmap_mode="r")

    return store


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_mapped_file_gives_the_same(dtype, mapped, monkeypatch):
    monkeypatch.setattr(runner, "_MAPPED_CHUNK", 700)
    monkeypatch.setattr(chunked, "_RUNGS", 40)
    for p in awkward_rows(1500, dtype):
        for call in [*CALLS, lambda p: fdrx.reject(p, 0.05, "holm"), fdrx.adjust]:
            np.testing.assert_equal(call(mapped(p)), call(p))


def test_a_mapped_file_is_not_gathered(mapped):
    p = mapped(np.tile(mixture(10**6), 24))
    for call in CALLS[1], CALLS[-1]:
        call(p)  # It may compile.
        tracemalloc.start()
        call(p)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < p.nbytes / 5  # The mask takes an eighth.


def test_dask_blocks_are_never_joined_and_faults_are_found(monkeypatch):
    da, p = pytest.importorskip("dask.array"), mixture(9000, effect=4)
    monkeypatch.setattr("fdrx_backends.dask.runner._run", None)  # That is for whole families.
    for call in CALLS:
        lazy = call(da.from_array(p, 2500))
        np.testing.assert_equal(da.compute(*lazy, scheduler="sync"), tuple(call(p)))
    with pytest.warns(fdrx.MisfitWarning):
        fdrx.estimate_pi0(da.from_array(p / 3, 2500)).pi0.compute(scheduler="sync")
    p[7777] = 1.5
    with pytest.raises(ValueError, match=r"1.5 at index 7777"):
        fdrx.reject(da.from_array(p, 2500)).rejected.compute(scheduler="sync")
    found = fdrx.reject(da.from_array(p, 2500), validate=False)
    assert not found.rejected.any().compute(scheduler="sync")


@pytest.mark.slow
@with_cluster
def test_a_cluster_whose_workers_are_smaller_than_the_family():
    pytest.importorskip("distributed")
    printed = run_python("""
        import dask, dask.array as da, numpy as np, fdrx
        from distributed import Client, LocalCluster

        def block(block_id):  # One in a hundred is an effect. The rest lie on a grid.
            p = (np.arange(2_000_000) + (block_id[0] + 1) / 64) / 2_000_000
            p[::100] *= 1e-9
            return p

        p = da.map_blocks(block, chunks=((2_000_000,) * 64,), dtype=float)
        dask.config.set({"distributed.worker.memory." + x: False for x in ("target", "spill")})
        cluster = LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit="500MB", host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
        with cluster, Client(cluster):
            found = fdrx.reject(p, 0.05, "storey")
            marked, n, pi0 = dask.compute(found.rejected.sum(), found.n_rejected, found.pi0)
        print(p.nbytes > 2 * 500e6, marked == n, round(n / p.size * 95, 2), round(pi0, 3))
    """)
    assert printed.split() == ["True", "True", "1.0", "0.99"]
