"""The limits on a workbook, and its text."""

import datetime
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from fdrx.cli.table import archive, sheets
from fdrx.cli.table import workbook as reader
from support.command import adjust, fdrx_command, repacked, workbook

SHEET, STYLES, BOOK = "xl/worksheets/sheet1.xml", "xl/styles.xml", "xl/workbook.xml"
NESTED = b"<a>" * 3_000_000 + b"</a>" * 3_000_000


def before(mark, extra):
    return lambda xml: xml.replace(mark, extra + mark, 1)


def with_shared_text(items, part="xl/sharedStrings.xml"):
    """The changes that make the cell "gene" refer to the first of these items."""
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    listed = f'<Override PartName="/{part}" ContentType="{kind}"/>'.encode()
    start = b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    return {
        "[Content_Types].xml": before(b"</Types>", listed),
        part: lambda _: start + items + b"</sst>",
        SHEET: lambda xml: xml.replace(b'"inlineStr"><is><t>gene</t></is>', b'"s"><v>0</v>'),
    }


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({SHEET: before(b"<sheetData>", b"<a>" * 200 + b"</a>" * 200)}, "100 levels"),
        (with_shared_text(b"<a>" * 200 + b"</a>" * 200, "xl/other.bin"), "100 levels"),
        ({BOOK: before(b"</workbook>", b"<a>" * 200 + b"</a>" * 200)}, "100 levels"),
        ({BOOK: before(b"</workbook>", b"<a/>" * 250_001)}, "250,000 elements"),
        ({SHEET: before(b"</row>", b"<c/>" * 260_000)}, "250,000 elements"),
        ({SHEET: before(b"</sheetData>", b"<a/>" * 3_000_000)}, "for each byte"),
        (with_shared_text(b"<si/>" * 3_000_000), "for each byte"),
        ({SHEET: before(b"gene", b"x" * 3_000_000)}, "1,000,000 characters"),
        ({SHEET: before(b"gene", b"<![CDATA[" + b"<xyz" * 750_000 + b"]]>")}, "1,000,000 char"),
        ({SHEET: before(b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]>')}, "document type"),
    ],
    ids=range(10),
)
def test_a_part_past_a_limit(changes, said):
    result = adjust(repacked(changes))
    assert (result.status, said in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("module", "name", "limit", "mark", "extra", "said"),
    [
        (reader, "SHEET", archive.Limits(1, 10**9), b"</row>", b" " * 10**6, "1 MB"),
        (reader, "SHEET", archive.Limits(1, 99), b"</row>", b"<c/>" * 99, "99 elements"),
        (reader, "MOST_ROWS", 9, b"</sheetData>", b"<row/>" * 9, "9 rows"),
        (reader, "_MOST_SHEETS", 0, b"</row>", b"", "choose one with --sheet"),
        (archive, "_RECORD", archive.Limits(1, 99), b"</row>", b" " * 1_100_000, "1 MB in one"),
    ],
    ids=range(5),
)
def test_the_larger_limits(module, name, limit, mark, extra, said, monkeypatch):
    content = repacked({SHEET: before(mark, extra)})
    assert adjust(content).status == 0
    monkeypatch.setattr(module, name, limit)
    assert said in adjust(content).err


def test_a_real_workbook_needs_no_allowance_of_elements(monkeypatch):
    monkeypatch.setattr(archive, "_ALWAYS_ALLOWED", 0)
    assert adjust(workbook({"a": [["p", *range(30)], *[[0.5] + [0] * 30] * 200]})).status == 0


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v is enforced on Linux")
@pytest.mark.parametrize(
    ("part", "mark", "extra", "said"),
    [
        (SHEET, b"</sheetData>", NESTED, "elements for each byte"),
        (STYLES, b"</fonts>", b"<font/>" * 2_400_000, "1,000,000 elements"),
    ],
    ids=["nesting", "fonts"],
)
def test_a_huge_tree_under_a_cap(part, mark, extra, said, tmp_path):
    (path := tmp_path / "a.xlsx").write_bytes(repacked({part: before(mark, extra)}))
    capped = ["bash", "-c", 'ulimit -v 1000000; OMP_NUM_THREADS=2 exec "$@"', "-", sys.executable]
    done = subprocess.run([*capped, "-m", "fdrx", "adjust", path], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n"), said in done.stderr) == (2, 1, True)


def test_too_many_rows_are_refused_as_soon_as_they_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 10)
    assert adjust("p\n" + "0.5\n" * 9, "-o", tmp_path / "a.xlsx").status == 0
    text = "p\n" + "0.5\n" * 50_000 + "never read\n"
    assert "at most 10 rows" in adjust(text, "-o", tmp_path / "b.xlsx").err
    assert "at most 10 rows" in adjust("Title\n\np\n" + "0.5\n" * 9, "-o", tmp_path / "b.xlsx").err
    assert [x.name for x in tmp_path.iterdir()] == ["a.xlsx"]


@pytest.mark.parametrize(
    ("cell", "stored"),
    [
        ("run_x0041_1", "run_x005F_x0041_1"),
        ("_x0041_x00e9_", "_x005F_x0041_x005F_x00e9_"),
        ("_x0041\x0b", "_x005F_x0041_x000B_"),
        ("a\rb", "a_x000D_b"),
        ("a_x41_ x005F_", "a_x41_ x005F_"),
    ],
)
def test_text_is_escaped(cell, stored, tmp_path):
    text, path = f'g,p\n"{cell}",0.5\n', tmp_path / "a.xlsx"
    assert adjust(text, "-o", path).status == 0
    with zipfile.ZipFile(path) as parts:
        assert f">{stored}</t>" in parts.read(SHEET).decode()
    assert cell in fdrx_command("adjust", path).out


def test_shared_text_is_unescaped_once():
    items = b"<si><r><t>a_x005F_x0041_</t></r><r><t>_x0042__xD83D__xDE00_ x005F_</t></r>"
    content = repacked(with_shared_text(items + b"<rPh><t>sound</t></rPh></si>"))
    assert "\na_x0041_B😀 x005F_,0.5," in adjust(content).out


@pytest.mark.parametrize(
    ("cell", "said"),
    [("a\uffff", "U+FFFF"), ("\ufffe", "U+FFFE"), ("_x0041_" * 4000, "32,767")],
    ids=range(3),
)
def test_text_that_no_workbook_can_hold(cell, said, tmp_path):
    result = adjust(f"g,p\n{cell},0.5\n", "-o", tmp_path / "a.xlsx")
    assert (result.status, "row 2" in result.err, said in result.err) == (2, True, True)
    assert not list(tmp_path.iterdir())


def test_dates_are_told_from_numbers_by_their_style(tmp_path):
    row = [0.5, datetime.datetime(2020, 3, 1), datetime.time(1, 2), datetime.timedelta(2), 43891]
    content = workbook({"a": [["p", "day", "time", "span", "n"], row]})
    assert adjust(content, "-o", tmp_path / "a.xlsx").status == 0
    assert [x.value for x in openpyxl.load_workbook(tmp_path / "a.xlsx").active[2]][:5] == row
