"""Building and loading the kernels, and what happens when that fails."""

import os
import runpy
import shutil
import subprocess
import sys

import pytest

from fdrx_backends.numpy import stamp
from fdrx_backends.numpy.library import best_kernels
from support.data import ROOT
from support.libraries import run_python

TOOL = runpy.run_path(str(ROOT / "tools/build_kernels.py"))
USE = """
    import warnings, fdrx
    with warnings.catch_warnings(record=True, action="always") as caught:
        print(fdrx.adjust([0.01, 0.04]), fdrx.reject([0.01, 0.9]).n_rejected)
    print(len(caught), *(x.message for x in caught))
    from fdrx_backends import describe_backends
    print(next(describe_backends())[1])
"""


def edit(path):
    path.write_text(path.read_text() + "// An edit.\n")


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda x: edit(x / "kernels/scans.hpp"), "sources have changed since they were built"),
        (lambda x: (x / "lib" / stamp.FAILURE).write_text("no luck"), "not be built: no luck"),
        (lambda x: (x / "lib" / stamp.file_name("baseline")).write_text("text"), "baseline"),
        (lambda x: shutil.rmtree(x / "lib"), "baseline"),
    ],
    ids=["stale", "not built", "damaged", "missing"],
)
def test_without_kernels_fdrx_works_and_says_why_once(damage, reason, tmp_path):
    copy = shutil.copytree(stamp.SOURCES.parents[1], tmp_path / "fdrx_backends")
    damage(copy / "numpy")
    answers, warned, info = run_python(USE, cwd=tmp_path).splitlines()
    assert answers == "[0.02 0.04] 1"
    assert warned.startswith("1 fdrx runs on plain NumPy")
    assert reason in warned
    assert reason in info


def test_the_best_kernels_run_from_the_first_call_whatever_the_old_variable_says():
    _, warned, info = run_python(USE, env=os.environ | {"FDRX_KERNELS": "later"}).splitlines()
    assert (warned, info.split()[-1]) == ("0", best_kernels().instruction_sets()[0])


def test_what_an_upgrade_leaves_behind_is_not_taken_for_sources(tmp_path):
    copy = shutil.copytree(stamp.SOURCES.parents[1], tmp_path / "fdrx_backends")
    shutil.rmtree(copy / "numpy/kernels")
    (copy / "numpy/kernels/__pycache__").mkdir(parents=True)
    assert run_python(USE, cwd=tmp_path).splitlines()[1] == "0"


def test_a_build_that_fails_gives_the_compilers_reason(tmp_path):
    compiler = [sys.executable, "-c", "raise SystemExit('a.hpp:1: error: no vectors')"]
    with pytest.raises(OSError, match=r"a\.hpp:1: error: no vectors"):
        TOOL["build"](tmp_path, compiler)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_sanitizers_pass_every_kernel_and_catch_a_planted_overrun(tmp_path):
    if not (shutil.which("g++") and sys.platform == "linux"):
        pytest.skip("it needs g++ on Linux")
    compiler = ["g++", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover"]
    runtime = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    env = os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}

    def run(sources, tests):
        # The baseline has no masked loads or stores, which the sanitizer cannot see.
        TOOL["build"](tmp_path / "lib", compiler, only="baseline", sources=sources)
        command = [sys.executable, "-m", "pytest", "-sq", "tests/backends/test_kernels.py"]
        command += ["-k", f"baseline and {tests}", f"--kernels={tmp_path / 'lib'}"]
        return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)

    sound = run(stamp.SOURCES, "test")
    assert sound.returncode == 0, sound.stdout + sound.stderr

    planted = shutil.copytree(stamp.SOURCES, tmp_path / "kernels")
    scans, exports = planted / "scans.hpp", planted / "kernels.cpp"
    scans.write_text(scans.read_text().replace("j = 1; j < x.columns", "j = 1; j <= x.columns"))
    first, *_ = exports.read_text().partition("// clang-format off")
    exports.write_text(first + "FOR_FLOATS(ar1_filter)\n")  # It compiles much sooner alone.
    assert "heap-buffer-overflow" in run(planted, "test_the_recurrence").stderr


def test_a_variable_chooses_the_instruction_set():
    def used(name):
        code = "import fdrx.cli; print(fdrx.adjust([0.01, 0.5])); fdrx.cli.main(['info'])"
        return run_python(code, env=os.environ | {"FDRX_INSTRUCTION_SET": name})

    assert "compiled kernels for baseline" in used("baseline")
    assert "plain NumPy" in used("none")
    assert used("none").startswith("[0.02 0.5 ]")
    with pytest.raises(AssertionError, match=r"must be .*baseline or none, not 'avx9'"):
        used("avx9")


@pytest.mark.parametrize(
    ("system", "python_says", "machine", "tag"),
    [
        ("darwin", "macosx-10.9-universal2", "arm64", "macosx_11_0_arm64"),
        ("darwin", "macosx-15.3-x86_64", "x86_64", "macosx_10_13_x86_64"),
        ("win32", "win-amd64", "ARM64", "win_amd64"),  # An Intel Python, emulated.
        ("win32", "win-arm64", "ARM64", "win_arm64"),
        ("linux", "linux-x86_64", "x86_64", "linux_x86_64"),
    ],
)
def test_a_build_at_home_has_a_true_tag(system, python_says, machine, tag, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", system)
        patch.setattr("sysconfig.get_platform", lambda: python_says)
        patch.setattr("platform.machine", lambda: machine)
        assert TOOL["TARGETS"].native().tag == tag


def test_the_choice_of_compiler(monkeypatch):
    def chosen(tag, has_zig=True):
        tool = TOOL["any_compiler"].__globals__
        monkeypatch.setitem(tool, "_run", lambda *_: None)  # Every compiler works.
        monkeypatch.setitem(tool, "find_spec", lambda _: has_zig)
        return TOOL["any_compiler"](TOOL["TARGETS"].named(tag))

    monkeypatch.delenv("CXX", raising=False)
    assert chosen("macosx_11_0_arm64") == ["c++", "-arch", "arm64", "-mmacosx-version-min=11.0"]
    assert {"ziglang", "x86_64-windows-gnu"} < set(chosen("win_amd64"))
    assert chosen("win_amd64", has_zig=False) == ["c++"]
    monkeypatch.setenv("CXX", "'my tools/clang++' -g")
    assert chosen("win_amd64") == ["my tools/clang++", "-g"]
