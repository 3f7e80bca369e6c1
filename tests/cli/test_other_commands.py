"""`fdrx simulate`, `reproduce`, `methods` and `info`."""

import math

import pytest

import fdrx
from fdrx import methods, models
from fdrx.papers import STUDIES, checks, storey2004
from support.command import fdrx_command

STUDY = """
methods = [
  "bh",
  {name = "storey", lam = 0.8},
  {name = "adaptive", pi0 = {name = "dkw", alpha1 = 0.1}, label = "mine"},
]
alpha = [0.05, 0.1]
replicates = 50
checkpoint = "progress.json"

[[model]]
m = 20
pi0 = [0.5, 0.9]
effect = {name = "uniform", low = 1, high = 4}
dependence = {name = "blocks", matrix = [[1, 0.5], [0.5, 1]]}

[[model]]
name = "beta"
label = "sparse"
m = 30
pi0 = 0.9
"""


def test_the_default_study():
    result = fdrx_command("simulate")
    rows = {line.split()[0]: line.split() for line in result.out.splitlines()[2:5]}
    assert list(rows) == ["bh", "storey", "oracle"]
    assert [float(row[2]) for row in rows.values()] == pytest.approx([0.04, 0.05, 0.05], abs=0.002)


def test_a_study_file_with_a_flag_on_top(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    result = fdrx_command(
        "simulate",
        tmp_path / "study.toml",
        "--seed",
        4,
        "--save",
        tmp_path / "out.json",
        "--csv",
        tmp_path / "out.csv",
    )
    assert result.status == 0, result.err
    blocks = models.Blocks([[1, 0.5], [0.5, 1]])
    grid = [models.Gaussian(20, pi0, models.Uniform(1, 4), dependence=blocks) for pi0 in (0.5, 0.9)]
    chosen = ["bh", methods.Storey(0.8), methods.Adaptive(fdrx.pi0.DKW(0.1))]
    wanted = fdrx.simulate(
        [*grid, models.Beta(30, 0.9)], chosen, [0.05, 0.1], replicates=50, seed=4
    ).records()
    saved = fdrx.Study.load(tmp_path / "out.json").records()
    assert [r["fdr"] for r in saved] == [r["fdr"] for r in wanted]
    assert (saved[-1]["model"], saved[-1]["method"]) == ("sparse", "mine")
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 19
    assert (tmp_path / "progress.json").exists()


def test_flags_make_a_grid():
    result = fdrx_command(
        "simulate", "--m", 10, 20, "--rho", 0, 0.5, "--methods", "bh,by", "--replicates", 10
    )
    assert result.out.count("Equicorrelated") == result.out.count("\nby ") == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicate = 5\n[[model]]\nm = 5\npi0 = 1", "did you mean replicates"),
        ("[[model]]\nm = 5", "needs pi0"),
        ("[[model]]\nm = 5\npi0 = 1\nefect = 2", "did you mean effect"),
        ("[[model]]\nm = 'five'\npi0 = 1", "m must be an integer"),
        ("[[model]]\nm = 5\npi0 = 1\ndependence = {rho = 1}", "needs a name"),
        ("version = 2", "upgrade fdrx"),
        ("alpha = 0.1", "[[model]]"),
        ("alpha = ", "not valid TOML"),
    ],
)
def test_bad_study_files(text, message, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    result = fdrx_command("simulate", tmp_path / "study.toml")
    assert result.status == 2
    assert message in result.err


def test_a_missing_folder_is_found_before_the_work(tmp_path):
    assert (
        "does not exist"
        in fdrx_command("simulate", "--replicates", 10**9, "--save", tmp_path / "no" / "x.json").err
    )


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_the_papers_reproduce(name):
    result = fdrx_command("reproduce", name, "--quick")
    assert result.status == 0, [line for line in result.out.splitlines() if "DIFFERS" in line]
    assert f"{name} reproduces" in result.out


def test_a_study_that_does_not_reproduce_fails(monkeypatch):
    monkeypatch.setitem(storey2004.METHODS, "PP", "bh")
    result = fdrx_command("reproduce", "storey2004", "--quick")
    assert result.status == 1
    assert "DIFFERS" in result.out


def test_distance_allows_for_rounding_and_the_papers_replicates():
    record = {"fdr": 0.141, "fdr_se": 0.001, "replicates": 3000, "any_discovery": 1.0}
    assert checks.cell("", record, "fdr", "0.14", 1000).distance == 0
    assert checks.cell("", record, "fdr", "0.13", 1000).distance == pytest.approx(0.006 / 0.002)
    assert checks.cell("", record, "fdr", "0.15", 1000, 0.001).distance == pytest.approx(
        -4 / math.sqrt(2)
    )


def test_methods_and_info():
    assert "Fails with p-values near 1" in fdrx_command("methods").out
    lines = fdrx_command("info").out.splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["fdrx", "numpy", "jax", "cupy"]
    assert "Numba" in lines[1]
