"""Study files as people type them, and outputs that would lose work."""

import sys

import pytest

from fdrx import Study
from support.command import fdrx_command
from support.systems import on_linux

MODEL = "[[model]]\nm = 5\npi0 = 0.6\n"


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, *flags):
        (tmp_path / "f.toml").write_text(text)
        return fdrx_command("simulate", "f.toml", "--replicates", 5, *flags)

    return run


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + "[[model]]\nm = 5\npi0 = []", "pi0 = [] would leave its model out"),
        (MODEL + 'dependence = {name = "ar1", rho = []}', "rho = [] would leave"),
        ("checkpoint = true\n" + MODEL, 'must name a file: checkpoint = "progress.json"'),
        (MODEL + 'label = ["a", "b"]', "label must be one text"),
        ('methods = {name = "bh", label = ["a", "b"]}\n' + MODEL, "label must be one text"),
        (MODEL + "seed = 3", "seed in f.toml lies below [[model]]"),
        ('methods = {name = "oracle", lam = 0.5}\n' + MODEL, "unknown setting of oracle 'lam'"),
    ],
)
def test_a_slip_names_the_key_and_the_cure(text, message, simulate):
    result = simulate(text)
    assert (result.status, message in result.err) == (2, True), result.err


def test_any_name_can_have_a_label(simulate):
    methods = '[{name = "oracle", label = "O"}, "oracle", {name = "fdr_bh", label = "B"}, "bh"]'
    assert simulate(f"methods = {methods}\n{MODEL}", "--save", "s.json").status == 0
    found = {x["method"]: x["pi0_bias"] for x in Study.load("s.json").records()}
    assert found == pytest.approx({"O": 0, "oracle": 0, "B": 0.4, "bh": 0.4})


def test_independence_in_a_grid(simulate):
    grid = 'dependence = ["none", {name = "ar1", rho = 0.5}]'
    assert simulate(MODEL + grid, "--save", "s.json").status == 0
    assert {x["rho"] for x in Study.load("s.json").records()} == {0, 0.5}


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr("fdrx.cli.simulate.simulate", lambda *_, **__: pytest.fail("it began"))


@pytest.mark.parametrize("flag", ["--save", "--csv", "--outcomes"])
@pytest.mark.usefixtures("no_work")
def test_an_output_that_would_destroy_or_fail_is_refused_first(flag, simulate, tmp_path):
    (tmp_path / "f.toml").touch()
    link = tmp_path / "link"
    # Windows lets few users make a symbolic one.
    (link.hardlink_to if sys.platform == "win32" else link.symlink_to)(tmp_path / "f.toml")
    (tmp_path / "kept").write_text("mine")
    (tmp_path / "kept").chmod(0o444)
    for name, cause in (("f.toml", "study file"), ("link", "study file"), ("kept", "read-only")):
        result = simulate(MODEL, flag, name)
        assert (result.status, cause in result.err) == (2, True), result.err
    assert [(tmp_path / x).read_text() for x in ("f.toml", "kept")] == [MODEL, "mine"]
    assert "it is a folder" in simulate(MODEL, flag, "new/").err
    assert "/proc/out" in simulate(MODEL, flag, "/proc/out").err  # Not even root can write there.


@on_linux
def test_one_output_that_fails_does_not_stop_the_others(simulate, tmp_path):
    result = simulate(MODEL, "--save", "/dev/full", "--csv", "rates.csv")
    assert (result.status, "storey" in result.out) == (2, True)
    assert "storey" in (tmp_path / "rates.csv").read_text()
