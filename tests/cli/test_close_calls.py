"""Tables that can be read in two ways, and the outputs of well-known programs."""

import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from support.command import added, adjust, fdrx_command, table, workbook
from support.data import published


@pytest.mark.parametrize(
    ("text", "flags", "wanted", "said"),
    [
        ("#CHROM→ID→P / 1→a→1e-9 / #CHROM→ID→P / 2→b→0.2", [], ["2e-09", "0.2"], "tests:       2"),
        ("id,p / a,0.01 / id,p / b,0.2", [], ["0.02", "0.2"], "tests:       2"),
        (
            "gene,pvalue,freq / a,0.001,0.5,check / b,0.9,0.01,ok",
            ["--extra-cell", "last"],
            ["0.002", "0.9"],
            "pvalue",
        ),
        ("gene,pvalue,n / a,0.001,5,check / b,0.9,7,ok / c,1,2", [], ["0.003", "1", "1"], "pvalue"),
        ("SNP→LOG10P→HWE_pval / a→3→0.8 / b→0→0.001", [], ["0.002", "1"], "LOG10P"),
        ("id→-Log p-value Migration_Ctrl / a→1 / b→0", [], ["0.2", "1"], "-log10 p"),
        ("id→log-rank p-value / a→0.01 / b→0.5", [], ["0.02", "0.5"], "p-value\n"),
        ("Motif→P-value→Log P-value / A→1e-1→-4.5 / B→1e0→-0.1", [], ["0.2", "1"], "looks rounded"),
        ("id,p / a,<2.2e-16 / b,< .0001", [], ["4.4e-16", "0.0001"], "bounds:      2"),
        ("id,LOG10P / a,>3 / b,0", [], ["0.002", "1"], "bounds:      1"),
        (
            "id,p / a,3.2 × 10−8 / b,3.2x10^-8 / c,#NA / d,3.2×10⁻⁸",
            [],
            ["3.2e-08"] * 2 + ["NA", "3.2e-08"],
            "",
        ),
        ("id,p / a,1.0000000000000002 / b,0.1", [], ["1", "0.2"], ""),
        (
            "a,b,p / x,u,0.01 / x,v,0.02 / x,u,0.04 / y,u,0.3",
            ["--by", "a", "--by", "b"],
            ["0.02", "0.02", "0.04", "0.3"],
            "3 families",
        ),
        (
            "TEST,P / ADD,0.01 / AGE,junk / ADD,0.04",
            ["--where", "TEST=ADD"],
            ["0.02", "NA", "0.04"],
            "1 rows without TEST=ADD",
        ),
        ("TEST,P / ADD,0.01 / AGE,0.04", [], ["0.02", "0.04"], "--where TEST=ADD"),
        (
            "SNP→ALLELE1→ALLELE0→P_BOLT_LMM_INF→P_BOLT_LMM / a→A→G→0.5→0.01",
            [],
            ["0.01"],
            "BOLT-LMM",
        ),
        (
            "molecular_trait_id→pvalue→p_perm→p_beta / A→0.0004→0.21→0.2 / B→1e-9→0.001→2e-6",
            [],
            ["0.2", "4e-06"],
            "passed over: 'pvalue', 'p_perm'",
        ),
        ("id nom_pval adj_emp_pval adj_beta_pval / a 1e-4 0.3 0.2", [], ["0.2"], "QTLtools"),
        ("id→pval_nominal→pval_perm→pval_beta→qval / a→1e-4→0.3→0.2→0.4", [], ["0.2"], "tensorQTL"),
        ("SNP→p→bC→pC / a→1e-9→1→0.2", [], ["0.2"], "GCTA-COJO"),
        ("SNP→p_GC→pJ_GC / a→1e-9→0.2", [], ["0.2"], "GCTA-COJO"),
        ("ID→MODELCV.PV→TWAS.Z→TWAS.P / a→1e-9→1→0.2", [], ["0.2"], "FUSION"),
        ("metric,p_ttest,srm_p_value / a,0.2,0.9", [], ["0.2"], "passed over: 'srm_p_value'"),
        ("x,Sig. (2-tailed),Levene p-value / a,.2,.9", [], ["0.2"], "column:      Sig."),
        ("ID,TWAS.P,shapiro_pval / a,0.2,0.9", [], ["0.2"], "column:      TWAS.P"),
        ("ID,P0,TWAS.P / a,700,0.2", [], ["0.2"], "column:      TWAS.P"),
        ("id,P,LOG10P,p_count / a,0.0123,1.91,7", [], ["0.0123"], "passed over: 'LOG10P'"),
        ('site→gene→p / liver→a→0.01 / "→b→0.02 / "→c→0.03', [], ["0.03"] * 3, "tests:       3"),
        ('g,p,site / a,0.01," / b,0.02,x / c,0.03,"', [], ["0.03"] * 3, "tests:       3"),
        ('g→p / "big→0.01 / b→0.02 / 5"→0.03', [], ["0.03"] * 3, "tests:       3"),
        ('g,p,note / a,0.01,"x / y, z, w" / b,0.02,","', [], ["0.02"] * 2, "tests:       2"),
        (
            "id,p / a,>0.999999 / b,0.0130 * / c,0.06 . / d,< 2e-16 ***",
            [],
            ["1", "0.026", "0.08", "8e-16"],
            "bounds:      2",
        ),
        ("id,LOG10P / a,<1 / b,2", [], ["1", "0.02"], "bounds:      1"),
        ("id,p / a,０.０１ / b,0.5", [], ["0.02", "0.5"], ""),
        ("base_pair_location→effect_allele→neg_log_10_p_value / 7→A→2", [], ["0.01"], "GWAS-SSF"),
    ],
)
def test_what_is_read(text, flags, wanted, said):
    result = adjust(table(text), *flags)
    assert added(result) == wanted
    assert said in result.err


@pytest.mark.parametrize(
    ("content", "flags", "said"),
    [
        (table("gene,pvalue,freq / a,0.001,0.5,check / b,0.9,0.01,ok"), [], "--extra-cell"),
        (workbook({"a": [["gene", "p", "f"], ["a", 0.001, 0.5, "check"]]}), [], "--extra-cell"),
        (table("SNP→LOG10P→batch_pval / a→14.9→0.8 / b→0.03→0.001"), [], "several columns"),
        (table("SNP→HWE_pval / a→0.8"), [], "no column"),
        (table("gene→pvalue_log10_CRP / a→0.001 / b→0.9"), [], "--scale"),
        ("LOG10P\n" + "".join(f"{k / 200}\n" for k in range(1, 200)), [], "--scale p"),
        (table("#ID→P→F / a→0.1→0.5 / #ID→F→P / b→0.5→0.2"), [], "two tables|second header"),
        (table("n,beta,prob / 7,-2,0.3 / 9,1.5,0.04"), [], "--column: 'prob', "),
        (table("t,p / a,0.1"), ["--where", "t=b"], "no row has t=b"),
        ("##fileformat=VCFv4.2\n", [], "a VCF file"),
        (b"ARROW1\0\0", [], "Feather"),
        (table("id,pvalue,p_perm / a,0.001,0.2"), [], "--column: 'pvalue', 'p_perm'"),
        (table("id,P,LOG10P_BMI / a,0.5,7"), [], "several columns"),
        (table("x,Sig.,Sig. (2-tailed) / a,.9,.2"), [], "several columns"),
        (table(f"pvalue {'x' * 70}1,pvalue {'x' * 70}2 / 0.1,0.2"), [], r"1 'pvalue x+\.+', 2 'pv"),
        (table('a→b→p / x→y→0.1 / "→"→0.2 / x→y→0.3'), [], "line 3.*quote"),
        (table('a→p / x→0.1 / "→0.2 / "→0.3'), ["--by", "a"], "ditto marks"),
    ],
    ids=range(17),
)
def test_what_is_asked(content, flags, said):
    result = adjust(content, *flags)
    assert (result.status, result.out) == (2, "")
    assert re.search(said, result.err), result.err


def test_repeated_columns_are_families_of_their_own():
    result = adjust(table("p_A,p_B / 0.01,0.5 / 0.04,0.1"), "--column", "p_A", "--column", "p_B")
    header = "p_A,p_B,p_adjusted_p_A,rejected_p_A,p_adjusted_p_B,rejected_p_B"
    assert result.out == table(
        f"{header} / 0.01,0.5,0.02,TRUE,0.5,FALSE / 0.04,0.1,0.04,TRUE,0.2,FALSE"
    )


@pytest.mark.parametrize("length", [1, 59, 60, 170, 3000])
def test_files_that_were_joined(length):
    block = "#CHROM\tID\tP\n" + "1\ta\t0.5\n" * length
    assert f"tests:       {3 * length:,}\n" in adjust(block * 3).err


@settings(max_examples=250)
@given(st.data())
@pytest.mark.slow
def test_it_is_never_silently_wrong(data):
    def one_of(*options):
        return data.draw(st.sampled_from(options))

    rng, n = np.random.default_rng(data.draw(st.integers(0, 999))), one_of(2, 5, 70)
    p = rng.random(n).round(6) ** 2
    name = one_of("P", "pvalue", "P.Value", "LOG10P", "-Log p-value A")
    columns = {
        name: -np.log10(p) if "og" in name.lower() else p,
        one_of("gene", "#ID"): [f"g{i}" for i in range(n)],
    }
    decoys = [
        "freq",
        "padj",
        "HWE_pval",
        "P_HWE",
        "HetPVal",
        "p_value_batch",
        "p_perm",
        "pct.1",
        "beta",
        "FDR",
    ]
    columns |= {
        x: rng.random(n).round(3) for x in data.draw(st.lists(st.sampled_from(decoys), max_size=3))
    }
    header = sorted(data.draw(st.permutations(list(columns))), key=lambda x: x != "#ID")
    rows = [[str(columns[x][i]) for x in header] for i in range(n)]
    stray = one_of(None, "first", "last")
    for i, row in enumerate(rows):
        if stray == "first":
            row.insert(0, f"r{i}")
        elif stray and rng.random() < one_of(0.3, 0.8, 1):
            row.append(one_of("check", "0.5"))
    rows.insert(rng.integers(1, n), one_of(header, [], ["# note"]))
    separator = one_of(",", "\t", ";")
    result = adjust("".join(separator.join(row) + "\n" for row in [header, *rows]))
    if result.status == 0:
        np.testing.assert_allclose(
            np.array(added(result), float), stats.false_discovery_control(p), 1e-9
        )
    else:
        assert (result.status, result.out) == (2, "")
        assert stray or {"p_value_batch", "p_perm"} & set(header), result.err


@pytest.mark.parametrize(
    ("name", "column", "said"),
    [
        ("saige_single.txt", "p.value", "SAIGE"),
        ("metal_head.tbl", "P-value", "METAL"),
        ("enrichr_head.txt", "P-value", "looks cut off"),
        ("gwas_ssf_example.tsv", "p_value", "GWAS-SSF"),
        ("homer_known_motifs.txt", "Log P-value", "discoveries: 11"),
        ("cuffdiff_head.diff", "p_value", "rows without status=OK"),
        ("david_chart.txt", "PValue", "'Benjamini' has 49"),
    ],
)
def test_real_files(name, column, said):
    result = fdrx_command("adjust", published(f"tables/{name}"))
    read = pytest.importorskip("pandas").read_csv(
        io.StringIO(result.out), sep="\t", na_values="#NA"
    )
    p = np.exp(read[column]) if "Log" in column else read[column]
    tests = p.notna() & (read.get("status", "OK") == "OK")
    np.testing.assert_array_equal(read.p_adjusted.notna(), tests)
    np.testing.assert_allclose(
        read.p_adjusted[tests], stats.false_discovery_control(p[tests]), 1e-9
    )
    assert said in result.err


@pytest.mark.parametrize(
    ("text", "n"),
    [
        ('gene,p,note / A,0.01,"open / B,0.02 / C,0.03,close" / D,0.5,y', 4),
        ('gene,p,a,b / A,0.01,"open,x / B,0.02,x,x / C,0.03,x,x / D,0.04,x" / E,0.5,y,y', 5),
        ('id,p,note / 1,0.01,"doses: / 1,2 / 3,4" / 2,0.5,y', 2),
        ('id,p,note / A,0.01,"first / second / one, two, three" / B,0.5,y', 2),
    ],
)
def test_stray_quotes_around_short_rows_are_told_from_a_note(text, n):
    result = adjust(table(text))
    assert len(added(result)) == n


def test_a_file_is_not_taken_for_a_missing_value(tmp_path):
    (second := tmp_path / "second.csv").write_text("p\n0.1\n")
    result = adjust("p\n0.2\n", "--na-values", "NS", second)
    assert result.status
    assert "put the files first" in result.err
