"""Every function of a family takes the same options, and they mean the same."""

import inspect

import numpy as np
import pytest

import fdrx
from support.data import mixture

pytestmark = pytest.mark.filterwarnings(
    "ignore::fdrx.FallbackWarning", "ignore::fdrx.MisfitWarning"
)

CALLS = {
    "reject": fdrx.reject,
    "adjust": fdrx.adjust,
    "qvalue": lambda p, **k: fdrx.qvalue(p, 0.8, **k),
    "estimate_pi0": fdrx.estimate_pi0,
    "pi0_curve": lambda p, **k: fdrx.pi0_curve(p, [0, 0.3, 0.5], n_resamples=3, seed=1, **k),
    "estimate_fdr": lambda p, **k: fdrx.estimate_fdr(p, 0.02, 0.8, **k),
    "fdp_interval": lambda p, **k: fdrx.fdp_interval(p, 0.02, 0.8, **k),
    "local_fdr": lambda p, **k: fdrx.local_fdr(p, 0.8, **k),
    "true_discoveries": fdrx.true_discoveries,
    "bootstrap": lambda p, **k: fdrx.bootstrap(p, "storey", n_resamples=7, seed=1, **k),
    "e_bh": lambda p, **k: fdrx.e_bh(1 / p - 1, **k),
    "empirical_null": lambda p, **k: fdrx.empirical_null((p - 0.4) * (1 + 9 * (p - 0.4) ** 2), **k),
    "competition_qvalue": lambda p, **k: fdrx.competition_qvalue(0.6 - p, **k),
}
OPTIONS = {"axis": -1, "nan_policy": "omit", "validate": True, "groups": None, "n_tests": None}
#: These need the whole list: its large p-values, or its decoys.
NO_N_TESTS = {
    "estimate_pi0",
    "pi0_curve",
    "local_fdr",
    "bootstrap",
    "competition_qvalue",
    "empirical_null",
}
#: These take statistics or data, or no array; or their groups are one family, or one stream.
OTHERS = {
    "empirical_pvalues", "max_t", "permutation_test", "simulate", "set_host_callbacks",
    "set_threads", "audit", "hierarchical_fdr", "sample_size", "permutation_bounds",
    "fisher_test", "binomial_test", "per_test", "per_family", "shared", "online_levels",
    "moderated_t",
}  # fmt: skip

GROUPS = np.random.default_rng(0).permutation(np.repeat([7, 3, 9], [30, 5, 25]))
P = mixture((2, 60), effect=4)
P[0, 5] = np.nan


def parts(result):
    return tuple(result) if isinstance(result, tuple) else (result,)


def test_the_signatures():
    functions = {name for name in fdrx.__all__ if inspect.isfunction(getattr(fdrx, name))}
    assert functions == CALLS.keys() | OTHERS
    for name in CALLS:
        parameters = inspect.signature(getattr(fdrx, name)).parameters.values()
        found = {x.name: x.default for x in parameters if x.kind is x.KEYWORD_ONLY}
        assert ("n_tests" in found) == (name not in NO_N_TESTS)
        assert OPTIONS.items() <= ({"n_tests": None} | found).items(), name


@pytest.mark.parametrize("name", CALLS)
def test_groups(name, on_each):
    got = parts(on_each(lambda p: CALLS[name](p, groups=GROUPS), P))
    for i, label in enumerate([3, 7, 9]):
        for x, wanted in zip(got, parts(CALLS[name](P[:, label == GROUPS])), strict=True):
            own = x[:, label == GROUPS] if x.shape == P.shape else x[:, i]
            if own.shape != wanted.shape:  # A curve goes on level.
                wanted = np.pad(wanted, [(0, 0), (0, 30 - wanted.shape[1])], "edge")
            on_each.assert_close(own, wanted, times=100)


@pytest.mark.parametrize("name", sorted(CALLS.keys() - NO_N_TESTS))
def test_n_tests_stands_for_p_values_of_one(name, on_each):
    got = parts(on_each(lambda p: CALLS[name](p, n_tests=500), P[1:]))
    whole = parts(CALLS[name](np.pad(P[1:], [(0, 0), (0, 440)], constant_values=1)))
    if name == "true_discoveries":  # Its subset is the tests that are given.
        got, whole = got[::3], whole[::3]
    for x, wanted in zip(got, whole, strict=True):
        on_each.assert_close(x, wanted[..., :60] if x.ndim == 2 else wanted)


def test_n_tests_at_the_far_end():
    p, whole = [0.01, 0.9], [0.01, 0.9, *[1] * 998]
    for call in (
        lambda p, **k: fdrx.fdp_interval(p, [0.95, 1], 0.5, **k),
        lambda p, **k: fdrx.qvalue(p, 0.5, pfdr=True, **k).qvalue[:2],
        lambda p, **k: fdrx.qvalue(np.log(p), 0.5, log=True, **k).qvalue[:2],
    ):
        np.testing.assert_allclose(call(p, n_tests=1000), call(whole))
    with pytest.raises(ValueError, match="with n_tests, pi0 must be a number"):
        fdrx.qvalue(p, n_tests=1000)


def test_many_thresholds_meet_every_group():
    t, da = np.array([0.01, 0.1, 0.2, 0.5]), pytest.importorskip("dask.array")
    wanted = np.stack([fdrx.estimate_fdr(P[:, x == GROUPS], t[:, None]) for x in (3, 7, 9)], -1)
    for p in (P, da.from_array(P, (1, 25))):
        np.testing.assert_allclose(fdrx.estimate_fdr(p, t[:, None, None], groups=GROUPS), wanted)


def test_qvalue_is_a_method():
    p = mixture((3, 900), effect=3)
    q = fdrx.qvalue(p)
    np.testing.assert_array_equal(fdrx.adjust(p, "qvalue"), q.qvalue)
    np.testing.assert_array_equal(fdrx.reject(p, method="qvalue").pi0, q.pi0)
    model, same = fdrx.models.Gaussian(100, 0.9, 3.0), fdrx.methods.Adaptive("smoother")
    named, built = fdrx.simulate(model, ["qvalue", same], replicates=20_000).records()
    assert named["method"] == "qvalue"
    assert named["fdr"] == built["fdr"] == pytest.approx(0.06, abs=0.004)  # As its caveat says.
