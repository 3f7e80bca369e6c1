"""With Polars and without it, in blocks of any size, the command does the same."""

import random

import numpy as np
import pytest

from fdrx.cli.table import fast, numbers, source
from support.command import adjust, fdrx_command
from support.data import mixture

pytest.importorskip("polars")


@pytest.mark.parametrize(
    ("separator", "ending", "point", "name"),
    [
        (",", "\n", ".", '"g,{}"'),
        ("\t", "\r\n", ".", "é{}"),
        (";", "\n", ",", '"g{}"'),
        (" ", "\n", ".", " g{} "),
        ("|", "\n", ".", "{}"),
    ],
)
def test_the_fast_path_writes_the_same_bytes(separator, ending, point, name, monkeypatch):
    pytest.importorskip("polars")
    odd = ["NA", "1", "0", "<1e-5", "1e-320", ".5", "+0.5", "5E-1", "3x10^-4", "nan"]
    cells = [
        odd[i // 50 % 10] if i % 50 == 0 else repr(x)
        for i, x in enumerate(mixture(30_000).tolist())
    ]
    rows = [
        [name.format(i), "ab"[i % 3 > 0], x.replace(".", point), "xy"[i % 7 > 0]]
        for i, x in enumerate(cells)
    ]
    rows.insert(9000, header := ["id", "set", "p", "kind"])
    rows.insert(15_000, ["# a comment"])
    text = "".join(separator.join(row) + ending for row in [header, *rows])
    monkeypatch.setattr(fast, "BLOCK", 0)
    plain, split, taken = adjust(text, "--by", "set", "--where", "kind=y"), fast.split, []
    monkeypatch.setattr(fast, "WORTH_IT", 0)
    monkeypatch.setattr(fast, "split", lambda *x: taken.append(split(*x)) or taken[-1])
    assert (plain.status, adjust(text, "--by", "set", "--where", "kind=y")) == (0, plain)
    assert sum(x is not None for x in taken) > 5


def test_without_polars_a_large_file_gets_a_hint(monkeypatch):
    monkeypatch.setattr(fast, "polars", lambda: None)
    monkeypatch.setattr("fdrx.cli.summary._LARGE_FILE", 9)
    assert "extra 'tables'" in adjust("id,p\na,0.01\nb,0.5\n").err


ODD_CELLS = [
    "", " ", "#", "# a", " #", "#!{Type}T", "NA", "p", "id", '"', '""', '"a', 'a"', '"a""b"',
    '5" x', '"a,b;c\td"', ' "a,b"', '"a\nb"', '"0.5"', " 0.5 ", "0,5", "\ufeff", "\ufeffp", "x^",
    "é", "\udce9", "\xa0", "\r", "\x0c", "\u2028", "1e-400", "1_0", "inf", "-0", "Total",
    "０.５", "0.01 *", ">0.99", "^a$",
]  # fmt: skip


def messy_table(rng):
    separator, ending = rng.choice(",;\t| "), rng.choice(["\n", "\n", "\r\n", "\r"])
    header, quote = rng.sample(["id", "p", "set"], 3) if rng.random() < 0.9 else ["p"], '"'
    quote *= rng.random() < 0.3
    rows = [header]
    for i in range(rng.choice([20, 90])):
        cells = {"id": f"{quote}g{i}{quote}", "p": f"{rng.random() ** 9:.4g}", "set": "ab"[i % 2]}
        rows.append([cells[name] for name in header])
    for row in rng.sample(rows[3:], 2):
        row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
    marked = ["\ufeff" + header[0], *header[1:]]
    extra = [header, marked, [f'"{x}"' for x in header], [], [""] * len(header), rows[1][:-1]]
    rows.insert(rng.randrange(3, len(rows)), rng.choice(extra))
    gap = rng.choice([" ", "   ", " \t"]) if separator == " " else separator
    text = ending.join(map(gap.join, rows)) + rng.choice([ending, ending, "\n", ""])
    flags = ["--by", "set"] if "set" in header and rng.random() < 0.3 else []
    return text.encode("utf-8", "surrogateescape"), flags


@pytest.mark.slow
def test_messy_tables(monkeypatch, tmp_path):
    rng, path, split, taken = random.Random(0), tmp_path / "a.txt", fast.split, []
    monkeypatch.setattr(fast, "split", lambda *x: taken.append(split(*x)) or taken[-1])
    for _ in range(100):
        data, flags = messy_table(rng)
        path.write_bytes(data)
        plain = fdrx_command("adjust", path, *flags)
        with monkeypatch.context() as patch:
            patch.setattr(source, "_BLOCK", rng.randrange(40, 400))
            patch.setattr(fast, "BLOCK", 0)
            patch.setattr(fast, "WORTH_IT", 0)
            found = fdrx_command("adjust", path, *flags)
        # Of two faults, either may be reported.
        assert found[:2] == plain[:2] if plain.status else found == plain, data
    assert sum(x is not None for x in taken) > 200


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_block_may_end_anywhere(encoding, monkeypatch):
    data = "id,p\r\n𝛑é,0.01\r\nb,0.04\rc,0.5\n\r\nd,1".encode(encoding)
    wanted = adjust(data)
    assert wanted.out.count("TRUE") == 1
    monkeypatch.setattr(fast, "BLOCK", 0)
    for size in range(1, 12):
        monkeypatch.setattr(source, "_BLOCK", size)
        assert adjust(data) == wanted


@pytest.mark.parametrize("log", [False, True])
def test_numbers_are_printed_alike(log):
    rng = np.random.default_rng(0)
    powers = 10.0 ** -np.arange(7)
    near = (powers[:, None] * (1 + np.arange(-30, 30) * 2.0**-53)).ravel()
    halves = (rng.integers(10**14, 10**15, 9000) + 0.5) / 10.0 ** rng.integers(15, 19, 9000)
    ties = np.arange(1, 2**16, 14) / 2**16  # Exactly halfway between two texts.
    values = np.concatenate([near, halves, ties, rng.random(9000) ** 9, [0, np.nan, 5e-324]])
    with np.errstate(divide="ignore"):
        values = np.append(np.log(values), -2000) if log else values
    assert fast.as_text(values, log).to_list() == numbers.as_text(values, log)
