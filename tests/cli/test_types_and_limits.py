"""What reaches a workbook or a Parquet file, and small files that unpack to much."""

import csv
import datetime
import gzip
import io
import random
import subprocess
import sys

import openpyxl
import pytest
from openpyxl.styles import Font

from fdrx.cli.table import fast, source
from support.command import adjust, fdrx_command, workbook

polars = pytest.importorskip("polars")


def written(content, suffix, tmp_path, *flags):
    """The columns of the output."""
    path = tmp_path / f"out.{suffix}"
    assert (result := adjust(content, *flags, "-o", path)).status == 0, result.err
    if suffix == "parquet":
        return polars.read_parquet(path).to_dict(as_series=False)
    return {
        name: list(cells)
        for name, *cells in zip(*openpyxl.load_workbook(path).active.values, strict=True)
    }


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_a_column_becomes_numbers_only_if_nothing_is_lost(suffix, tmp_path):
    text = {
        "codes": ["250.1", "250.10"],
        "ids": ["1234567890123456789", "1234567890123456788"],
        "zeros": ["007", "8"],
        "wells": ["7E5", "1"],
        "clones": ["2310009E13", "1"],
        "digits": ["0.12345678901234567890123", "1"],
        "tiny": ["1e-400", "1"],
        "ours": ["Pending", "1"],
    }
    numbers = {
        "whole": ["-3", "123456789012345"],
        "full": ["0.30000000000000004", "0.10000000000000001"],
        "mixed": ["2.50", "1e-05"],
        "^g$": ["1", ".5"],
        "p": ["1.5e-120", ".03"],
    }
    columns = text | numbers | {"ratio": ["-inf", "2"]}
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    found = written(
        "".join(",".join(x) + "\n" for x in rows), suffix, tmp_path, "--na-values", "Pending"
    )
    assert {name: found[name] for name in text} == text
    assert {name: found[name] for name in numbers} == {
        k: [*map(float, x)] for k, x in numbers.items()
    }
    assert found["ratio"] == ["-inf" if suffix == "xlsx" else float("-inf"), 2]
    assert found["p_adjusted"] == [3e-120, 0.03]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_decimal_commas_and_the_least_floats(suffix, tmp_path):
    found = written("g;n;x;p\na;1.200;1,5;0,01\nb;3;2;1e-305\n", suffix, tmp_path)
    assert (found["n"], found["x"], found["p"]) == (["1.200", "3"], [1.5, 2], [0.01, 1e-305])
    assert found["p_adjusted"] == pytest.approx([0.01, 2e-305], rel=1e-9, abs=0)
    found = written("p\n1e-400\n0.5\n", suffix, tmp_path)
    assert (found["p"][0], found["p_adjusted"][0]) == ("1e-400", "2e-400")


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_leading_spaces_are_kept(suffix, tmp_path):
    text = 'g,note,n,p\n a, "x, y", 1, 0.1\n"b,\n c",  z ,2,0.2\n c," q",3,0.3\n'
    found = written(text, suffix, tmp_path)
    assert (found["g"], found["note"]) == ([" a", "b,\n c", " c"], ["x, y", "  z ", " q"])
    assert (found["n"], found["p"]) == ([1, 2, 3], [0.1, 0.2, 0.3])


def test_leading_spaces_are_kept_in_other_text(tmp_path):
    assert adjust("p,g\n0.5, a\n", "-o", tmp_path / "a.tsv").status == 0
    assert (tmp_path / "a.tsv").read_text().endswith("\n0.5\t a\t0.5\tFALSE\n")


def test_typed_values_that_a_workbook_cannot_hold(tmp_path):
    frame = polars.DataFrame({"p": [0.1, 0.2], "id": [2**62, 7], "x": [float("inf"), 0.1 + 0.2]})
    frame.write_parquet(buffer := io.BytesIO())
    found = written(buffer.getvalue(), "xlsx", tmp_path)
    assert (found["id"], found["x"]) == ([str(2**62), 7], ["inf", 0.1 + 0.2])
    wide = ",".join(["p", *map("c{}".format, range(17_000))]) + "\n" + "0.5," * 17_000 + "1\n"
    result = adjust(wide, "-o", tmp_path / "wide.xlsx")
    assert (result.status, "16,384 columns" in result.err) == (2, True)
    assert not (tmp_path / "wide.xlsx").exists()


def test_a_formatted_cell_in_the_far_corner():
    rows = [["g", "p"], ["a", 0.01], [], ["b", 0.5]]
    book = openpyxl.load_workbook(io.BytesIO(plain := workbook({"a": rows})))
    for place in ("XFD1", "XFD2", "A1048576", "XFD1048576"):
        book.active[place].font = Font(bold=True)
    book.save(buffer := io.BytesIO())
    assert adjust(buffer.getvalue()) == adjust(plain)


def test_the_stated_limits():
    def refusal(content):
        result = adjust(content)
        assert result.status == 2
        return result.err

    assert "250,000 columns" in refusal("p" + ",a" * 250_000 + "\n0.5" + ",1" * 250_000 + "\n")
    assert "20,000,000 cells" in refusal("p" + ",a" * 30_000 + "\n" + "0.5,1\n" * 1000)


def test_long_runs_of_blank_lines_are_not_parsed(monkeypatch):
    blank, split, seen = b"\n" * 20_000_000, source.split_lines, []
    for module in ("text", "extend"):
        spy = lambda text: seen.append(len(text)) or split(text)  # noqa: E731
        monkeypatch.setattr(f"fdrx.cli.table.{module}.split_lines", spy)
    monkeypatch.setattr(fast, "BLOCK", 0)
    result = adjust(gzip.compress(b"g,p\na,0.01\n" + blank + b"b,0.5\n", 1))
    gap = blank.decode()
    assert result.out == f"g,p,p_adjusted,rejected\na,0.01,0.02,TRUE\n{gap}b,0.5,0.5,FALSE\n"
    assert adjust(b"g,p\n" + (b"a,0.01\n" + blank[:10_000]) * 999).out.count("TRUE") == 999
    assert sum(seen) < 100_000


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v is enforced on Linux")
def test_a_cap_on_address_space(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("gene,p\n" + "".join(f"g{i},{i / 2e5}\n" for i in range(200_000)))
    capped = ["bash", "-c", 'ulimit -v 1000000; OMP_NUM_THREADS=2 exec "$@"', "-", sys.executable]
    done = subprocess.run([*capped, "-m", "fdrx", "adjust", path], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, fdrx_command("adjust", path).out)
    to_parquet = [*capped, "-m", "fdrx", "adjust", path, "-o", tmp_path / "a.parquet"]
    assert b"ulimit -v" in subprocess.run(to_parquet, capture_output=True).stderr


KINDS = [
    [True, False], [1, -7], [1e-5, 2.0, 1e22], ["a", "é", "^a$", "１"], [b"a", b"\xff"],
    [datetime.timedelta(days=1), datetime.timedelta(seconds=1.5)],
    [datetime.datetime(2020, 1, 2, 3, 4), datetime.datetime(2021, 1, 1)],
    [datetime.date(2020, 1, 2), datetime.date(1999, 1, 1)], [datetime.time(1, 2), datetime.time(3)],
]  # fmt: skip
NAMES = ["^g$", "*", "0", "a b", "é", "^.*$", "literal", "column_1", "it's"]


@pytest.mark.parametrize("seed", range(27))
def test_any_name_type_and_value_on_each_path(seed, tmp_path, monkeypatch):
    """A Parquet file gives what its own text gives, with Polars and without."""
    rng, values, name = random.Random(seed), KINDS[seed % 9], NAMES[seed // 3]
    column = [rng.choice([*values, None]) for _ in range(60)] + values
    p = [round(rng.random() ** 4, 9) for _ in column]
    polars.DataFrame({"p": p, "k": column}).rename({"k": name}).write_parquet(tmp_path / "a")
    with (tmp_path / "b").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("p", name), *zip(p, column, strict=True)])
    for flags in (["--by", name], ["--where", f"{name}={rng.choice(values)}"]):
        plain = fdrx_command("adjust", tmp_path / "b", *flags)
        assert plain.status == 0, plain.err
        assert fdrx_command("adjust", tmp_path / "a", *flags) == plain
        assert (
            fdrx_command("adjust", tmp_path / "a", *flags, "-o", tmp_path / "c.parquet").status == 0
        )
        with monkeypatch.context() as patch:
            patch.setattr(source, "_BLOCK", 100)
            patch.setattr(fast, "BLOCK", 0)
            patch.setattr(fast, "WORTH_IT", 0)
            assert fdrx_command("adjust", tmp_path / "b", *flags) == plain
