"""The manual, the examples and the benchmark all run, and say what is true."""

import doctest
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

import fdrx
from fdrx.cli import methods
from support.command import fdrx_command
from support.data import ROOT, mixture, published

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FILE_NAMES = {"toml": "study.toml", "csv": "genes.csv"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    for library in ("jax", "pandas", "dask", "matplotlib"):
        pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    np.savetxt("results.csv", mixture(500), header="pvalue", comments="")
    text, names = page.read_text("utf-8"), {"__name__": __name__}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert doctest.DocTestRunner(verbose=False).run(test, clear_globs=False).failed == 0
            names = test.globs
        elif language == "console":
            command, _, wanted = code.removeprefix("$ fdrx ").partition("\n")
            result = fdrx_command(*shlex.split(command))
            assert (result.status, wanted and result.out) == (0, wanted), result.err
        elif language not in ("sh", "powershell", "py"):  # Those install, or need published data.
            (tmp_path / FILE_NAMES[language]).write_bytes(code.encode())
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_example_on_golubs_data(monkeypatch, capsys):
    pytest.importorskip("pandas")
    monkeypatch.chdir(published("golub.csv.gz").parent)
    text = (ROOT / "docs/permutations.md").read_text("utf-8")
    (code,) = re.findall(r"^```py\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    exec(code, {})
    assert len(code.splitlines()) < 10
    assert f"It prints {'; and '.join(capsys.readouterr().out.splitlines())}" in text


def test_the_table_of_guarantees_is_current():
    assert methods.markdown() in (ROOT / "docs/methods.md").read_text("utf-8")


def run(*arguments, cwd=ROOT):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_simulation_section_in_25_lines(tmp_path):
    pytest.importorskip("pandas"), pytest.importorskip("matplotlib")
    example = ROOT / "examples/simulation_section.py"
    assert len(example.read_text("utf-8").splitlines()) <= 25
    assert run(example, cwd=tmp_path).count("mine") == 30
    assert len((tmp_path / "paired.csv").read_text("utf-8").splitlines()) == 121
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_jitted_loop():
    pytest.importorskip("jax")
    strict, lenient = map(int, re.findall(r"(\d+) samples", run("examples/jitted_loop.py")))
    assert strict > lenient > 10


@pytest.mark.slow
def test_a_study_in_one_scan_agrees_with_simulate():
    pytest.importorskip("jax")
    printed = re.findall(r"\d\.\d+", run("examples/gallery/05_jax_loop.py"))
    lines = np.array(printed, float).reshape(-1, 3)
    storey = [fdrx.methods.Storey(lam) for lam in lines[:, 0]]
    study = fdrx.simulate(fdrx.models.Gaussian(500, 0.5, 2.0), storey, replicates=4000)
    for (_, fdr, power), record in zip(lines, study.records(), strict=True):
        assert fdr == pytest.approx(record["fdr"], abs=5 * record["fdr_se"])
        assert power == pytest.approx(record["power"], abs=5 * record["power_se"])


@pytest.mark.slow
def test_switching_backends():
    pytest.importorskip("jax")
    on_numpy, on_jax = (run("examples/switch_backend.py", name) for name in ("numpy", "jax"))
    assert on_numpy == on_jax
    assert "storey" in on_numpy


@pytest.mark.slow
def test_the_benchmark_runs():
    pytest.importorskip("statsmodels")
    assert "times as fast as SciPy" in run(
        "-m", "benchmarks", "--tiny", "core", "bootstrap", "proportion"
    )
