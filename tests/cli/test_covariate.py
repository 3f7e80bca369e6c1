"""`--covariate`, and the library's warnings in the summary."""

import io

import numpy as np
import pytest

import fdrx
from support.command import added, adjust

RNG = np.random.default_rng(0)
LEVEL = RNG.integers(0, 3, 900)
P = RNG.random(900) ** np.where(RNG.random(900) < 0.3 * LEVEL, 9, 1)
CUT_OFF = "p\n" + "".join(f"{x / 10}\n" for x in P)


def run(cells, *flags, p=P):
    rows = (f"{x!r},{cell}\n" for x, cell in zip(p.tolist(), cells, strict=True))
    return adjust("p,x\n" + "".join(rows), "--covariate", "x", *flags)


def assert_gives(result, method, covariate):
    wanted = fdrx.adjust(P, method, covariate=covariate)
    np.testing.assert_allclose(np.array(added(result), float), wanted, rtol=1e-13)


def test_without_the_adaptive_step():
    assert_gives(result := run(LEVEL, "--no-adaptive"), fdrx.methods.IHW(adaptive=False), LEVEL)
    assert added(result) != added(run(LEVEL))
    assert "needs --covariate" in adjust("p\n0.5\n", "--no-adaptive").err


@pytest.mark.parametrize(
    "names", [("exon", "5'UTR", "intron"), ("0", "low", "high"), ("1", "2", "X")]
)
def test_categories(names):
    labels = np.array(names, object)[LEVEL]
    cells = [f"{x} " if i % 2 else x for i, x in enumerate(labels)]
    labels[::50], cells[::50] = None, ["NA", ""] * 9
    assert_gives(result := run(cells), "ihw", labels)
    assert "x, as 3 categories" in result.err


@pytest.mark.parametrize(
    "cells",
    [
        [*P[:-1], "0.2O"],
        ["1"] * 899 + ["l"],
        ["0", "1"] * 448 + ["1", "l", "I", "O"],
        [*P[:300], *["n.d."] * 600],
    ],
    ids=range(4),
)
def test_words_among_numbers_are_an_error(cells):
    line, word = next((i, x) for i, x in enumerate(cells, 2) if not str(x)[-1].isdigit())
    result = run(cells)
    assert (result.status, f"line {line}: {word!r} in column 'x'" in result.err) == (2, True)


def test_a_typing_error_is_named_before_a_repeated_word():
    assert "line 901: 'l'" in run(["1", "2", "X"] * 299 + ["1", "2", "l"]).err


def test_a_code_in_a_column_of_float32():
    polars, x = pytest.importorskip("polars"), (LEVEL + RNG.random(900)).astype(np.float32)
    x[::3] = 99.9
    polars.DataFrame({"p": P, "x": x}).write_parquet(file := io.BytesIO())
    result = adjust(file.getvalue(), "--covariate", "x", "--na-values", "99.9")
    assert_gives(result, "ihw", np.where(x > 99, np.nan, x))


@pytest.mark.parametrize("cells", [LEVEL, np.array(["a", "b", "c"])[LEVEL]], ids=range(2))
def test_a_sound_covariate_is_no_cause_for_a_warning(cells):
    result = run(cells)
    assert (result.status, "warning" in result.err) == (0, False)


def test_advice_speaks_of_flags():
    tied = run(P).err
    assert ("Give --covariate a column" in tied, "hump" in tied) == (True, False)
    cut = adjust(CUT_OFF, "--method", "qvalue").err
    assert (cut.count("warning"), "--n-tests" in cut, "n_tests" in cut) == (1, True, False)
    hump = "".join(f"{x}\n" for x in np.random.default_rng(0).beta(3, 3, 3000))
    assert "Use --method bh" in adjust(hump, "--method", "qvalue").err


def test_a_plot_repeats_no_warning(tmp_path):
    pytest.importorskip("matplotlib")
    assert adjust(CUT_OFF, "--plot", tmp_path / "a.svg").err == adjust(CUT_OFF).err
