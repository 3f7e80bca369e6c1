"""The CUDA path without a GPU: real compilers, the CPU shim, and the installed CuPy's names."""

import ast
import importlib.util
import shutil
import subprocess

import numpy as np
import pytest
from test_primitives import awkward_rows, compare

import fdrx
from fdrx_backends import runner_named
from fdrx_backends.cupy import launch, selfcheck
from support import fake_cupy, reference
from support.data import ROOT, mixture
from support.libraries import Library

VARIANTS = [
    (file, dtype) for file in ("count", "crossing", "uniform") for dtype in ("float32", "float64")
]
VARIANTS += [
    ("scan", dtype, op) for dtype in ("float32", "float64", "int64") for op in ("min", "max")
]
VARIANTS += [("scan", "int32", "sum")]


def test_every_kernel_file_has_variants():
    files = {path.stem for path in (ROOT / "backends/fdrx_backends/cupy/kernels").glob("*.cu")}
    assert files == {variant[0] for variant in VARIANTS}


def compile_for(source, architecture, folder):
    """Machine code from NVRTC, as CuPy would call it, or else from nvcc."""
    if importlib.util.find_spec("cupy"):
        from cupy_backends.cuda.libs import nvrtc

        try:
            program = nvrtc.createProgram(source, "kernel.cu", (), ())
        except RuntimeError:
            pass
        else:
            try:
                nvrtc.compileProgram(program, [f"-arch=sm_{architecture}", "-ftz=true"])
            finally:
                assert not nvrtc.getProgramLog(program).strip("\0\n ")
            return nvrtc.getCUBIN(program)
    fake_cupy.need(shutil.which("nvcc"), "NVRTC or nvcc")
    (folder / "kernel.cu").write_text(source)
    subprocess.run(
        ["nvcc", "-cubin", f"-arch=sm_{architecture}", "kernel.cu"], cwd=folder, check=True
    )
    return (folder / "kernel.cubin").read_bytes()


@pytest.mark.parametrize("variant", VARIANTS, ids="-".join)
def test_kernels_compile(variant, tmp_path):
    for architecture in (75, 80, 90):
        assert compile_for(launch.source(*variant), architecture, tmp_path).startswith(b"\x7fELF")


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


def test_a_scan_of_more_tiles_than_fit_in_a_tile(monkeypatch):
    monkeypatch.setattr(launch, "MAX_THREADS", 2)
    x = np.cumsum(np.random.default_rng(0).normal(size=(2, 1000)), axis=1)
    with fake_cupy.installed(fresh=True) as cupy:
        got = cupy.asnumpy(runner_named("cupy").ops._kernels.running_max(cupy.asarray(x)))
    np.testing.assert_array_equal(got, np.maximum.accumulate(x, axis=1))


@pytest.mark.parametrize(
    ("primitive", "right", "wrong"),
    [
        ("count", "<= limit;", "< limit;"),
        ("last_crossing", "> column) mine", "> column + 1) mine"),
        ("running_max", "totals[job - 1]", "totals[job]"),
        ("uniform", "16, 24}", "16, 25}"),
        ("count", "int mine", "int int mine"),
    ],
)
@pytest.mark.slow
def test_a_planted_bug_fails_the_shim_test_and_the_first_use_check(
    primitive, right, wrong, monkeypatch
):
    read = launch.read
    monkeypatch.setattr(launch, "read", lambda name: read(name).replace(right, wrong))
    with Library("cupy-shim") as library, fake_cupy.installed(fresh=True):
        backend, rows = runner_named("cupy").ops, awkward_rows(2500, "float64")

        def shim_test(candidate):
            if primitive != "uniform":
                return compare(candidate, rows, library)
            arguments = selfcheck._arguments(backend, "uniform", "float64", 9)
            return np.testing.assert_array_equal(
                *(library.back(b.uniform(*arguments)) for b in (candidate, backend._portable))
            )

        with pytest.raises((AssertionError, RuntimeError)):
            shim_test(backend._kernels)
        with pytest.warns(
            RuntimeWarning, match="(?s)CUDA kernel .* using the portable path"
        ) as caught:
            shim_test(backend)
        assert any(primitive in str(warning.message) for warning in caught)


def test_info_runs_the_check():
    with fake_cupy.installed():
        assert runner_named("cupy").describe().count("kernel, checked") == len(selfcheck.PRIMITIVES)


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
    for name in reference.PROCEDURES.keys() - {"iterative"}:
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
    assert set(shapes) == {(4, 1), (4, 2)}
