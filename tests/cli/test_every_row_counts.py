"""No row is dropped or misread in silence, and no clear table is refused."""

import io
import itertools
import re
import shlex

import pytest

from fdrx.cli.table import fast, source
from support.command import added, adjust, table, workbook

BOTH = ["0.002", "0.5"]


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (table("id,p / #7,<0.001 / b,0.5"), []),
        (table("id p / #7 p=0.001 / b 0.5"), []),
        (table("id,p,note / #7,0.001 / b,0.5,x"), []),
        (table("id,p / #7,0.001,, / b,0.5"), []),
        (table("#7,0.001 / b,0.5"), ["--column", "2"]),
        (table("id,x / #7,0.001 / b,0.5"), ["--column", "2"]),
        (workbook({"a": [["id", "p", "note"], ["#7", 0.001], ["b", 0.5, "x"]]}), []),
    ],
    ids=range(7),
)
def test_a_row_that_starts_with_a_hash(content, flags):
    assert "--hash-rows" in adjust(content, *flags).err
    assert added(adjust(content, *flags, "--hash-rows", "data")) == BOTH
    left_out = adjust(content, *flags, "--hash-rows", "comments")
    assert (added(left_out), "comments:    1 " in left_out.err) == (["0.5"], True)


def test_such_a_row_without_a_plain_p_value():
    data = ["--hash-rows", "data"]
    assert added(adjust(table("id,p / #7,NA / # see, also / b,0.5"), *data)) == ["NA", "0.5"]
    assert added(adjust(table("id,LOG10P / #7,inf / b,0"), *data)) == ["0", "1"]
    assert "line 2: 'NS'" in adjust(table("id,p / #7,NS / b,0.5"), *data).err
    assert added(adjust(table("p,id / #NV,a / 0.5,b"), "--na-values", "#NV")) == ["NA", "0.5"]
    two = adjust(table("id,p,q / #7,NA,0.1 / b,0.5,0.5"), "--column", "p", "--column", "q")
    assert "--hash-rows" in two.err


@pytest.mark.parametrize(
    ("name", "code", "cell"),
    [
        ("LOG10P", "999", "999.0"),
        ("LOG10P", "999.0", "9.99E+02"),
        ("LOG10P", "999", "999,00"),
        ("LOG10P", "inf", "+Infinity"),
        ("p", "-9", "-9.000"),
        ("p", "0", "0.0"),
        ("TWAS.P", "9", "9.0"),
    ],
)
def test_a_code_for_missing_is_a_number(name, code, cell):
    one = "0" if name == "LOG10P" else "0.5"
    result = adjust(table(f"id;{name} / a;{cell} / b;{one}"), f"--na-values={code}")
    assert added(result) == ["NA", "1" if name == "LOG10P" else "0.5"]


@pytest.mark.parametrize(
    ("scale", "code"), [("neglog10", 99), ("neglog10", 999), ("log10", -9999), ("ln", -999)]
)
def test_a_code_that_passes_for_a_logarithm_is_told(scale, code):
    content, flags = table(f"x / {code} / 0 / {code}.0"), ["--column", "x", "--scale", scale]
    told = adjust(content, *flags)
    assert told.status == 0
    assert f"exactly {code} in 2 of its rows" in told.err
    cured = adjust(content, *flags, told.err.partition("add ")[2].split()[0])
    assert (added(cured), "exactly" in cured.err) == (["NA", "1", "NA"], False)


@pytest.mark.parametrize("cells", ["9 / 0.5", "999.3 / inf", "99 / 97.5 / 103", "NA / 1"])
def test_strong_results_are_not_taken_for_codes(cells):
    result = adjust(table(f"LOG10P / {cells}"))
    assert (result.status, "--na-values" in result.err) == (0, False)


def test_what_only_resembles_a_code():
    assert added(adjust(table("p / 1e-400 / 0e0"), "--na-values", "0")) == ["1e-400", "NA"]
    assert added(adjust(table("p / <1 / 1.0"), "--na-values", "1")) == ["1", "NA"]
    assert "for one code" in adjust(table("LOG10P / 99 / 2"), "--na-values", "99,999").err
    assert "for one code" not in adjust(table("LOG10P / 9,99 / 2,5"), "--na-values", "9,99").err


def test_a_code_in_every_format(monkeypatch):
    polars = pytest.importorskip("polars")
    contents = [workbook({"a": [["LOG10P"], [999], [2]]})]
    for kind in (polars.Float64, polars.Float32, polars.Int16, polars.Decimal(9, 2)):
        polars.Series("LOG10P", [999, 2]).cast(kind).to_frame().write_parquet(file := io.BytesIO())
        contents.append(file.getvalue())
    for content in contents:
        assert added(adjust(content, "--na-values", "9.99e2")) == ["NA", "0.01"]
    monkeypatch.setattr(source, "_BLOCK", 20)
    monkeypatch.setattr(fast, "BLOCK", 0)
    monkeypatch.setattr(fast, "WORTH_IT", 0)
    text = "id,LOG10P\n" + "a,999.0\n" * 50 + "b,2\n"
    assert added(adjust(text, "--na-values", "999")) == ["NA"] * 50 + ["0.01"]


PRINTED = ["p<0.001", "P < .001", "3 x 10^-5", "3×10⁻⁵", "p = 0.03", "0.01 **", "≥0.5", "p<0,001"]
PRINTED += ["p-value < 2.2e-16", "P value = 0.03", "pval=0.01", "p: 0.01"]


@pytest.mark.parametrize("cell", PRINTED)
def test_a_list_with_no_heading(cell):
    for cells in ([cell, "0.2", "0.03"], ["0.2", cell, "0.03"], [cell] * 3):
        result = adjust("\n".join(cells))
        assert ("tests:       3" in result.err, "warning" in result.err) == (True, False), cells
    assert "tests:       2" in adjust(table(f"a→{cell} / b→0.2"), "--column", "2").err


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("NS / 0.2 / 0.03", [], "line 1: 'NS'"),
        ("~0.01 / 0.2 / 0.03", [], "line 1: '~0.01'"),
        ("p ≈ 0.01 / 0.2 / 0.03", [], "line 1: 'p ≈ 0.01'"),
        ("p < 10^-5 / 0.2 / 0.03", [], "line 1: 'p < 10"),
        ("p=NS / 0.2 / 0.03", [], "line 1: 'p=NS'"),
        ("exact p = 0.01 / 0.2 / 0.03", [], "line 1 of .* was taken for a heading"),
        ("id,p,note / a,0.01,#!{x} / b,0.2,y", [], "tests:       2"),
        ("0.01 (exact) / 0.2 / 0.03", ["--column", "1"], "line 1 of .* was taken for a heading"),
        ("a,0.01 / id,p / b,0.2", [], "line 1 of .* was taken for a heading"),
        ("id,p / a,<0.01 / id,x,p / b,1,0.2 / c,1,0.3", [], "line 2 of .* was taken for a heading"),
        ("id,NS,x / a,7,0.01 / b,9,0.2", ["--column", "3"], "tests:       2"),
        ("id,x,p<0.05 / a,0.01,yes / b,0.2,no", ["--column", "2"], "tests:       2"),
        ('g→p / "big→<0.01 / b→NA / 5"→0.03', [], "tests:       2"),
        ("id,p / a,0.1 / b;1e-8 / c,0.3", [], "line 3.*separator"),
    ],
)
def test_a_first_row_or_a_quote_swallows_no_test(text, flags, said):
    assert re.search(said, adjust(table(text), *flags).err)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("gene,pvalue,pred_perf_pval / a,0.001,NA / b,0.5,NA", "pvalue"),
        ("gene,pvalue,pred_perf_pval / a,0.001,1e-9 / b,0.5,0.01", "pvalue"),
        ("SNP→P_noSPA→P / a→0.3→0.001 / b→0.2→0.5", "P"),
        ("SNP→P_noSPA / a→0.001 / b→0.5", "P_noSPA"),
        ("id,batch_pval,pvalue,P / a,,0.001,NA / b,,0.5,NA", "pvalue"),
        ("id,x_pval,LOG10P / a,NA,3 / b,NA,0.3010299956639812", "LOG10P"),
        ("Term,P.value,Old.P.value / a,0.001,0 / b,0.5,0", "P.value"),
        *(
            (f"id,{name} / a,0.001 / b,0.5", name)
            for name in ("Pr..Chisq.", "Pr...t..", "fit.Pr..F.", "pr_z", "ProbChiSq", "24h_pval")
        ),
        *(
            (f"id→{name} / a→3 / b→0.3010299956639812", name)
            for name in (
                "N: -Log Student's T-test p-value",
                "N...Log.Welch.s.T.test.p.value",
                "X.Log.ANOVA.p.value",
                "X.Log.p.value",
                "X.log10.p.",
                "N: -log10(p)",
            )
        ),
    ],
)
def test_no_needless_question(text, column):
    result = adjust(table(text))
    assert list(map(float, added(result))) == pytest.approx([0.002, 0.5])
    assert result.err.startswith(f"column:      {column}")


@pytest.mark.parametrize(
    "text",
    [
        "id,pvalue,pval_beta\n" + "a,0.01,NA\n" * 200 + "b,0.01,0.3\n",
        table("id,pvalue,batch_pval / a,NA,0.01"),
        table("id,pvalue,Pr..Chisq. / a,0.2,0.01"),
    ],
    ids=range(3),
)
def test_a_rival_that_is_real(text):
    result = adjust(text)
    assert (result.status, "several columns" in result.err) == (2, True)


def long_table(header, ids, kinds):
    rows = (f"{x},{kind},0.0{i + 1}" for i, (x, kind) in enumerate(itertools.product(ids, kinds)))
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    "text",
    [
        long_table("primerid,component,Pr(>Chisq)", "ab", "CDH"),
        "id,component,p\n" + "".join(f"g{i},{x},0.9\n" for x in "CH" for i in range(99)),
        long_table(
            ",,Sig. (2-tailed)", ["a"], ["Equal variances assumed", "Equal variances not assumed"]
        ),
        long_table("outcome,method,pval", "ab", ["MR Egger", "Weighted median"]),
        long_table("outcome,variances,p", "ab", ["equal", "unequal"]),
        table("outcome,,t,p / height,Student's t,2.1,0.04 / ,Welch's t,2.0,0.05"),
    ],
    ids=range(6),
)
def test_several_rows_for_one_test(text):
    said = adjust(text).err
    where, by = re.search("as with (--where .*), or keep them apart with (--by .*)", said).groups()
    for way_out in (where, by):
        result = adjust(text, *shlex.split(way_out))
        assert (result.status, "mixes" in result.err) == (0, False)


@pytest.mark.parametrize(
    "text",
    [
        "test,p / height,0.01 / weight,0.3",
        "variable,test,p / age,Welch,0.01 / sex,Fisher,0.3",
        "variable,by,p / age,Student,0.01 / weight,Welch,0.3",
        "component,p / PC1,0.01 / PC2,0.3",
        "id,component,p / a,H,0.01 / a,logFC,NA / b,H,0.3 / b,logFC,NA",
        "Results for version 2.1 /  / 0.01 / 0.3",
    ],
)
def test_one_row_for_each_test_is_no_cause_for_a_warning(text):
    result = adjust(table(text))
    assert (added(result)[0], "warning" in result.err) == ("0.02", False)
