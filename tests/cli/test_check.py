"""`fdrx check` passes on each backend, and fails on a fault."""

import inspect
import json
import sys
from functools import partial

import numpy as np
import pytest

import fdrx
from fdrx.cli.check import cases
from fdrx_backends import Primitives, runner_named, switches
from fdrx_backends.cupy import launch, selfcheck
from support.command import fdrx_command
from support.libraries import Library, fresh_cupy_runner, run_python


@pytest.fixture
def only(monkeypatch):
    """Keeps the cases whose names start so."""
    small = cases.small

    def keep(start):
        chosen = [case for case in small(["float64"]) if case.name.startswith(start)]
        monkeypatch.setattr(cases, "small", lambda dtypes: chosen)

    return keep


@pytest.mark.parametrize(
    "name",
    ["numpy-tuned", *(pytest.param(x, marks=pytest.mark.slow) for x in ("jax", "torch", "cupy"))],
)
def test_it_passes(name):
    with Library(name) as library:
        result = fdrx_command("check", library.kind, "--no-timings")
    assert result.status == 0, result.out + result.err
    n = len(list(cases.small(["float64", "float32"])))
    assert result.out.splitlines()[-1].startswith(f"Passed: {n} comparisons")


def test_every_public_function_is_run():
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code))
    try:
        fdrx_command("check", "numpy", "--no-timings")
    finally:
        sys.setprofile(None)
    functions = inspect.getmembers(fdrx, inspect.isfunction)
    missed = {name for name, x in functions if name in fdrx.__all__ and x.__code__ not in called}
    assert missed == {"set_host_callbacks", "set_threads"}


def test_the_report_has_versions_devices_and_timings(only, monkeypatch, tmp_path):
    only("qvalue")
    job = cases.Case("a job", "float64", fdrx.adjust, (partial(np.full, (9, 9), 0.5),))
    monkeypatch.setattr(cases, "jobs", lambda dtype: [job])
    result = fdrx_command("check", "numpy", "--json", tmp_path / "report.json")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (result.status, report["comparisons"], report["disagreements"]) == (0, 2, [])
    assert min(report["seconds"]["a job, float64"].values()) > 0
    for text in (f"numpy {np.__version__}", "compiled kernels for", "a job", "times as fast"):
        assert text in result.out


def test_a_fault_in_a_cpu_kernel_is_found(only, monkeypatch):
    only("adjust, 700")
    kernels = runner_named("numpy").ops.kernels
    right = kernels.bh_adjustment

    def wrong(*arguments):
        right(*arguments)
        arguments[-1][-1, 0] *= 1 - 1e-7

    monkeypatch.setattr(kernels, "bh_adjustment", wrong)
    result = fdrx_command("check", "numpy", "--no-timings")
    assert result.status == 1
    assert "adjust, 700 × 20, float64: the result differs in 1 of 14,000 values" in result.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        # The first-use check sees this one, and the results are then right.
        (
            "? 0 : value * scale",
            "? 0 : 2 * value * scale",
            "the kernel for bh_adjustment disagrees",
        ),
        # It misses this one, which needs many rows.
        ("= order[tile.row * m", "= order[tile.row % 99 * m", "the result differs"),
    ],
)
def test_a_fault_in_a_cuda_kernel_is_found(right, wrong, said, only, monkeypatch):
    only("adjust, 700")
    read = launch.read
    monkeypatch.setattr(launch, "read", lambda name: read(name).replace(right, wrong))
    monkeypatch.setattr(selfcheck, "PRIMITIVES", {"bh_adjustment": ("float64",)})
    with Library("cupy"), fresh_cupy_runner():
        result = fdrx_command("check", "cupy", "--no-timings")
    assert result.status == 1
    assert said in result.out


def test_a_backend_that_raises_disagrees(only, monkeypatch):
    only("adjust, 700")
    monkeypatch.setattr(runner_named("numpy").ops.kernels, "bh_adjustment", lambda *_: 1 / 0)
    result = fdrx_command("check", "numpy", "--no-timings")
    assert result.status == 1
    assert "ZeroDivisionError" in result.out


def test_a_reference_that_raises_is_reported(only, monkeypatch):
    only("adjust, 700")
    monkeypatch.setattr(Primitives, "bh_adjustment", lambda *_: 1 / 0)
    result = fdrx_command("check", "numpy", "--no-timings")
    assert result.status == 1
    assert "the reference failed, with ZeroDivisionError" in result.out


def test_a_backend_that_cannot_run_gives_its_reason():
    with switches.without_kernels():
        result = fdrx_command("check", "numpy")
    assert result.status == 2
    assert "no kernels to check" in result.err
    code = "import sys, fdrx.cli; sys.modules['torch'] = None; print(fdrx.cli.main(sys.argv[1:]))"
    assert run_python(code, "check", "torch").strip() == "2"
