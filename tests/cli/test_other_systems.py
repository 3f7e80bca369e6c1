"""What Windows and macOS do otherwise. Where Linux can play their part, it does."""

import errno
import os
import signal
import subprocess
import sys
import threading
import unicodedata
from types import SimpleNamespace

import pytest

import fdrx
from fdrx._util import files
from fdrx.cli import adjust as command
from fdrx.cli import console, parser
from fdrx.simulation import _checkpoint
from support.command import added, adjust, fdrx_command
from support.libraries import run_python
from support.systems import on_windows

TABLE = b"id,p\r\na,0.01\r\nb,0.04\r\n"
SMALL = ["simulate", "--m", "5", "--replicates", "5"]
MODEL = fdrx.models.Beta(5, 0.6)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def play(system, module, monkeypatch):
    monkeypatch.setattr(module, "sys", SimpleNamespace(**vars(sys) | {"platform": system}))


def test_all_that_fdrx_prints_suits_a_console_without_greek():
    (commands,) = (x.choices for x in parser()._actions if x.choices)
    code = """
        import contextlib, sys, fdrx.cli
        for name in sys.argv[1:]:
            with contextlib.suppress(SystemExit):
                fdrx.cli.main([name, "--help"])
        fdrx.cli.main(["methods"])
        print("≤ 日")
    """
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = run_python(code, *commands, env=env, encoding="cp1252")
    assert "estimate of pi0" in printed
    assert "Šidák" in printed
    assert printed.endswith("<= \\u65e5\n")
    assert printed.count("\\u") == 1


@pytest.mark.parametrize(
    "name", ["my data", "данные ü 結果", "結" * 81], ids=["space", "mix", "long"]
)
def test_any_name_serves(name, tmp_path):
    if sys.platform == "win32" and len(str(tmp_path)) + len(name) > 230:
        pytest.skip("the path is too long for Windows")
    (path := tmp_path / f"{name}.csv").write_bytes(TABLE)
    assert fdrx_command("adjust", path, "-o", path).status == 0
    assert path.read_bytes().endswith(b"b,0.04,0.04,TRUE\r\n")
    with files.sole_writer(checkpoint := tmp_path / f"{name}.json"):
        assert len(list(tmp_path.glob(".*.lock"))) == 1
    assert fdrx_command(*SMALL, "--checkpoint", checkpoint).status == 0
    assert set(tmp_path.iterdir()) == {path, checkpoint}


def test_wildcards_that_the_shell_left(tmp_path, monkeypatch):
    play("win32", console, monkeypatch)
    for i, p in ((2, 0.04), (1, 0.01)):
        (tmp_path / f"[a]{i}.csv").write_text(f"id,p\ng,{p}\n")
        assert fdrx_command(*SMALL, "--first-replicate", 5 * i, "--save", f"{i}.json").status == 0
    assert added(fdrx_command("adjust", "[a]*.csv")) == ["0.02", "0.04"]
    assert "10 replicates" in fdrx_command("merge", "?.json").out
    assert "would be lost" in fdrx_command("merge", "?.json", "--csv", "1.json").err
    assert "no file matches *.tsv" in fdrx_command("adjust", "*.tsv").err


def test_two_spellings_of_one_file(tmp_path, monkeypatch):
    (tmp_path / "é.csv").write_bytes(TABLE)
    for other in ("É.CSV", unicodedata.normalize("NFD", "é.csv")):
        if not os.path.exists(other):  # This disk tells them apart.
            (tmp_path / other).write_bytes(TABLE)
            assert len(added(fdrx_command("adjust", "é.csv", other))) == 4
            os.remove(other)
            os.link("é.csv", other)
        assert "named twice" in fdrx_command("adjust", "é.csv", other).err
    play("darwin", files, monkeypatch)
    assert "are the same" in fdrx_command(*SMALL, "--save", "out", "--csv", "OUT").err


@pytest.fixture
def refusals(monkeypatch):
    """Each true item makes one replacement fail, as Windows does if the file is open."""
    replace, refusals = os.replace, []

    def refuse(*paths):
        if refusals and refusals.pop(0):
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = 5
            raise error
        replace(*paths)

    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(files, "_PAUSES", (0, 0))
    return refusals


def test_a_file_that_is_open_is_waited_for_and_then_named(refusals, tmp_path):
    study = fdrx.simulate(MODEL, "bh", replicates=5)
    refusals += [True] * 2
    study.to_csv("a.csv")
    refusals += [True] * 3
    with pytest.raises(PermissionError, match=r"open in another program.*a\.csv"):
        study.save("a.csv")
    assert os.listdir() == ["a.csv"]
    assert "fdr_se," in (tmp_path / "a.csv").read_text()


def test_a_reader_of_a_checkpoint_does_not_end_the_study(refusals, monkeypatch):
    monkeypatch.setattr(_checkpoint, "_SECONDS_BETWEEN_SAVES", 0)
    refusals += [False, True, True, True]
    fdrx.simulate(MODEL, "bh", replicates=20, chunk_size=5, checkpoint="c.json")
    assert (refusals, fdrx.Study.load("c.json").records()[0]["replicates"]) == ([], 20)


@on_windows
def test_an_output_that_is_really_open(tmp_path):
    (tmp_path / "a.csv").write_bytes(TABLE)
    with open("a.csv", "rb") as held:
        result = fdrx_command(*SMALL, "--csv", "a.csv")
        assert (result.out, "open in another program" in result.err) == ("", True)
        threading.Timer(0.1, held.close).start()
        fdrx.simulate(MODEL, "bh", replicates=5).to_csv("a.csv")
    assert "fdr_se," in (tmp_path / "a.csv").read_text()


@on_windows
@pytest.mark.parametrize("name", ["nul.csv", "a?b", "at 12:30", "runs\new"])
def test_a_name_that_windows_would_lose(name):
    for flag in ("--save", "--checkpoint"):
        result = fdrx_command(*SMALL, flag, name)
        assert (result.status, result.out, ": Windows " in result.err) == (2, "", True)
    with pytest.raises(OSError, match="Windows "):
        fdrx.simulate(MODEL, "bh", replicates=5).save(name)
    assert not os.listdir()


def test_the_null_device_and_a_folder():
    assert adjust(TABLE, "-o", os.devnull).status == 0
    assert "it is a folder" in fdrx_command("adjust", ".").err


def test_files_as_windows_users_write_them(tmp_path):
    (tmp_path / "a.toml").write_text(r'checkpoint = "C:\Users\me.json"')
    assert "write paths with /" in fdrx_command("simulate", "a.toml").err
    (tmp_path / "a.py").write_text("def f(p, alpha): return p < alpha", "utf-16")
    assert "save it as UTF-8" in fdrx_command("audit", "a.py:f").err


@on_windows
def test_ctrl_break_leaves_nothing(monkeypatch):
    monkeypatch.setattr(command, "write", lambda *_: signal.raise_signal(signal.SIGBREAK))
    with pytest.raises(SystemExit, match="149"):
        adjust(TABLE, "-o", "a.csv")
    assert not os.listdir()


def test_a_reader_that_leaves_early(tmp_path):
    (tmp_path / "a.csv").write_bytes(TABLE + b"c,0.5\r\n" * 100_000)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "fdrx", "adjust", "a.csv"], **pipes) as process:
        assert process.stdout.readline() == b"id,p,p_adjusted,rejected\r\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
