"""A full disk or SIGTERM leaves the old file as it was, and nothing beside it."""

import signal
import subprocess
import sys

import pytest

from fdrx.cli import adjust as command
from support.command import adjust
from support.data import mixture

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full and rlimits")

TABLE = "id,p\n" + "".join(f"g{i},{x}\n" for i, x in enumerate(mixture(2000)))
NAMES = ["a.csv", "a.tsv", "a.csv.gz", "a.bz2", "a.xz", "a.zst", "a.xlsx", "a.parquet"]
# Past this limit a write fails as it does on a full disk.
LIMITED = """
import gc, resource, sys
from fdrx.cli import main
import fdrx.cli.table.new_workbook, polars
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
for name in sys.argv[1:]:
    print(main(["adjust", "in.txt", "-o", name]))
    gc.collect()
"""
STUCK = """
import hashlib, os, signal, threading
from fdrx.cli import adjust, main

def write(added, output, file):
    file.write(b"half")
    signal.alarm(60)  # A failure must not hang the tests.
    threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGTERM]).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # One native call that takes minutes.

adjust.write = write
main(["adjust", "in.txt", "-o", "a.csv"])
"""


def python(folder, *arguments, **streams):
    """Run beside an input and old outputs, which must all stay as they are."""
    files = {"in.txt": TABLE} | dict.fromkeys(NAMES, "precious")
    for name, text in files.items():
        (folder / name).write_text(text)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    done = subprocess.run([sys.executable, "-B", *arguments], cwd=folder, text=True, **streams)
    assert {x.name: x.read_text() for x in folder.iterdir()} == files
    return done


def test_a_full_disk(tmp_path):
    pytest.importorskip("polars")
    done = python(tmp_path, "-c", LIMITED, *NAMES)
    assert done.stderr.splitlines() == [f"fdrx: error: {name}: File too large" for name in NAMES]
    assert done.stdout.split() == ["2"] * len(NAMES)


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet"])
def test_a_full_device(name, tmp_path):
    pytest.importorskip("polars")
    (tmp_path / name).symlink_to("/dev/full")
    result = adjust(TABLE, "-o", tmp_path / name)
    assert (result.status, result.err.count("\n"), "No space" in result.err) == (2, 1, True)


def test_standard_output_on_a_full_disk(tmp_path):
    with open("/dev/full", "w") as full:
        done = python(tmp_path, "-m", "fdrx", "adjust", stdout=full, input="p\n0.5\n")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_sigterm_within_a_native_call(tmp_path):
    done = python(tmp_path, "-c", STUCK)
    assert (done.returncode, done.stderr) == (143, "")


def test_sigterm_that_a_library_makes_an_error_of(tmp_path, monkeypatch):
    def write(*_):
        try:
            signal.raise_signal(signal.SIGTERM)
        except SystemExit:
            raise TypeError("expected a number") from None

    monkeypatch.setattr(command, "write", write)
    with pytest.raises(SystemExit, match="143"):
        adjust(TABLE, "-o", tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())
