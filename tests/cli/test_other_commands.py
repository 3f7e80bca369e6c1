"""`fdrx simulate`, `merge`, `methods` and `info`."""

import csv
from itertools import product

import pytest

import fdrx
from fdrx import methods, models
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
    header, *rows = (line.split()[:3] for line in result.out.splitlines()[1:-2])
    assert header == ["m", "rho", "method"]
    assert rows == [list(x) for x in product(("10", "20"), ("0", "0.5"), ("bh", "by"))]


def test_a_list_inside_a_part_makes_a_grid_with_its_column(tmp_path):
    (tmp_path / "s.toml").write_text(
        'methods = "bh"\nreplicates = 5\n[[model]]\nname = "informative"\nm = 5\npi0 = 0.6\n'
        'dependence = {name = "ar1", rho = [0.1, 0.2]}\n[[model]]\nname = "ttest"\nm = 5\npi0 = 1'
    )
    assert fdrx_command("simulate", tmp_path / "s.toml", "--csv", tmp_path / "s.csv").status == 0
    rows = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert [(row["rho"], row["n"]) for row in rows] == [("0.1", ""), ("0.2", ""), ("", "10")]


def test_an_array_job(tmp_path):
    pytest.importorskip("pandas")

    def run(name, *flags):
        common = ["--model", "fisher", "--m", 30, "--n", 10, 20, "--baseline", "bh", "--keep"]
        return fdrx_command("simulate", *common, "--save", tmp_path / name, *flags)

    whole = run("whole.json", "--replicates", 30, "--outcomes", tmp_path / "whole.csv")
    for i in range(3):
        run(f"{i}.json", "--replicates", 10, "--first-replicate", 10 * i)
    parts = [tmp_path / f"{i}.json" for i in (2, 0, 1)]
    merged = fdrx_command("merge", *parts, "--outcomes", tmp_path / "merged.csv")
    assert merged == whole
    assert (tmp_path / "merged.csv").read_text() == (tmp_path / "whole.csv").read_text()
    assert "0.json overlap" in fdrx_command("merge", *parts, parts[1]).err
    assert "would be lost" in fdrx_command("merge", *parts, "--csv", parts[0]).err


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


def test_methods_and_info():
    assert "Fails with p-values near 1" in fdrx_command("methods").out
    lines = fdrx_command("info").out.splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["fdrx", "numpy", "jax", "cupy"]
    assert "compiled kernels for" in lines[1]


def test_a_search_that_ends_early_speaks_of_flags():
    design = "size", "--m", 100, "--pi0", 0.9, "--effect", 1, "--replicates", 50
    assert "Raise --max-n" in fdrx_command(*design, "--max-n", 31).err
    assert not fdrx_command(*design).err
