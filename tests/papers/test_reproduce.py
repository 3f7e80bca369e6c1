"""`fdrx reproduce` passes with the papers' methods, and fails with any other."""

import math
from importlib import import_module

import pytest

from fdrx import methods
from fdrx.papers import STUDIES, checks, storey2004
from support.command import fdrx_command
from support.data import published


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_the_papers_reproduce(name):
    result = fdrx_command("reproduce", name, "--quick")
    assert result.status == 0, [line for line in result.out.splitlines() if "DIFFERS" in line]
    assert f"{name} reproduces" in result.out


def test_distance_allows_for_rounding_and_the_papers_replicates():
    record = {"fdr": 0.141, "fdr_se": 0.001, "replicates": 3000, "any_discovery": 1.0}
    assert checks.cell("", record, "fdr", "0.14", 1000).distance == 0
    assert checks.cell("", record, "fdr", "0.13", 1000).distance == pytest.approx(0.006 / 0.002)
    assert checks.cell("", record, "fdr", "0.15", 1000, 0.001).distance == pytest.approx(
        -4 / math.sqrt(2)
    )


def own_methods():
    for paper in STUDIES:
        for name in import_module(f"fdrx.papers.{paper}").OWN:
            yield paper, name


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["bh", "nothing"])
@pytest.mark.parametrize(("paper", "name"), list(own_methods()))
def test_a_planted_method_fails(paper, name, plant, monkeypatch):
    module = import_module(f"fdrx.papers.{paper}")
    wrong = methods.BH() if plant == "bh" else methods.Custom(lambda p, alpha: p < 0, batched=True)
    is_class = isinstance(module.OWN[name], type)
    monkeypatch.setitem(module.OWN, name, (lambda *_, **__: wrong) if is_class else wrong)
    results = module.results(checks.Runner(share=0.05))  # The first failure settles it.
    assert any(isinstance(x, checks.Check) and x.is_far for x in results)


def test_a_failure_sets_the_exit_status(monkeypatch):
    monkeypatch.setitem(storey2004.OWN, "finite PP", "bh")
    result = fdrx_command("reproduce", "storey2004", "--quick")
    assert result.status == 1
    assert "DIFFERS" in result.out


def test_chi_and_tans_genes():
    from fdrx.cli.reproduce import _hedenfalk
    from fdrx.papers.chi2008 import _figure_1

    results = _figure_1(checks.Runner(hedenfalk=_hedenfalk(published("hedenfalk_p.txt"))))
    found = [x for x in results if isinstance(x, checks.Check)]
    assert [x.ours for x in found[-2:]] == [218, 130]
    assert not any(x.is_far for x in found)
