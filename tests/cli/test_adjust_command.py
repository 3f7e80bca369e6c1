"""`fdrx adjust`, on made-up tables in the layouts of common tools."""

import csv
import gzip
import io
import subprocess
import sys
from decimal import Decimal

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fdrx
from fdrx.cli.table.names import Kind, kind_of
from fdrx.cli.table.source import LINE_LIMIT
from support.command import added, adjust, fdrx_command, workbook
from support.data import mixture, published

ANSWER = ["0.03", "NA", "0.04", "0.04"]


LOOK_ALIKES = {
    "deseq2": (
        '"","baseMean","pvalue","padj"\n'
        '"a",7.5,0.01,0.9\n"b",0,NA,NA\n"c",2,0.04,0.9\n"d",3,0.03,0.9\n'
    ),
    "limma, short header": (
        "logFC\tP.Value\tadj.P.Val\na\t0.5\t0.01\t1\nb\t0.5\tNA\t1\nc\t0.5\t0.04\t1\n"
        "d\t0.5\t0.03\t1\n"
    ),
    "write.table": '"est" "Pr(>|t|)"\n"a b" 1 0.01\n"c" 1 NA\n"d" 1 0.04\n"e" 1 0.03\n',
    "plink 1": (
        " CHR  SNP      P   OR \n   1  rs1   0.01   NA \n   1  rs2     NA   NA \n"
        "  10 rs33   0.04  1.2 \n  10 rs34   0.03    1 \n"
    ),
    "plink 2": (
        "##made up, p-value below\n#CHROM\tID\tP\n1\ta\t1e-2\n1\tb\t.\n2\tc\t4E-2\n2\td\t0.03\n"
    ),
    "regenie": (
        "CHROM ID LOG10P EXTRA\n1 a 2 NA\n1 b NA TEST_FAIL\n1 c 1.3979400086720377 NA\n"
        "1 d 1.5228787452803376 NA\n"
    ),
    "perseus": (
        "\ufeffA\t-Log Welch's T-test p-value X_Y\tGene\r\n#!{Type}E\tN\tT\r\n"
        "#!{C:g}1\t\t\r\n1\t2\tx\r\nNaN\tNaN\ty\r\n2\t1.3979400086720377\tz\r\n3\t1.5228787452803376\tw\r\n"
    ),
    "catalog": (
        'Study\tp-Value\tPvalue_mlog\tp-Value (text)\nA 5" disc\t1E-2\t2\t(men)\n'
        '"Open quote\t\t\t\nC\t4E-2\t1.4\t\nD\t3E-2\t1.5\t(women)\n'
    ),
    "bare list": "0.01\nNA\n0.04\n0.03",
    "bare list under a title": "Results of the trial\n\n0,01\n#N/A\n0,04\n0,03\n",
    "one line": "0.01, NaN, 0.04, 0.03\n",
    "one column, decimal commas": "p\n0,01\nNA\n0,04\n0,03\n",
    "excel title and notes": (
        'p-values;;\n;;\nGen;P-Wert;Notiz\na;0,01;"zwei\nZeilen"\n#NAME?;;\n;;\nc; 0,04 ;\n'
        "d;0,03;x\n# Ende\n"
    ),
    "quoted decimal commas": 'id,p\na,"0,01"\nb,\nc,"0,04"\nd,"0,03"\n',
    "names with spaces": (
        "gene name    p value\nheat shock   0.01\nb            NA\nc            0.04\n"
        "d            0.03\n"
    ),
    "trimmed and trailing cells": "id,p,note\na,0.01\nb\nc,0.04,,\nd,0.03,x\n",
    "a gene called P": "gene,p,n\nx,0.01,1\nP,NA,2\n3,0.04,3\n4,0.03,4\n",
    "many comments": "## p value, as in P\n" * 3000 + "#id\tp\na\t0.01\nb\tNA\nc\t0.04\nd\t0.03\n",
    "old mac": "id,p\ra,0.01\rb,NA\rc,0.04\rd,0.03\r",
}


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_look_alikes(name):
    result = adjust(LOOK_ALIKES[name])
    assert added(result) == ANSWER
    assert "tests:       3\nmissing:     1" in result.err
    assert "discoveries: 3" in result.err


def test_every_byte_is_kept(tmp_path):
    content = b'Titel\r\n\r\nid;p;n\r\n"M\xfcller\r\nAG"; 0,010 ;007\r\n# note\r\n=1+1;NA;1e5\r\n'
    (tmp_path / "in.csv").write_bytes(content)
    assert fdrx_command("adjust", tmp_path / "in.csv", "-o", tmp_path / "in.csv").status == 0
    assert (tmp_path / "in.csv").read_bytes() == (
        b'Titel\r\n\r\nid;p;n;p_adjusted;rejected\r\n"M\xfcller\r\n'
        b'AG"; 0,010 ;007;0,01;TRUE\r\n# note\r\n=1+1;NA;1e5;NA;FALSE\r\n'
    )


@st.composite
def saved_tables(draw):
    """A table in a random dialect, and its p-values."""
    p = draw(
        st.lists(
            st.one_of(st.none(), st.integers(0, 10**6).map(lambda k: (k / 10**6) ** 3)),
            min_size=1,
            max_size=12,
        )
    )
    p.append(0.25)
    separator = draw(st.sampled_from(",;\t| "))
    point = draw(st.sampled_from(".,"))
    gap = draw(
        st.sampled_from(["NA", "NaN", "#N/A", ".", "na", ""][: 5 if separator == " " else 6])
    )
    pad = draw(st.sampled_from(["", " "])) * (separator != " ")
    name = draw(st.sampled_from([str.lower, str.upper, str.title]))(
        draw(st.sampled_from(["p", "pvalue", "P.Value", "p_val", "p-value"]))
    )
    words = st.sampled_from(
        ["a", "Müller", "x, y", 'say "hi"', "1;2", "two\nlines", "12", "0.5", "é|è", "P"]
    )
    rows = [
        [draw(words), pad + (gap if x is None else repr(x).replace(".", point)) + pad, f"0{point}9"]
        for x in p
    ]
    order = draw(st.permutations(range(3)))
    rows = [[row[i] for i in order] for row in [["gene", pad + name, "padj"], *rows]]
    if draw(st.booleans()):
        rows[1:] = [[f"r{i}", *row] for i, row in enumerate(rows[1:])]
    rows.insert(
        draw(st.integers(1, len(rows))),
        draw(st.sampled_from([[], ["# a comment"], [""] * 3 * (separator != " ")])),
    )
    rows[:0] = draw(st.sampled_from([[], [["Table 1: p-values, by gene"], []], [["# run 7"]]]))
    buffer, ending = io.StringIO(), draw(st.sampled_from(["\n", "\r\n"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(buffer, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(rows)
    encoding = draw(
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman"])
    )
    content = buffer.getvalue().encode(encoding)
    return gzip.compress(content) if draw(st.booleans()) else content, separator, np.array(p, float)


@settings(max_examples=250)
@given(saved_tables())
@pytest.mark.slow
def test_random_dialects(table):
    content, separator, p = table
    result = adjust(content)
    if "--extra-cell" in result.err:
        result = adjust(content, "--extra-cell", "first")
    assert result.status == 0, result.err
    rows = [
        row
        for row in csv.reader(io.StringIO(result.out, newline=""), delimiter=separator)
        if row[-1:] in (["TRUE"], ["FALSE"])
    ]
    got = np.array([row[-2].replace(",", ".").replace("NA", "nan") for row in rows], float)
    np.testing.assert_array_equal(np.isnan(got), np.isnan(p))
    np.testing.assert_allclose(got[p == p], stats.false_discovery_control(p[p == p]), rtol=1e-13)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.slow
def test_a_table_of_many_blocks(ending):
    p = mixture(30_000)
    p[::97] = np.nan
    lines = [
        f"g{i},{x!r},{'plain' if i % 4001 else chr(34) + 'a' + ending * 40_000 + 'b' + chr(34)}"
        for i, x in enumerate(p.tolist())
    ]
    lines.insert(20_000, ",,")
    result = adjust(ending.join(["id,p,note", *lines, ""]), "--method", "qvalue")
    rows = [row for row in csv.reader(io.StringIO(result.out, newline="")) if row[0]][1:]
    assert [row[0] for row in rows] == [f"g{i}" for i in range(p.size)]
    np.testing.assert_allclose(
        [float(row[3].replace("NA", "nan")) for row in rows], fdrx.qvalue(p).qvalue, rtol=1e-13
    )
    assert f"missing:     {np.isnan(p).sum()}\n" in result.err


def test_values_below_the_smallest_float():
    for content in (
        "p\n1E-584\n5E-324\n0.5\n0\n",
        "LOG10P\n584\n323.30102999566398\n0.30102999566398\ninf\n",
    ):
        got = [Decimal(x) for x in added(adjust(content))]
        assert [
            float(x / Decimal(y))
            for x, y in zip(got, ["2e-584", "6.666666667e-324", "0.5"], strict=False)
        ] == pytest.approx([1] * 3)
        assert got[3] == 0


def test_groups_and_n_tests():
    rng = np.random.default_rng(0)
    p, groups = mixture(300), rng.choice(list("abcd"), 300, p=[0.8, 0.15, 0.04, 0.01])
    content = "tissue,p\n" + "".join(
        f"{g},{x!r}\n" for g, x in zip(groups, p.tolist(), strict=True)
    )
    got = np.array(
        added(adjust(content, "--by", "Tissue", "--n-tests", "400", "--method", "holm")), float
    )
    for group in "abcd":
        np.testing.assert_allclose(
            got[groups == group], fdrx.adjust(p[groups == group], "holm", n_tests=400)
        )


def test_flags_that_settle_an_ambiguity():
    assert (
        added(
            adjust(
                "a,b\n0.5,0.01\n0.5,NS\n0.5,0.04\n0.5,0.03\n",
                "--column",
                "b",
                "--na-values",
                "x,ns",
            )
        )
        == ANSWER
    )
    assert (
        added(adjust("x\t0.01\ny\t-9\nz\t0.04\nw\t0.03\n", "--column", "2", "--na-values=-9"))
        == ANSWER
    )
    assert added(adjust("logp\n-2\n", "--scale", "log10")) == ["0.01"]
    assert added(adjust("id,p\n#1,0.01\nb,0.04\n", "--hash-rows", "data")) == ["0.02", "0.04"]
    assert added(adjust("id,p\n#1,0.01\nb,0.04\n", "--hash-rows", "comments")) == ["0.04"]
    assert "row of totals" in adjust("id,p\na,0.01\nTotal,0.01\n").err
    assert "p_adjusted_2,rejected_2" in adjust("p,p_adjusted,rejected\n0.1,0.1,FALSE\n").out


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("id,p\na,0.1\nb,NS\n", [], ["line 3", "'NS'", "--na-values"]),
        ("id,p\na,n.s.\nb,0.2\n", [], ["line 2", "'n.s.'", "put 1 in its place"]),
        ("id,p\na,>5\nb,0.2\n", [], ["line 2", "'>5'", "not a p-value"]),
        ("id,p\n\na,1.5\n", [], ["line 3", "'1.5'", "--na-values"]),
        ("id,p\n" + "a,0.5\n" * 30_000 + "b,0_1\n", [], ["line 30002", "'0_1'"]),
        ("id,p\na,-1e-999\n", [], ["line 2", "not a p-value"]),
        ("id,p\na,0,01\nb,0,001\n", [], ["line 2", "'01'"]),
        ("id,p\na,\x1b[2J\n", [], ["\\x1b[2J"]),
        ("id,p\na,0.1\nb,0.2,7\nc,0.3\n", [], ["line 3", "3 cells"]),
        ("id,p\na,0.1\nb;0.2\nc,0.3\n", [], ["line 3", "separator"]),
        ("id x p\na 1 0.1\nb 0.2\nc 2 0.3\n", [], ["line 3", "2 cells"]),
        ("id,p\n#1,0.1\nb,0.2\n", [], ["line 2", "--hash-rows"]),
        ("pvalue_a,pvalue_b\n0.1,0.2\n", [], ["--column", "'pvalue_a', 'pvalue_b'"]),
        ("gene,score,padj\na,0.1,0.2\n", [], ["--column", "'score'", "already adjusted"]),
        ("FDR\n0.1\n0.2\n", [], ["--column", "already adjusted"]),
        ("p,p\n0.1,0.2\n", ["--column", "p"], ["a number: 1 or 2"]),
        ("id,p\na,0.1\n", ["--by", "tissue"], ["no column 'tissue'", "'id', 'p'"]),
        ("logp\n2\n", [], ["--scale"]),
        ("-log(p)\n2\n", [], ["--scale"]),
        ("gene;p\na;1,0E-5\nb;1.000,5\n", [], ["line 3", "'1.000,5'"]),
        ("log10(p)\n-2\n", [], ["line 2", "--scale"]),
        ("p\n1e-400\n", ["--method", "pfdep"], ["below 1e-300"]),
        ("p\n0.1\n", ["--method", "story"], ["did you mean storey"]),
        ("p\n0.1\n", ["--method", "qvalue", "--n-tests", "5"], ["cannot honour --n-tests"]),
        ("p\n0.1\n0.2\n", ["--n-tests", "1"], ["fewer than the 2"]),
        ("p\n0.1\n", ["--alpha", "5"], ["alpha must"]),
        ("", [], ["no rows"]),
        ("id,p\n", [], ["no rows"]),
        ("p\n" + "1" * (LINE_LIMIT + 1), [], ["line 2", "1,000,000 characters"]),
        (gzip.compress(b"p\n" + b"0.5\n" * 50_000, mtime=0)[:-20], [], ["gzip"]),
        (b"\x89PNG\r\n\0\0\0" + bytes(range(256)), [], ["not a text table"]),
        (b"PK\x03\x04 broken", [], ["not a readable xlsx"]),
        (b"\xd0\xcf\x11\xe0", [], [".xls"]),
        (workbook({"a": [["p"], [0.1]], "b": [["p"], [0.2]]}), [], ["--sheet", "'a', 'b'"]),
        (workbook({"a": [["p"], [0.1], ["=A2*2"]]}), [], ["line 3", "formulas"]),
    ],
    ids=lambda x: repr(x)[:30],
)
def test_refusals(content, flags, words, tmp_path):
    (tmp_path / "out.csv").write_text("precious")
    result = adjust(content, *flags, "-o", tmp_path / "out.csv")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert [word for word in words if word not in result.err] == [], result.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("out.csv", "precious")
    ]


@pytest.mark.parametrize(
    "name",
    [
        "padj",
        "adj.P.Val",
        "p_val_adj",
        "FDR",
        "q-value",
        "qval",
        "FDR p-value",
        "p.adjust",
        "AdjPvalue",
        "Bonferroni P",
        "pvals_corrected",
        "p.BH",
        "-log10(padj)",
        "P-value (FWER)",
    ],
)
def test_adjusted_names_are_never_taken(name):
    assert kind_of(name) is Kind.ADJUSTED


def test_workbooks_keep_their_values_and_text_never_becomes_a_formula(tmp_path):
    rows = [
        ["Results"],
        [],
        ["gene", "p", "n"],
        ["=text()", 0.01, 3],
        ["@x", None],
        ["-1+2", "0.04", -2],
        ["d", 0.03],
    ]
    content = workbook({"notes": [["made up"], ["by us"]], "data": rows})
    as_text = adjust(content, name="in.xlsx")
    assert added(as_text) == ANSWER
    assert "'=text(),0.01,3,0.03,TRUE\n'@x,,,NA,FALSE\n'-1+2,0.04,-2," in as_text.out
    for source, name in (
        (content, "in.xlsx"),
        ("Results\n\ngene,p,n\n=text(),0.01,3\nb,,\nc,0.04,7\nd,0.03,\n", "in.csv"),
    ):
        assert adjust(source, "-o", tmp_path / "out.xlsx", name=name).status == 0
        cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active[4]
        assert [(c.value, c.data_type) for c in cells] == [
            ("=text()", "s"),
            (0.01, "n"),
            (3, "n"),
            (0.03, "n"),
            (True, "b"),
        ]
    (tmp_path / "in.xlsx").write_bytes(content)
    assert (
        "lose its other sheets"
        in fdrx_command("adjust", tmp_path / "in.xlsx", "-o", tmp_path / "in.xlsx").err
    )


def test_the_name_of_the_output_sets_its_format(tmp_path):
    assert adjust("n\tp\na,b\t1\t0.5\n", "-o", tmp_path / "out.csv.gz").status == 0
    assert (
        gzip.decompress((tmp_path / "out.csv.gz").read_bytes())
        == b',n,p,p_adjusted,rejected\n"a,b",1,0.5,0.5,FALSE\n'
    )


def test_standard_input():
    done = subprocess.run(
        [sys.executable, "-m", "fdrx", "adjust", "-"],
        input=gzip.compress("p\n0.5\n".encode("utf-16")),
        capture_output=True,
        check=True,
    )
    assert done.stdout == b"p\tp_adjusted\trejected\n0.5\t0.5\tFALSE\n"


@pytest.mark.parametrize(
    ("name", "separator", "column"),
    [
        ("hedenfalk_p.txt", "\t", "p"),
        ("bh1995_p.txt", "\t", "p"),
        ("bh2000_naep.csv", ",", "p"),
        ("ups1_lfqratio2.csv", ",", "p"),
        ("tables/deseq2_shape.csv", ",", "pvalue"),
        ("tables/limma_toptable_gds289_head.tsv", "\t", "P.Value"),
        ("tables/plink1_toy_na.assoc", r"\s+", "P"),
        ("tables/plink2_glm_linear_head.tsv", "\t", "P"),
        ("tables/regenie_firth_head.regenie", " ", "LOG10P"),
        ("tables/perseus_shape.txt", "\t", "-Log Student's T-test p-value A_B"),
        ("tables/gwas_catalog_2012_sample.tsv", "\t", "p-Value"),
    ],
)
def test_real_files(name, separator, column):
    pandas = pytest.importorskip("pandas")
    result = fdrx_command("adjust", published(name), "--na-values", "NS,Pending,E")
    table = pandas.read_csv(
        io.StringIO(result.out.encode(errors="replace").decode()), sep=separator
    ).dropna(subset="rejected")
    p = pandas.to_numeric(table[column], errors="coerce").to_numpy()
    p = 10**-p if "log" in column.lower() else p
    np.testing.assert_array_equal(table.p_adjusted.isna(), np.isnan(p))
    np.testing.assert_allclose(
        table.p_adjusted[p == p], stats.false_discovery_control(p[p == p]), rtol=1e-9, atol=1e-300
    )
