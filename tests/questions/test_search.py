"""The audit's search finds what the battery misses, and its report can be acted on."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from random import Random

import numpy as np
import pytest

import fdrx
from fdrx import methods, models
from fdrx._questions import audit as audit_module
from fdrx._questions.promise import promise_of
from fdrx._questions.scenarios import Wants
from fdrx._questions.source import source_of
from fdrx._questions.space import Region
from fdrx.methods._names import PROCEDURES
from support.command import fdrx_command

#: A search that only has to run.
TINY = {"alpha": 0.2, "replicates": 200, "budget": 20_000}


def claim(dependence, proof="finite"):
    return methods.Guarantee("FDR", dependence, proof, "")


@dataclass(frozen=True)
class BoldBetween(methods.Linear):
    """BH, 30% too bold for some numbers of tests."""

    fewest: int = 150
    most: int = 400

    def line(self, family, alpha):
        is_bold = (family.m >= self.fewest) & (family.m <= self.most)
        return methods.Line(family.xp.where(is_bold, family.size / 1.3, family.size))


def fills_gaps(p, alpha):
    found = fdrx.reject(p, alpha).rejected.copy()
    found[..., 1:-1] |= found[..., :-2] & found[..., 2:]
    return found


def pasted(code):
    return eval(code, {"fdrx": fdrx})


@pytest.fixture(scope="module")
def report():
    return fdrx.audit(BoldBetween(), 0.2)


def test_it_finds_what_the_battery_misses(report):
    assert report.broken
    assert set(report.broken) <= {"worst_inside", "simplest_inside"}
    assert report.counterexample == models.Gaussian(150, 1)


def test_the_counterexample_can_be_pasted(report):
    (line,) = (x for x in repr(report).splitlines() if x.startswith("counterexample = "))
    model = pasted(line.removeprefix("counterexample = "))
    assert model == report.counterexample
    (record,) = fdrx.simulate(model, BoldBetween(), 0.2, replicates=20_000, seed=99).records()
    assert record["fdr"] == pytest.approx(0.26, abs=0.01)


def test_the_json_is_enough_to_repeat_a_trial(report, tmp_path):
    text = report.to_json(tmp_path / "audit.json")
    assert (tmp_path / "audit.json").read_text() == text
    cited = json.loads(text, parse_constant=pytest.fail)
    assert (cited["version"], cited["seed"], cited["risk"]) == (fdrx.__version__, 0, 0.01)
    assert sum(x["replicates"] for x in cited["search"].values()) <= cited["budget"]
    (row,) = (x for x in cited["records"] if x["scenario"] == "worst_inside")
    seeds = cited["search"]["inside"]["seeds"]
    assert len({0, *seeds.values()}) == 4
    options = {"replicates": row["replicates"], "seed": seeds["trial"]}
    (again,) = fdrx.simulate(pasted(row["model"]), BoldBetween(), 0.2, **options).records()
    assert again["fdr"] == row["error"]


def test_the_figure_shows_the_rate_around_the_worst_case(report):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fdrx.plot.audit(report, figure=figure)
    tests = next(ax for ax in figure.axes if ax.get_xlabel() == "tests")
    m, rate = tests.lines[0].get_data()
    np.testing.assert_array_equal(rate > 0.23, (m >= 150) & (m <= 400))
    others = fdrx.audit("knockoff", **TINY)
    fdrx.plot.audit([report, others], figure=type(figure)())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "dependence"),
    [
        (methods.Custom(fills_gaps, batched=True), "independent"),
        ("bh", "any"),
        ("gbs", "positive"),
        ("storey", "positive"),
    ],
)
def test_false_claims_are_caught(method, dependence):
    report = fdrx.audit(method, guarantee=claim(dependence))
    assert "worst_inside" in report.broken
    study = fdrx.simulate(report.counterexample, method, replicates=200_000, seed=99)
    (record,) = study.records()
    assert record["fdr"] - 3 * record["fdr_se"] > 0.05


@pytest.mark.slow
def test_a_limit_is_not_refuted_by_a_small_family():
    """In tight blocks, q-values have an FDR of 0.058 with 5,000 tests, and 0.05 with 100,000."""
    assert fdrx.audit("qvalue").broken == []
    rash = fdrx.audit("storey", guarantee=claim("positive", "asymptotic"))
    assert "worst_inside" in rash.broken
    assert rash.counterexample.m == 100_000


def test_a_refuted_guarantee_is_not_broken_again():
    report = fdrx.audit(
        BoldBetween(2), scenarios="no_effects", guarantee=claim("independent", "refuted")
    )
    assert (report.exceeded, report.broken) == (["no_effects"], [])
    assert report.records()[0]["verdict"] == "exceeded, as stated"


@pytest.mark.parametrize("name", ["bh", "qvalue", "e_bh", "knockoff", "discrete_bh", "ihw"])
def test_every_model_of_the_space_is_on_its_side_and_can_be_pasted(name):
    method = PROCEDURES[name]
    promise, count = promise_of(method, None, None), 0
    for is_inside in (True, False):
        region = Region(promise, 0.05, Wants.of(method), is_inside)
        for model in map(region.model, region.drawn(Random(0), 60)):
            assert promise.covers(model) is is_inside
            np.testing.assert_array_equal(pasted(source_of(model)).draw().p, model.draw().p)
            count += 1
    assert count > 30


@pytest.mark.slow
@pytest.mark.parametrize("name", ["closed_e_bh", "knockoff", "discrete_bh", "saffron"])
def test_it_searches_for_methods_on_other_data(name):
    inside = json.loads(fdrx.audit(name, **TINY).to_json())["search"]["inside"]
    assert (inside["searched"] > 20, inside["failed"]) == (True, [])


@pytest.mark.slow
def test_e_values_are_searched_at_their_worst():
    """Likelihood ratios leave so much room that e-BH passes the battery at twice its level."""

    def doubled(p, alpha, e):
        return fdrx.e_bh(e, 2 * alpha).rejected

    method = methods.Custom(doubled, batched=True)
    report = fdrx.audit(method, 0.2, budget=300_000)
    assert set(report.broken) <= {"worst_inside", "simplest_inside"}
    assert report.counterexample.e_cut


def test_a_method_need_not_run_on_every_model():
    def picky(p, alpha):
        if p.shape[-1] < 5:
            raise ValueError("too few")
        return fdrx.reject(p, alpha, "by").rejected

    report = fdrx.audit(methods.Custom(picky, batched=True), **TINY)
    assert "The method failed in" in repr(report)
    assert "m=2" in json.loads(report.to_json())["search"]["inside"]["failed"][0]


@pytest.mark.slow
def test_how_it_runs_changes_nothing(tmp_path):
    wanted = fdrx.audit("storey", **TINY).to_json()
    options = TINY | {"checkpoint": tmp_path}
    with ThreadPoolExecutor(2) as pool:
        report = fdrx.audit("storey", executor=pool, chunk_size=70, progress=True, **options)
    assert report.to_json() == wanted
    for file in sorted(tmp_path.glob("*/*.json"))[::3]:
        file.unlink()
    assert fdrx.audit("storey", **options).to_json() == wanted
    assert fdrx.audit("storey", seed=1, **TINY).to_json() != wanted


def test_a_slow_function_is_timed_at_the_start(monkeypatch, capsys):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(audit_module, "tried", stop)
    for method, is_told in [(lambda p, alpha: p <= alpha / len(p), True), ("bh", False)]:
        with pytest.raises(KeyboardInterrupt):
            fdrx.audit(method, budget=2 * 10**9)
        assert ("this audit will take about" in capsys.readouterr().err) is is_told


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"margin": 0}, "margin"),
        ({"budget": 5}, "budget"),
        ({"budget": 10**6, "search": False}, "budget is for the search"),
        ({"budget": 10**6, "scenarios": "few_tests"}, "budget is for the search"),
    ],
)
def test_bad_settings(options, words):
    with pytest.raises(ValueError, match=words):
        fdrx.audit("bh", **options)


def test_the_command(tmp_path):
    file, tiny = tmp_path / "audit.json", [f"--{key}={x}" for key, x in TINY.items()]
    result = fdrx_command("audit", "bh", "by", "--dependence", "any", "--json", file, *tiny)
    assert result.status == 1
    assert "counterexample = fdrx.models.GuoRao(" in result.out
    assert [bool(x["counterexample"]) for x in json.loads(file.read_text())] == [True, False]
    assert "worst_" not in fdrx_command("audit", "bh", "--no-search", "--replicates", 9).out
