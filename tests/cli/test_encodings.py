"""Tables in legacy code pages, alone and joined to others."""

import openpyxl
import pytest

from support.command import added, adjust, fdrx_command


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(name, text, encoding):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return name

    return save


@pytest.mark.parametrize("unicode", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_label_in_two_encodings_is_one_family(unicode, save):
    first = save("a.csv", "âge,p\nBébé’s,0.01\nBébé’s,0.04\n", unicode)
    second = save("b.csv", "âge,p\nBébé’s,0.03\nBébé’s,0.9\n", "cp1252")
    result = fdrx_command("adjust", first, second, "--by", "âge")
    assert list(map(float, added(result))) == pytest.approx([0.04, 0.16 / 3, 0.16 / 3, 0.9])
    assert "4 in 1 family" in result.err
    assert "mixes the two" in result.err
    assert "mixes" not in fdrx_command("adjust", first, second, "-o", "c.xlsx").err


def test_only_a_guess_is_told_and_only_a_mixture_is_warned_of(save):
    plain = save("a.csv", "id,p\ne,0.5\n", "ascii")
    unicode, legacy = (save(f"{x}.csv", "id,p\né,0.5\n", x) for x in ("utf-8", "cp1252"))
    assert "encoding" not in fdrx_command("adjust", plain, unicode).err
    told = fdrx_command("adjust", plain, legacy).err
    assert ("cp1252.csv is not UTF-8" in told, "warning" in told) == (True, False)


def test_bytes_that_windows_1252_lacks_stay_apart():
    assert added(adjust(b"set,p\n\x81,0.01\n\x8d,0.04\n", "--by", "set")) == ["0.01", "0.04"]


# In cp932 the second byte of ポ is a bar, and that of 表 a backslash.
@pytest.mark.parametrize(
    ("encoding", "name", "label"), [("cp1251", "знач", "ген"), ("cp932", "表示", "ポあ")]
)
def test_a_code_page_by_name(encoding, name, label, save, tmp_path):
    command = "adjust", save("a.txt", f"id|{name}\n{label}|0.5\n", encoding), "--column", name
    command += "--encoding", encoding
    wanted = f"id|{name}|p_adjusted|rejected\n{label}|0.5|0.5|FALSE\n"
    result = fdrx_command(*command)
    assert (result.out, "encoding" in result.err) == (wanted, False)
    fdrx_command(*command, "-o", "b.txt")
    assert (tmp_path / "b.txt").read_bytes() == wanted.encode(encoding)
    fdrx_command(*command, "-o", "b.xlsx")
    sheet = openpyxl.load_workbook("b.xlsx").active
    assert (sheet["B1"].value, sheet["A2"].value) == (name, label)


def test_a_code_page_that_does_not_serve(save, tmp_path):
    for name in ("klingon", "hex"):
        assert "such as cp1251" in adjust("p\n0.5\n", "--encoding", name).err
    assert "not valid cp932" in adjust(b"id,p\n\x81,0.5\n", "--encoding", "cp932").err
    files = save("a.csv", "id,p\nг,0.5\n", "cp1251"), save("b.csv", "id,p\n日,0.5\n", "utf-16")
    result = fdrx_command("adjust", *files, "--encoding", "cp1251", "-o", "c.csv")
    assert "b.csv cannot be written in cp1251" in result.err
    assert not (tmp_path / "c.csv").exists()


@pytest.mark.parametrize("label", ["\xe9", "e\u0301"])
def test_accents_as_macos_stores_them(label):
    table = "set,p\n\xe9,0.01\ne\u0301,0.04\n"
    for flags in (["--by", "set"], ["--where", f"set={label}"]):
        result = adjust(table, *flags)
        assert added(result) == ["0.02", "0.04"]
        assert "e\u0301,0.04" in result.out
