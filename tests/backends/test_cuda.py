"""The CUDA kernels and the code that launches them. Without a GPU, they run on the emulator."""

import ast
import re
from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

import fdrx
from benchmarks import gpu, measure, traffic
from benchmarks.dry_runtime import Ledger
from fdrx_backends import runner_named
from fdrx_backends.cupy import launch, selfcheck
from fdrx_backends.cupy import runner as cupy_runner
from fdrx_backends.cupy.fused import Kernels
from support import emulator, reference
from support.comparing import awkward_rows, compare
from support.data import ROOT, mixture
from support.libraries import Library, fresh_cupy_runner, run_support
from support.models import MODELS
from support.sanitizers import Recording

FLOATS = ("float32", "float64")
VARIANTS = [
    *product(("count", "crossing", "exceed", "order", "ar1_filter", "sort", "stream"), FLOATS)
]
VARIANTS += [("scan", dtype, join) for dtype in (*FLOATS, "int64") for join in ("Min", "Max")]
VARIANTS += [("scan", "int32", "Sum"), ("scan", "int64", "Sum"), ("totals", "float64")]


@pytest.fixture
def cupy():
    with Library("cupy") as library:
        yield library.cupy


@pytest.fixture
def driver(cupy):
    return emulator.running()


def test_every_kernel_file_has_variants():
    files = {path.stem for path in (ROOT / "backends/fdrx_backends/cupy/kernels").glob("*.cu")}
    assert files == {variant[0] for variant in VARIANTS}


def ptxas_report(source, architecture):
    """What the assembler says of each kernel, when NVRTC is called as CuPy calls it."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    options = [f"-arch=sm_{architecture}", "-ftz=true", "--std=c++17", "--ptxas-options=-v"]
    options.append("--device-as-default-execution-space")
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
def test_kernels_compile_and_keep_to_their_registers(variant, architecture, cupy):
    source = launch.source(*variant)
    report = ptxas_report(source, architecture)
    assert len(spills(report)) >= source.count("__global__")
    assert not any(spills(report))
    if variant[0] == "crossing":
        static = max(map(int, re.findall(r"(\d+) bytes smem", report)))
        assert static + 2 * launch.SHORT_ROW <= 48 * 1024
    if variant[0] == "sort":  # It asks for all the shared memory that there is.
        assert "bytes smem" not in report.partition("'sort_tiles'")[2].partition("Compiling")[0]


def test_a_spill_would_be_seen(cupy):
    greedy = launch.source("count", "float64").replace("ITEMS 8", "ITEMS 128")
    assert any(spills(ptxas_report(greedy, 80)))


def test_every_name_on_xp_exists_in_cupy(cupy):
    """This covers the paths that no test runs on CuPy."""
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


def test_offsets_have_64_bits(tmp_path, cupy, driver):
    """Rows and columns that lie over 2³¹ elements apart, in a sparse file."""
    file = np.memmap(tmp_path / "sparse", np.float32, "w+", shape=(2, 2**31 + 8))
    file[:, :2] = [[0.5, 0.01], [0.02, 0.9]]
    memory = cupy.cuda.UnownedMemory(file.ctypes.data, file.nbytes, file, device_id=0)
    far = cupy.ndarray(file.shape, file.dtype, cupy.cuda.MemoryPointer(memory, 0))
    ops, limits = runner_named("cupy").ops, cupy.asarray([[0.1], [0.6]], np.float32)
    for x, host in ((far[:, :2], file[:, :2]), (far[:, :2].T, file[:, :2].T)):
        assert ops.count(x, limits).tolist() == [[1], [1]]
        assert ops.running_max(x).tolist() == np.maximum.accumulate(host, axis=1).tolist()
        assert ops.last_crossing(x, limits * 0 + 0.02, limits)[0].tolist() == [[1], [1]]


@pytest.mark.parametrize("shape", [(7,), (3, 50), (2, 3, 300), (300, 2), (0, 4), (4, 0)])
@pytest.mark.parametrize("dtype", ["float64", "int64"])
def test_the_namespace_sorts_as_numpy_does_and_never_by_merging(shape, dtype, cupy):
    x = np.random.default_rng(0).integers(-3, 4, shape).astype(dtype)
    if dtype == "float64":
        x = np.select([x == 3, x == -3, x == 2, x == 1], [np.nan, -np.nan, np.inf, -0.0], x)
    ops = runner_named("cupy").ops
    for xp, axis in product((ops.xp, ops._portable.xp), (0, -1)):
        order = np.argsort(x, axis=axis, kind="stable")
        np.testing.assert_array_equal(xp.argsort(cupy.asarray(x), axis=axis).get(), order)
        np.testing.assert_array_equal(xp.sort(cupy.asarray(x), axis=axis).get(), np.sort(x, axis))
        known = np.nan_to_num(x)
        np.testing.assert_array_equal(
            xp.argsort(cupy.asarray(known), axis=axis, descending=True).get(),
            np.argsort(-known, axis=axis, kind="stable"),
        )
    assert "merge" not in [kind for kind, *_ in emulator.running().ledger.sorts]


def test_a_device_with_less_shared_memory_merges_tiles(driver, cupy, monkeypatch):
    p = awkward_rows(10_000, "float64")[[1, 9]]
    for kilobytes, merges in ((99, False), (64, True)):
        monkeypatch.setattr(launch.Launcher, "most_shared", lambda _, n=kilobytes: n << 10)
        with fresh_cupy_runner():
            np.testing.assert_array_equal(fdrx.adjust(cupy.asarray(p)).get(), fdrx.adjust(p))
            launches = driver.measure(lambda: fdrx.adjust(cupy.asarray(p))).launches
            assert any(name == "merge_runs" for name, *_ in launches) == merges


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize(
    ("m", "longest"), [(1, 9), (33, 99), (700, 999), (90, 12), (90, 9), (2300, 400)]
)
def test_the_sort_is_stable_for_any_distribution(m, longest, dtype, cupy, monkeypatch):
    monkeypatch.setattr(Kernels, "longest_sorted", lambda *_: longest)
    rng, huge = np.random.default_rng(0), np.finfo(dtype).max
    u, odd = rng.random(m), [np.inf, -np.inf, np.nan, -np.nan, 0.0, -0.0, huge, -huge]
    others = [
        np.where(np.arange(m) < 2, np.arange(m), 0.3 + u * 1e-6),  # All but two in one bucket.
        np.where(u < 0.5, rng.choice(odd, m), rng.normal(size=m)),
        rng.choice(odd, m),
        np.where(u < 0.9, np.inf, u),
        10 ** (-37 * u),
        rng.standard_cauchy(m),
    ]
    x = np.vstack([awkward_rows(m, dtype), np.array(others, dtype)])
    kernels = runner_named("cupy").ops._kernels
    ordered, order = kernels.sort_with_order(cupy.asarray(x))
    np.testing.assert_array_equal(order.get(), np.argsort(x, kind="stable"))
    for values in (ordered, kernels.sort(cupy.asarray(x))):
        np.testing.assert_array_equal(values.get(), np.sort(np.fmin(x, np.inf)))


def test_short_rows_share_a_block(driver, cupy):
    launches = driver.measure(lambda: fdrx.adjust(cupy.zeros((80, 100)))).launches
    ours = ("count_and_check", "sort_tiles", "bh_adjustment")
    assert [blocks for name, _, blocks in launches if name in ours] == [10] * 3


def test_more_tiles_than_a_short_row_has_columns(monkeypatch):
    monkeypatch.setattr(launch, "SHORT_ROW", 3)
    with Library("cupy") as library:
        compare(runner_named("cupy").ops._kernels, awkward_rows(16_500, "float64")[:3], library)


@pytest.mark.parametrize(
    "name", ["sum", "mean", "max", "min", "any", "all", "argmax", "argmin", "count_nonzero"]
)
@pytest.mark.parametrize("keepdims", [False, True])
def test_long_rows_are_reduced_in_chunks(name, keepdims):
    x = np.random.default_rng(0).integers(1, 9999, (2, 2, 30_001)) * 1.0
    x[0, 0, -1], x[0, 1, [3000, 9000]], x[1, 0] = 1e5, 0, 0
    with Library("cupy") as library:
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
        ("count_and_check", "value > high", "value >= high"),
        ("last_crossing", "> column) mine", "> column + 1) mine"),
        ("marked_crossing", "column) <= best", "column) < best"),
        ("sort_with_order", "&& d < c", "&& false"),
        ("sort_with_order", "&& columns[j] < column", "&& columns[j] > column"),
        ("sort_with_order", "way < own", "way > own"),
        ("exact_sums", "digit >= -places", "digit > -places"),
        ("histogram", "bin < (u64)n_bins", "bin + 1 < (u64)n_bins"),
        ("bh_adjustment", "minima[tile.number + 1]", "minima[tile.number]"),
        ("running_max", "totals[tile.number - 1]", "totals[tile.number]"),
        ("ar1_filter", "(from + i ? gain : 1)", "gain"),
        ("exceedances", "Max()(before, mine[i])", "mine[i]"),
        ("uniform", "16, 24}", "16, 25}"),
        ("count_resampled", "2 * column + 1 < size", "2 * column < size"),
    ],
)
@pytest.mark.slow
def test_a_planted_bug_fails_the_first_use_check_and_the_answer_is_right(
    primitive, right, wrong, monkeypatch, cupy
):
    read, dtype = launch.read, selfcheck.PRIMITIVES[primitive][-1]
    monkeypatch.setattr(launch, "read", lambda name: read(name).replace(right, wrong))
    with (
        fresh_cupy_runner() as runner,
        pytest.warns(RuntimeWarning, match=f"(?s)kernel for {primitive} .* portable path"),
    ):
        assert runner.ops.path(primitive, dtype, (10**6,)) is runner.ops._portable


def test_the_portable_histogram_keeps_to_the_types_that_cupy_14_0_adds(cupy, monkeypatch):
    def at(counts, *arguments, add=cupy.add):
        assert counts.dtype != np.int64
        add.at(counts, *arguments)

    plain = runner_named("cupy").ops._portable
    monkeypatch.setattr(plain, "_cupy", SimpleNamespace(add=SimpleNamespace(at=at)))
    counts = plain.histogram(cupy.asarray([[0, 2, 2], [1, 1, 1]]), 3)
    assert (counts.tolist(), counts.dtype) == ([[1, 0, 2], [0, 3, 0]], np.int64)


def test_an_older_cupy_is_refused_by_name(cupy, monkeypatch):
    monkeypatch.setattr(cupy, "__version__", "13.6.0")
    with pytest.raises(RuntimeError, match=r"CuPy 14 or later, and this is CuPy 13\.6\.0"):
        cupy_runner.load()


@pytest.mark.slow
def test_the_sanitizers_pass_every_kernel_and_catch_planted_faults(tmp_path, monkeypatch, driver):
    monkeypatch.setattr(driver, "watcher", recording := Recording(tmp_path))
    monkeypatch.setattr(Kernels, "longest_sorted", lambda *_: 1100)
    for name, size in {"MAX_THREADS": 64, "SHORT_ROW": 1100, "MAX_BLOCKS": 2}.items():
        monkeypatch.setattr(launch, name, size)  # Small, since real threads are slow.
    with fresh_cupy_runner() as runner:
        for name, dtypes in selfcheck.PRIMITIVES.items():
            assert not runner.ops.fault(name, dtypes[-1])
    every = "".join(launch.source(*variant) for variant in VARIANTS)
    assert recording.kernels == set(
        re.findall(r"__global__ void\s+(?:__\w+\(.*?\)\s+)?(\w+)", every)
    )
    assert recording.play("thread") == recording.play("address") == ""
    after_binning = re.compile(r"(i % 2 \* 16\);\s+}\s+)sync_team\(\);")
    no_barrier = recording.play("thread", lambda x: after_binning.sub(r"\1", x))
    assert "data race" in no_barrier
    overrun = recording.play("address", lambda x: x.replace("2 * i < m;", "2 * i <= m + 9;"))
    assert "heap-buffer-overflow" in overrun


@pytest.mark.slow
def test_the_real_cupy_on_the_dry_runtime(cupy):
    printed = run_support("dry_checks.py")
    assert printed.splitlines()[-1] == "10 checks passed", printed


@pytest.mark.slow
def test_memory_traffic(cupy):
    counted = traffic.in_new_process()
    assert counted["compiled"] < 10
    found, most = counted["jobs"], [30, 40, 60, 80, 200, 400, 45, 70, 110, 10]
    for (name, counts), limit in zip(found.items(), most, strict=True):
        assert 0 < counts["bytes a value"] <= limit, name
        assert counts["waits"] == 1, name
        assert counts["launches"] <= 20 or name not in ("`reject`, BH", "`adjust`, BH")


def test_without_validation_nothing_waits_for_the_device(cupy, driver):
    calls = [fdrx.qvalue, fdrx.local_fdr, fdrx.pi0_curve]
    calls += [
        lambda p, **k: fdrx.fdp_interval(p, [0.1, 0.2], **k),
        lambda p, **k: fdrx.bootstrap(p, "storey", n_resamples=3, seed=0, **k),
    ]
    calls += [
        lambda p, **k: fdrx.reject(p, p[:, 0], weights=p, n_tests=99, **k),
        lambda p, **k: fdrx.empirical_pvalues(p, p, **k),
        lambda p, **k: fdrx.max_t(p[:, 0], p, **k),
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
    p = cupy.asarray(mixture((2, 60)))
    for call in calls:
        assert driver.measure(lambda f=call: f(p, validate=False)).waits == 0
    assert driver.measure(lambda: fdrx.reject(p)).waits == 1
    # Its look at the shape of the p-values shares that one wait.
    assert driver.measure(lambda: fdrx.qvalue(p)).waits == 1


def test_no_loop_over_resamples_waits_for_the_device(cupy, driver, monkeypatch):
    def statistic(p, w):
        return fdrx.reject(p, weights=w).n_rejected

    def waits(n):
        options = {"n_resamples": n, "seed": 0}
        calls = [partial(fdrx.permutation_bounds, p, np.arange(10) % 2, **options)]
        calls += [partial(fdrx.bootstrap, p[0], statistic, side={"w": p[1]}, **options)]
        return [driver.measure(call).waits for call in calls]

    monkeypatch.setattr("fdrx_backends.portable.runner.Runner.chunk_rows", lambda *_: 20)
    p = cupy.asarray(mixture((10, 8)))
    waits(39)  # Kernels check themselves when first used.
    assert waits(39) == waits(79)


@pytest.mark.slow
def test_a_study_matches_numpy(cupy):
    on_device, on_host = (
        fdrx.simulate(MODELS, ["bh", "holm"], 0.2, replicates=4, backend=x).records()
        for x in ("cupy", "numpy")
    )
    assert on_device == [pytest.approx(record, nan_ok=True) for record in on_host]


def test_only_totals_come_back_from_the_device(driver):
    def copied(replicates, **options):
        design = {"replicates": replicates, "baseline": "bh", "backend": "cupy"} | options
        study = partial(fdrx.simulate, MODELS[0], ["bh", "storey"], **design)
        return driver.measure(study).bytes_to_host

    assert copied(3) == copied(300)
    assert copied(3, keep=True) < copied(300, keep=True)


def test_chunks_fit_the_free_memory_and_are_all_launched_before_a_wait(driver, monkeypatch):
    study = partial(fdrx.simulate, MODELS[0], "bh", replicates=64, backend="cupy")
    whole, waits = study().records(), []
    monkeypatch.setattr(driver, "free_bytes", 8 * MODELS[0].m * 128)
    monkeypatch.setattr(driver, "ledger", Ledger())
    monkeypatch.setattr(driver, "watcher", lambda _, name, *__: waits.append(driver.ledger.waits))
    assert study().records() == whole
    assert [name for name, *_ in driver.ledger.launches].count("uniform") == 8
    assert not any(waits)


def test_a_study_that_runs_out_of_memory_halves_its_chunks(cupy):
    def sampler(random):
        p = random.uniform(9)
        if len(p) > room:
            raise cupy.cuda.memory.OutOfMemoryError(8, 0)
        return p, p < 0.2

    model = fdrx.models.Sampler(sampler, 9)
    study = partial(fdrx.simulate, model, "bh", replicates=90, backend="cupy")
    room = 90
    whole = study().records()
    room = 20
    assert study().records() == whole
    room = 0
    with pytest.raises(MemoryError):
        study()


@pytest.mark.parametrize(("gigabytes", "values"), [(1, 2**22), (16, 2**24), (140, 2**26)])
def test_a_larger_device_takes_larger_chunks(gigabytes, values, cupy, monkeypatch):
    runner = runner_named("cupy")
    monkeypatch.setattr(runner.ops, "free_bytes", lambda: gigabytes << 30)
    assert runner.chunk_rows(1024) == values // 1024


@pytest.mark.slow
def test_the_benchmark_runs(cupy, driver, monkeypatch):
    class Generator:  # CuPy ships its own compiled, so the emulator cannot run it.
        def __init__(self, seed):
            self.rng = np.random.default_rng(seed)

        def __getattr__(self, name):
            return lambda *arguments: cupy.asarray(getattr(self.rng, name)(*arguments))

    monkeypatch.setattr(cupy.random, "default_rng", Generator)
    monkeypatch.setattr(measure, "SHRINK", 100)
    monkeypatch.setattr(gpu, "SHAPES", [(2000, 100)])
    _, arrays, resampling = gpu.section(has_gpu=False)
    assert [table.count("\n") for table in (arrays, resampling)] == [5, 5]


@pytest.mark.slow
def test_buckets_take_fewer_instructions_than_the_bitonic_sort(cupy, driver):
    def instructions(x):
        fdrx.adjust(p := cupy.asarray(x))
        before = driver.instructions
        fdrx.adjust(p)
        return round((driver.instructions - before) / x.size)

    for shape in (16, 100), (2, 1000), (2, 10_000), (2, 100_000):
        p = measure.pvalues(*shape)
        continuous, tied = instructions(p), instructions(np.ceil(20 * p) / 20)
        print(shape, continuous, tied)
        assert 0 < continuous < tied / (4 if shape[1] == 10_000 else 1)
