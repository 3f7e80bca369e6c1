"""`audit` accuses what is wrong, and only that."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest

import fdrx
from fdrx import methods, models
from fdrx._questions import bounds
from fdrx.methods._names import PROCEDURES
from fdrx.simulation._tally import Moments
from support.command import fdrx_command
from support.data import ROOT

QUICK = ["no_effects_few_tests", "few_tests"]


@dataclass(frozen=True)
class Greedy(methods.Linear):
    """BH, above its level."""

    factor: float = 1.15

    guarantee = methods.BH.guarantee

    def line(self, family, alpha):
        return methods.Line(family.size / self.factor)


@pytest.mark.parametrize("name", ["by", "holm"])
def test_a_valid_method_is_cleared_but_not_called_proved(name):
    report = fdrx.audit(name, search=False)
    assert report.exceeded == report.broken == []
    assert report.weaker == [x["scenario"] for x in report.records() if not np.isnan(x["power"])]
    assert report.guarantee.error_rate == {"by": "FDR", "holm": "FWER"}[name]
    assert "That is no proof" in " ".join(repr(report).split())
    assert all(x["error"] < x["error_bound"] < 0.07 for x in report.records())


def test_known_failures_lie_outside_the_stated_assumptions():
    iterative, qvalue = (fdrx.audit(x, search=False) for x in ("iterative", "qvalue"))
    assert iterative.exceeded == ["dense_strong", "guo_rao"]
    assert {"equal_one_sided", "equal_two_sided"} <= set(qvalue.exceeded)
    assert iterative.broken == qvalue.broken == []
    rash = methods.Guarantee("FDR", "independent", "finite", "")
    assert fdrx.audit("iterative", scenarios="dense_strong", guarantee=rash).broken


@pytest.mark.slow
@pytest.mark.parametrize("name", PROCEDURES)
def test_no_built_in_method_breaks_its_promise(name):
    assert fdrx.audit(name, budget=100_000).broken == []


@pytest.mark.parametrize(("alpha", "seed"), [(0.05, 0), (0.05, 1), (0.2, 2), (0.01, 3)])
def test_bh_at_15_percent_too_much_is_caught(alpha, seed):
    report = fdrx.audit(Greedy(), alpha, seed=seed, search=False)
    assert {"no_effects", "no_effects_few_tests"} <= set(report.broken)
    spent = {x["scenario"]: x["replicates"] for x in report.records()}
    assert spent["no_effects"] > spent["dense_strong"]


@pytest.mark.slow
def test_false_accusations_are_rare():
    """With no effects, BH's FDR is the level exactly."""
    reports = [fdrx.audit("bh", 0.2, scenarios=QUICK[:1], seed=seed) for seed in range(300)]
    assert sum(bool(x.exceeded) for x in reports) <= 3
    assert sum(x.records()[0]["error_bound"] < 0.2 for x in reports) <= 3


@pytest.mark.parametrize("shape", [(0.01, 0.19), (50, 950)])
def test_the_evidence_allows_for_every_look(shape):
    """The terms have the mean 0.05. A z-test at each look errs far more often than it says."""
    x, looks = np.random.default_rng(0).beta(*shape, (400, 3000)), np.arange(29, 3000, 30)
    n, total, squares = looks + 1, x.cumsum(1)[:, looks], (x * x).cumsum(1)[:, looks]

    def ever(test):
        paths = (zip(n, *sums, strict=True) for sums in zip(total, squares, strict=True))
        return np.mean([any(test(Moments(*map(float, y))) for y in path) for path in paths])

    assert ever(lambda y: bounds.evidence_above(y, 0.05) >= 20) <= 0.05
    assert ever(lambda y: bounds.evidence_below(y, 0.05) >= 20) <= 0.05
    assert ever(lambda y: y.estimate()[0] - 0.05 > 1.645 * y.estimate()[1]) > 0.1


def test_the_rates_are_those_of_one_plain_study():
    model = models.Gaussian(30, 0.7, 2.5)
    for method, key in [("bh", "fdr"), (methods.GuoRomano(0.2), "fdx"), ("pfdr", "pfdr")]:
        report = fdrx.audit(method, scenarios={"mine": model}, seed=3)
        (row,) = report.records()
        options = {"replicates": row["replicates"], "seed": 3, "fdp": getattr(method, "fdp", 0.1)}
        own, bh = fdrx.simulate(model, {"own": method, "bh": "bh"}, **options).records()
        assert (row["error"], row["power"], row["bh_power"]) == (
            own[key],
            own["power"],
            bh["power"],
        )
        assert report.study.records()[0][key] == own[key]
    assert fdrx.audit("none", scenarios=model).records()[0]["error"] == pytest.approx(
        0.05, abs=0.004
    )


@pytest.mark.parametrize(
    ("name", "covered"),
    [
        ("by", "independent equal_one equal_two serial_one negative_one negative_two"),
        ("bh", "independent equal_one serial_one"),
        ("sidak", "independent equal_two negative_two"),
        ("storey", "independent"),
        ("qvalue", ""),
    ],
)
def test_which_scenarios_a_promise_covers(name, covered):
    kinds = "equal_one", "equal_two", "serial_one", "negative_one", "negative_two"
    scenarios = {"independent": "discrete"} | {x: f"{x}_sided" for x in kinds}
    records = fdrx.audit(name, scenarios=scenarios, replicates=2).records()
    assert [x["scenario"] for x in records if x["covered"]] == covered.split()


@pytest.mark.parametrize("rho", [-0.01, 0.01])
def test_a_negative_correlation_is_not_prds(rho):
    kinds = models.AR1(rho), models.Equicorrelated(rho), models.Blocks([[1, rho], [rho, 1]])
    scenarios = {str(x): models.Gaussian(20, 0.8, dependence=x) for x in kinds}
    records = fdrx.audit("bh", scenarios=scenarios, replicates=2).records()
    assert [x["covered"] for x in records] == [rho > 0] * 3


def covered_by(dependence):
    kinds = ["few_tests", "equal_one_sided", "equal_two_sided", "negative_one_sided"]
    claim = methods.Guarantee("FDR", dependence, "finite", "")
    records = fdrx.audit("bh", scenarios=kinds, replicates=2, guarantee=claim).records()
    return [x["scenario"].removesuffix("_sided") for x in records if x["covered"]]


@pytest.mark.parametrize(
    ("phrase", "more"),
    [
        ("Independence", ""),
        ("PRDS", "equal_one"),
        ("independent, for any number of tests", ""),
        ("independent two-sided tests", ""),
        ("any positive dependence", "equal_one"),
        ("positive (non-negative correlations)", "equal_one"),
        ("independent, or two-sided Gaussian", "equal_two"),
        ("arbitrary", "equal_one equal_two negative_one"),
        ("any; no assumptions", "equal_one equal_two negative_one"),
    ],
)
def test_phrases_that_are_understood(phrase, more):
    assert covered_by(phrase) == ["few_tests", *more.split()]


@pytest.mark.parametrize(
    "phrase", ["iid", "", "independent, not arbitrary", "independent; fails if arbitrary"]
)
def test_other_phrases_mean_independent_tests(phrase):
    with pytest.warns(UserWarning, match="judged on independent.*'positive', 'two-sided'"):
        assert covered_by(phrase) == ["few_tests"]


def test_the_mfdr_is_judged():
    """BH's false discoveries come in bursts, so with no effects it holds only the FDR."""
    model, claim = models.Gaussian(10, 1.0), methods.Guarantee("mFDR", "independent", "finite", "")
    report = fdrx.audit("bh", 0.3, scenarios={"nulls": model}, guarantee=claim)
    (row,) = report.records()
    (wanted,) = fdrx.simulate(model, "bh", 0.3, replicates=row["replicates"]).records()
    assert (row["error"], row["error_se"]) == (wanted["mfdr"], wanted["mfdr_se"])
    assert report.broken == ["nulls"]
    assert not fdrx.audit("bh", 0.3, scenarios=model).broken
    assert not fdrx.audit("bonferroni", 0.3, scenarios=model, guarantee=claim).broken


def test_a_smaller_margin_finds_a_smaller_excess():
    def report(margin):
        return fdrx.audit(Greedy(1.04), scenarios=QUICK[0], margin=margin)

    assert (report(0.1).broken, report(0.02).broken) == ([], QUICK[:1])


def test_a_released_audit_resumes_with_its_records(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/audit-3", tmp_path / "audit")
    wanted = json.loads((ROOT / "tests/fixtures/audit-records-3.json").read_text())
    options = {"replicates": 2000, "checkpoint": folder, "budget": 20_000}
    with pytest.raises(ValueError, match="checkpoint of a different study"):
        fdrx.audit("storey", 0.2, seed=1, **options)
    assert repr(fdrx.audit("storey", 0.2, **options).records()[:20]) == repr(wanted)


def test_an_accusation_needs_more_evidence_among_more_scenarios():
    """21 failures of 21 give an e-value of about 400: over 100, but under 50 times that."""

    def always(p, alpha):
        return p <= 1

    for n in (1, 50):
        scenarios = {str(i): models.Gaussian(5, 1.0) for i in range(n)}
        report = fdrx.audit(always, 0.05, scenarios=scenarios, replicates=21)
        assert len(report.exceeded) == (n == 1)


def test_a_users_model_has_unknown_assumptions():
    model = models.Sampler(lambda random: (random.uniform(5) / 2, np.zeros(5, bool)), 5)
    report = fdrx.audit("bh", scenarios={"<b>\x1b": model})
    assert (report.exceeded, report.broken) == (["<b>\x1b"], [])
    assert "cannot tell" in repr(report)
    assert "\x1b" not in repr(report)
    assert "<b>" not in report._repr_html_()


def test_side_data_is_offered():
    def signed(p, alpha, z, weights):
        return (z > 0) & (weights >= 0) & (p <= alpha / len(p))

    for method in (signed, methods.Weighted("bh", by="prior"), "ihw"):
        report = fdrx.audit(method, scenarios=["discrete", "conservative"], replicates=50)
        assert min(x["power"] for x in report.records()) > 0.05
    with pytest.raises(ValueError, match=r"'age'.*pass your own models"):
        fdrx.audit(lambda p, alpha, age: p < alpha)


def test_failures_are_counted():
    def fragile(p, alpha):
        return p <= p[p <= alpha / len(p)].max()

    with pytest.warns(UserWarning, match="'fragile' failed in"):
        report = fdrx.audit(fragile, scenarios=QUICK, replicates=400)
    assert report.records()[0]["failures"] == pytest.approx(380, abs=15)
    assert "failures" in repr(report)
    with pytest.raises(ZeroDivisionError):
        fdrx.audit(lambda p, alpha: 1 / 0, scenarios=QUICK)


def test_how_it_runs_changes_nothing(tmp_path):
    def records(method="bh", **options):
        return repr(fdrx.audit(method, scenarios=QUICK, **options).records())

    wanted, folder = records(), tmp_path / "audit"
    with ThreadPoolExecutor(2) as pool:
        assert records(executor=pool, chunk_size=700, checkpoint=folder, progress=True) == wanted
    max(folder.iterdir()).unlink()
    assert records(checkpoint=folder) == wanted
    with pytest.raises(ValueError, match="checkpoint of a different study"):
        records("by", checkpoint=folder)
    with pytest.raises(ValueError, match="must be a folder"):
        records(checkpoint=max(folder.iterdir()))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["jax", "torch"])
def test_other_backends(backend):
    pytest.importorskip(backend)
    for name in ("none", "ihw"):
        options = {"scenarios": ["conservative"], "replicates": 64, "dtype": "float64"}
        got, wanted = (fdrx.audit(name, backend=x, **options).records() for x in (backend, "numpy"))
        for key in ("error", "power", "bh_power"):
            assert got[0][key] == pytest.approx(wanted[0][key], rel=1e-5)


def test_the_command(tmp_path):
    pytest.importorskip("matplotlib")
    file, figure = tmp_path / "mine.py", tmp_path / "audit.png"
    file.write_text(
        "def rash(p, alpha):\n    return p <= alpha\nblank = lambda p, a: p * 1e999 * 0"
    )
    quick = "--scenarios", *QUICK, "--plot", figure
    result = fdrx_command("audit", f"{file}:rash", *quick)
    assert (result.status, result.out.count("BROKEN")) == (1, 2)
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert fdrx_command("audit", f"{file}:rash", "--rate", "pcer", *quick).status == 0
    correlated = "storey", "bh", "--scenarios", "equal_one_sided", "--plot", figure
    assert fdrx_command("audit", *correlated).status == 0
    assert fdrx_command("audit", *correlated, "--dependence", "any").status == 1
    for wrong, words in [
        ([f"{file}:blank", "--scenarios", *QUICK], "failed in every replicate"),
        ([f"{file}:other"], "nothing called 'other'"),
        ([file], "say which method"),
        (["bh", "--scenarios", "sparse_week"], "did you mean sparse_weak"),
        (["bh", "--rate", "size"], "unknown error rate"),
    ]:
        result = fdrx_command("audit", *wrong)
        assert (result.status, words in result.err) == (2, True)
