"""A method that gives NaN has failed, and one that writes to its input harms no other."""

from dataclasses import dataclass

import numpy as np
import pytest

import fdrx
from fdrx import Study, methods, simulate
from fdrx.models import Gaussian, Informative
from support.libraries import Library
from support.studies import same

MODEL = Gaussian(20, 0.5, 2.0)
P, IS_EFFECT = MODEL.draw(0, range(200))
FAILS = P[:, -1] < 0.3


def sometimes(p, alpha):
    """Bonferroni, with NaN if the last p-value is small."""
    return p * 20 + 0 * (p[..., -1:] - 0.3) ** 0.5


def mask_or_nan(p, alpha):
    return p * np.nan if p[-1] < 0.3 else p * 20 <= alpha


@dataclass(frozen=True)
class Undefined(methods.StepDown):
    def levels(self, p, family):
        return p * 20 + 0 * (family.p[..., -1:] - 0.3) ** 0.5


@pytest.mark.parametrize("library", ["numpy-tuned", "jax-eager-64", "cupy"])
def test_failures_are_counted_shown_and_left_out(library):
    failing = [sometimes, methods.Custom(sometimes, True), mask_or_nan, Undefined()]
    failing = failing if library == "numpy-tuned" else failing[1::2]
    with Library(library) as on, pytest.warns(UserWarning, match=f"{FAILS.sum()} of 200") as caught:
        study = simulate(
            MODEL, ["bonferroni", *failing], 0.3, replicates=200, backend=on.kind, dtype="float64",
            baseline="bonferroni", metrics={"one": lambda rejected, _: rejected[:, 0]},
        )  # fmt: skip
    rejected = (P * 20 <= 0.3)[~FAILS]
    fdp = np.sum(rejected & ~IS_EFFECT[0], axis=1) / np.maximum(rejected.sum(axis=1), 1)
    sound, *records = study.records()
    assert (sound["failures"], len(caught)) == (0, len(failing))
    for record in records:
        assert (record["replicates"], record["failures"]) == (200, FAILS.sum())
        assert record["fdr"] == pytest.approx(fdp.mean())
        assert record["fdr_se"] == pytest.approx(fdp.std(ddof=1) / len(fdp) ** 0.5)
        assert record["power"] == pytest.approx(rejected[:, IS_EFFECT[0]].mean())
        assert (record["one"], record["power_diff"]) == pytest.approx((rejected[:, 0].mean(), 0))
    assert study.fdp_distribution()[1][1, 0] == pytest.approx(np.mean(fdp == 0))
    assert "failures" in repr(study)


def test_a_method_that_always_fails_has_no_error_rate():
    with pytest.warns(UserWarning, match="failed in 2,000 of 2,000"):
        study = simulate(MODEL, lambda p, alpha: p * np.nan, replicates=2000, target_se=0.1)
    assert np.isnan([study.records()[0][x] for x in ("fdr", "fwer", "fdx", "power")]).all()
    assert "0.0000" not in repr(study)


@pytest.mark.filterwarnings("ignore:the method .* failed")
def test_failures_are_kept_saved_and_merged(tmp_path):
    pytest.importorskip("pandas")
    parts = [
        simulate(MODEL, sometimes, replicates=100, first_replicate=i, keep=True) for i in (0, 100)
    ]
    parts[0].save(tmp_path / "s.json")
    with pytest.warns(UserWarning, match=f"failed in {FAILS.sum()} of 200"):
        merged = Study.merge([tmp_path / "s.json", parts[1]])
    same(merged, simulate(MODEL, sometimes, replicates=200, chunk_size=7))
    for column in ("discoveries", "false_discoveries", "fdp", "power"):
        np.testing.assert_array_equal(merged.outcomes()[column].isna(), FAILS)


def test_a_metric_keeps_the_name_failures():
    study = simulate(MODEL, "bh", replicates=5, metrics={"failures": lambda r, _: r[:, 0] * 0 + 7})
    assert [study.records()[0][x] for x in ("failures", "method_failures")] == [7, 0]
    assert "method_failures" not in repr(study)


@pytest.mark.parametrize("method", [sometimes, mask_or_nan, Undefined()])
def test_outside_a_study_a_failure_is_a_warning(method):
    with pytest.warns(UserWarning, match="the method failed"):
        fdrx.reject(P, method=method)
    assert fdrx.reject(np.where(P < 0.01, np.nan, P)[~FAILS], 0.5, method).rejected.any()


def spoil(family):
    for x in (family.sorted, family.p, family.m, family.rank, family.size):
        x[...] = 1
    family.side["covariate"][...] = 0
    assert family.sorted.min() == 1


@dataclass(frozen=True)
class SpoilingRule(methods.Procedure):
    def rejects(self, family, alpha):
        spoil(family.weighted(family.p * 0 + 1))
        return family.p < alpha

    def pi0_used(self, family, alpha):
        spoil(family)
        return family.size


@dataclass(frozen=True)
class SpoilingSteps(methods.StepUp):
    def levels(self, p, family):
        spoil(family)
        p[...] = 1
        return p

    def largest_critical_value(self, family, alpha):
        spoil(family)


@dataclass(frozen=True)
class SpoilingLine(methods.Linear):
    honours = ("weights",)

    def line(self, family, alpha):
        spoil(family)
        return methods.Line(family.size)


@dataclass(frozen=True)
class SpoilingEstimator(fdrx.pi0.Estimator):
    def estimate(self, family):
        spoil(family)
        return family.size


@pytest.mark.parametrize(
    "spoiler",
    [
        SpoilingRule(),
        SpoilingSteps(),
        SpoilingLine(),
        methods.Adaptive(SpoilingEstimator()),
        methods.Weighted(SpoilingLine(), "covariate"),
    ],
)
def test_changing_a_familys_arrays_in_place_changes_no_other_method(spoiler, numpy_path):
    model, others = Informative(50, 0.5), ["gbs", "hommel", "storey", "lowest_slope", "ihw"]
    wanted = simulate(model, others, replicates=40).records()
    np.testing.assert_equal(
        simulate(model, [spoiler, *others], replicates=40).records()[1:], wanted
    )
