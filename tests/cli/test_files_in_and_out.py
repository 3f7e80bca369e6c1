"""Formats, several files, the fast path, and leaving nothing behind."""

import bz2
import lzma
import os
import signal
import zipfile

import numpy as np
import pytest

from fdrx.cli.table import compression
from support.command import added, adjust, fdrx_command
from support.data import mixture
from support.systems import on_linux

TABLE = b"id,n,p\n007,1,0.01\nb,2,NA\nc,3,0.04\n"


@pytest.mark.parametrize("kind", compression.KINDS, ids=lambda kind: kind.name)
def test_compression_both_ways(kind, tmp_path):
    path = tmp_path / f"out.csv{kind.suffix}"
    assert adjust(TABLE, "-o", path).status == 0
    assert path.read_bytes().startswith(kind.magic)
    assert fdrx_command("adjust", path).out.splitlines()[1] == "007,1,0.01,0.02,TRUE,0.02,TRUE"
    assert f"incomplete {kind.name}" in adjust(path.read_bytes()[:-9]).err
    assert added(adjust(bz2.compress(TABLE, 1))) == added(adjust(lzma.compress(TABLE)))


@pytest.mark.parametrize("name", ["x.ods", "x.xls", "x.zip", "x.json", "x.xlsx.gz", "x.gz.gz"])
def test_a_name_never_lies(name, tmp_path):
    assert "in the format of its name" in adjust(TABLE, "-o", tmp_path / name).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("member", "said"), [("a.csv", "zip archive"), ("content.xml", "OpenDocument")]
)
def test_archives_are_named(member, said, tmp_path):
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr(member, TABLE)
    assert said in fdrx_command("adjust", tmp_path / "a").err


def test_parquet(tmp_path):
    polars, path = pytest.importorskip("polars"), tmp_path / "a.parquet"
    assert adjust(TABLE, "-o", path).status == 0
    assert polars.read_parquet(path).rows()[:2] == [
        ("007", 1, 0.01, 0.02, True),
        ("b", 2, None, None, False),
    ]
    frame = polars.DataFrame(
        {"p": polars.Series([0.05, None], dtype=polars.Float32), "x": [[1], [2]], "s": ["=1", "#"]}
    )
    frame.write_parquet(path)
    assert (result := fdrx_command("adjust", path)).status == 0, result.err
    assert result.out.splitlines()[1].endswith(",[1],'=1,0.05,TRUE")
    assert fdrx_command("adjust", path, "-o", path).status == 0
    assert polars.read_parquet(path).equals(
        frame.with_columns(
            p_adjusted=polars.Series([0.05, None]), rejected=polars.Series([True, False])
        )
    )


def test_several_files_are_one_family(tmp_path):
    paths = [tmp_path / name for name in "abc"]
    for path, text in zip(
        paths, ["id,p\na,0.01\n# end", "# two\nid;p\nb;0.04\n", "p,id\n0.1,c\n"], strict=True
    ):
        path.write_bytes(text.encode())
    wanted = "id,p,p_adjusted,rejected\na,0.01,0.02,TRUE\n# end\nb,0.04,0.04,TRUE\n"
    assert fdrx_command("adjust", *paths[:2]).out == wanted
    assert "other columns" in fdrx_command("adjust", *paths).err
    assert "named twice" in fdrx_command("adjust", paths[0], paths[0]).err


@on_linux
def test_sigterm_leaves_nothing_and_the_input_is_closed_before_it_is_replaced(
    tmp_path, monkeypatch
):
    (path := tmp_path / "a.csv").write_bytes(TABLE)

    def replace(draft, target):
        held = [os.path.realpath(f"/proc/self/fd/{n}") for n in os.listdir("/proc/self/fd")]
        assert str(target) not in held
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(SystemExit, match="143"):
        fdrx_command("adjust", path, "-o", path)
    assert [(x, x.read_bytes()) for x in tmp_path.iterdir()] == [(path, TABLE)]


def test_a_study_file_in_another_encoding(tmp_path):
    text = '# Müller\nmethods = ["bh"]\n[[model]]\nm = 9\npi0 = 0.5\n'
    for encoding, status in (("utf-16", 0), ("cp1252", 2)):
        (tmp_path / "a.toml").write_text(text, encoding)
        result = fdrx_command("simulate", tmp_path / "a.toml")
        assert (result.status, "save it as UTF-8" in result.err) == (status, bool(status)), (
            result.err
        )


def test_a_qq_plot_is_thinned_but_keeps_the_smallest():
    figure = pytest.importorskip("matplotlib.figure")
    from fdrx import plot

    p = np.append(mixture(1_000_000), 0)
    points, zeros, _ = plot.qq(p, ax=figure.Figure().subplots()).lines
    assert len(points.get_xdata()) < 3000
    np.testing.assert_allclose(points.get_ydata()[:999], -np.log10(np.sort(p)[1:1000]))
    assert zeros.get_xdata() == pytest.approx([np.log10(p.size + 1)])
