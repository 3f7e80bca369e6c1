"""The CUDA path without a GPU: real compilers, the CPU shim, and the installed CuPy's names."""

import ast
import os
import re

import numpy as np
import pytest
from test_primitives import awkward_rows, compare

import fdrx
from benchmarks import traffic
from fdrx_backends import runner_named
from fdrx_backends.cupy import launch, selfcheck
from support import fake_cupy, reference
from support.data import ROOT, mixture
from support.libraries import Library, run_python
from support.sanitizers import Recording

FLOATS = ("float32", "float64")
VARIANTS = [
    (x, dtype)
    for x in ("count", "crossing", "exceed", "order", "recur", "stream")
    for dtype in FLOATS
]
VARIANTS += [("scan", dtype, join) for dtype in (*FLOATS, "int64") for join in ("Min", "Max")]
VARIANTS += [("scan", dtype, "Sum") for dtype in ("int32", "int64")]


def test_every_kernel_file_has_variants():
    files = {path.stem for path in (ROOT / "backends/fdrx_backends/cupy/kernels").glob("*.cu")}
    assert files == {variant[0] for variant in VARIANTS}


def ptxas_report(source, architecture):
    """What the assembler says of each kernel, when NVRTC is called as CuPy calls it."""
    fake_cupy.real_cupy()
    from cupy_backends.cuda.libs import nvrtc

    try:
        program = nvrtc.createProgram(source, "kernel.cu", (), ())
    except RuntimeError:
        fake_cupy.need(False, "NVRTC")
    options = [f"-arch=sm_{architecture}", "-ftz=true", "--std=c++17", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, [*options, "--no-cache"])
    finally:
        print(log := nvrtc.getProgramLog(program))
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    assert "warning" not in log
    return log


def spills(report):
    return [
        sum(map(int, x)) for x in re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill", report)
    ]


@pytest.mark.parametrize(
    "architecture", [75, *(pytest.param(x, marks=pytest.mark.slow) for x in (80, 90))]
)
@pytest.mark.parametrize("variant", VARIANTS, ids="-".join)
def test_kernels_compile_and_keep_to_their_registers(variant, architecture):
    source = launch.source(*variant)
    report = ptxas_report(source, architecture)
    assert len(spills(report)) >= source.count("__global__")
    assert not any(spills(report))
    if variant[0] == "crossing":
        static = max(map(int, re.findall(r"(\d+) bytes smem", report)))
        assert static + 2 * launch.SHORT_ROW <= 48 * 1024


def test_a_spill_would_be_seen():
    greedy = launch.source("count", "float64").replace("ITEMS 8", "ITEMS 128")
    assert any(spills(ptxas_report(greedy, 80)))


def test_every_name_on_xp_exists_in_cupy():
    """The stand-in checks keywords on the paths that run; this covers names on all the others."""
    fake_cupy.real_cupy()
    from array_api_compat import cupy as xp

    files = [*(ROOT / "fdrx").rglob("*.py"), *(ROOT / "backends").rglob("*.py")]
    nodes = [
        node
        for path in files
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
    ]
    names = {node.attr for node in nodes if ast.unparse(node.value).split(".")[-1] == "xp"}
    assert len(names) > 40
    assert {name for name in names if not hasattr(xp, name)} == set()


def test_the_stand_in_refuses_what_cupy_lacks():
    with fake_cupy.installed() as cupy:
        with pytest.raises(AttributeError):
            cupy.vectorize_everything  # noqa: B018
        with pytest.raises(TypeError):
            cupy.sum(cupy.asarray([1]), initial=0)


def test_offsets_have_64_bits(tmp_path):
    """Rows and columns that lie over 2³¹ elements apart, in a sparse file."""
    gap = 2**31 + 8
    memory = np.memmap(tmp_path / "sparse", np.float32, "w+", shape=(2, gap))
    memory[:, :2] = [[0.5, 0.01], [0.02, 0.9]]
    with fake_cupy.installed() as cupy:
        backend, limits = runner_named("cupy").ops, cupy.asarray([[0.1], [0.6]], np.float32)
        for view in (np.asarray(memory)[:, :2], np.asarray(memory)[:, :2].T):
            x = fake_cupy.Array(view)
            assert cupy.asnumpy(backend.count(x, limits)).tolist() == [[1], [1]]
            np.testing.assert_array_equal(
                cupy.asnumpy(backend.running_max(x)), np.maximum.accumulate(view, axis=1)
            )
            assert cupy.asnumpy(
                backend.last_crossing(x, limits / 10 + 0.02, limits)[0]
            ).tolist() == [[1], [1]]


def test_more_tiles_than_a_short_row_has_columns(monkeypatch):
    monkeypatch.setattr(launch, "SHORT_ROW", 3)
    with Library("cupy-shim") as library:
        compare(runner_named("cupy").ops._kernels, awkward_rows(16_500, "float64")[:3], library)


@pytest.mark.parametrize("name", ["sum", "mean", "max", "min", "any", "all", "argmax", "argmin"])
@pytest.mark.parametrize("keepdims", [False, True])
def test_long_rows_are_reduced_in_pieces(name, keepdims):
    x = np.random.default_rng(0).integers(1, 9999, (2, 2, 30_001)) * 1.0
    x[0, 0, -1], x[0, 1, [3000, 9000]], x[1, 0] = 1e5, 0, 0
    with Library("cupy-shim") as library:
        reduce = getattr(runner_named("cupy").ops.xp, name)
        got = library(lambda x: reduce(x, axis=-1, keepdims=keepdims), x)
    np.testing.assert_array_equal(
        got, getattr(np, name)(x, axis=-1, keepdims=keepdims), strict=True
    )


@pytest.mark.parametrize(
    ("primitive", "right", "wrong"),
    [
        ("count", "value <= limits[j]", "value < limits[j]"),
        ("count", "int mine[ITEMS]", "int int mine[ITEMS]"),
        ("survey", "value > high", "value >= high"),
        ("last_crossing", "> column) mine", "> column + 1) mine"),
        ("marked_crossing", "column) <= best", "column) < best"),
        ("sort_with_order", "&& d < c", "&& false"),
        ("lowest_ratio", "minima[tile.number + 1]", "minima[tile.number]"),
        ("running_max", "totals[tile.number - 1]", "totals[tile.number]"),
        ("recur", "(from + i ? gain : 1)", "gain"),
        ("exceedances", "Max()(before, mine[i])", "mine[i]"),
        ("uniform", "16, 24}", "16, 25}"),
        ("count_resampled", "2 * column + 1 < size", "2 * column < size"),
    ],
)
@pytest.mark.slow
def test_a_planted_bug_fails_the_first_use_check_and_the_answer_is_right(
    primitive, right, wrong, monkeypatch
):
    read = launch.read
    monkeypatch.setattr(launch, "read", lambda name: read(name).replace(right, wrong))
    with fake_cupy.installed(fresh=True):
        ops = runner_named("cupy").ops
        with pytest.warns(RuntimeWarning, match=f"(?s)kernel for {primitive} .* portable path"):
            assert selfcheck.fault_in(ops, ops._portable, primitive, "float64") is None


@pytest.mark.slow
def test_the_sanitizers_pass_every_kernel_and_catch_planted_faults(tmp_path, monkeypatch):
    monkeypatch.setattr(fake_cupy, "recorded", recording := Recording(tmp_path))
    for name, size in {"MAX_THREADS": 32, "SHORT_ROW": 600, "MAX_BLOCKS": 2}.items():
        monkeypatch.setattr(launch, name, size)  # Small, since real threads are slow.
    with fake_cupy.installed(fresh=True):
        ops = runner_named("cupy").ops
        assert not any(ops.fault(name, "float64") for name in selfcheck.PRIMITIVES)
    every = "".join(launch.source(*variant) for variant in VARIANTS)
    assert recording.kernels == set(re.findall(r"__global__ void (\w+)", every))
    assert recording.play("thread") == recording.play("address") == ""
    no_barrier = recording.play(
        "thread", lambda x: x.replace("__syncthreads();  // The bins", "//")
    )
    assert "data race" in no_barrier
    overrun = recording.play("address", lambda x: x.replace("2 * i < m;", "2 * i <= m + 1;"))
    assert "heap-buffer-overflow" in overrun


@pytest.mark.slow
def test_info_runs_the_check():
    with fake_cupy.installed():
        assert runner_named("cupy").describe().count("kernel, checked") == len(selfcheck.PRIMITIVES)


@pytest.mark.slow
def test_the_real_cupy_on_the_dry_runtime():
    fake_cupy.real_cupy()
    printed = run_python(
        (ROOT / "tests/support/dry_checks.py").read_text(),
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])},
    )
    assert printed.splitlines()[-1] == "9 checks passed", printed


@pytest.mark.slow
def test_memory_traffic():
    fake_cupy.real_cupy()
    counts, most = traffic.counts(), [30, 40, 80, 90, 45, 70, 110, 10]
    for (name, (size, launches, _, waits)), limit in zip(counts.items(), most, strict=True):
        assert 0 < size <= limit, name
        assert waits == 1, name
        assert launches <= 20 or name not in ("`reject`, BH", "`adjust`, BH")


def test_without_validation_nothing_waits_for_the_device():
    calls = [fdrx.qvalue, fdrx.local_fdr, fdrx.pi0_curve]
    calls += [
        lambda p, **k: fdrx.fdp_interval(p, [0.1, 0.2], **k),
        lambda p, **k: fdrx.bootstrap(p, "storey", n_resamples=3, seed=0, **k),
    ]
    calls += [
        lambda p, **k: fdrx.reject(p, p[:, 0], weights=p, n_tests=99, **k),
        lambda p, **k: fdrx.empirical_pvalues(p, p),
    ]
    for name in reference.PROCEDURES.keys() - {"iterative", "hommel"}:
        calls += [
            lambda p, name=name, **k: (
                fdrx.reject(p, 0.05, name, **k),
                fdrx.adjust(p, name, alpha=0.05, **k),
            )
        ]
    for name in reference.ESTIMATORS.keys() - {"iterative"}:
        calls += [lambda p, name=name, **k: fdrx.estimate_pi0(p, name, **k)]
    with fake_cupy.installed() as cupy:
        p = cupy.asarray(mixture((2, 60)))
        for call in calls:
            call(p, validate=False)  # A kernel's first use is checked, which does wait.
            fake_cupy.waits.clear()
            call(p, validate=False)
            assert fake_cupy.waits == []
        fdrx.reject(p)
        assert fake_cupy.waits == ["int"]
        fdrx.qvalue(p)  # Its look at the shape of the p-values shares that one wait.
        fake_cupy.waits.clear()
        fdrx.qvalue(p)
        assert fake_cupy.waits == ["int"]


@pytest.mark.parametrize("name", [pytest.param("cupy-shim", marks=pytest.mark.slow), "cupy"])
def test_a_study_matches_numpy_and_copies_only_summaries(name, monkeypatch):
    from support.models import MODELS

    with Library(name):
        backend, shapes = runner_named("cupy").ops, []
        to_numpy = backend.to_numpy
        monkeypatch.setattr(backend, "to_numpy", lambda x: (shapes.append(x.shape), to_numpy(x))[1])
        on_device, on_host = (
            fdrx.simulate(MODELS, ["bh", "holm"], 0.2, replicates=4, backend=x).records()
            for x in ("cupy", "numpy")
        )
    assert on_device == [pytest.approx(record, nan_ok=True) for record in on_host]
    assert shapes[-1] == (4, 10)
