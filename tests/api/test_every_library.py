"""Every public array function, on every library and mode, against a brute-force reference."""

from fractions import Fraction as F
from functools import cache, partial

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import methods
from support import reference
from support.data import ROWS, floats, mixture
from support.libraries import COLUMNS, NAMES

pytestmark = pytest.mark.filterwarnings(
    "ignore::fdrx.FallbackWarning", "ignore::fdrx.MisfitWarning"
)

P = floats(ROWS)
LEVELS = [F(1, 20) if i % 5 else F(1, 4) for i in range(len(ROWS))]
ALPHA = np.array(LEVELS, float)
DOWN = reference.step_down
METHODS = {name: (name, procedure) for name, procedure in reference.PROCEDURES.items()} | {
    "ibh_log down": (
        methods.IBHLog("down"),
        lambda p, a: reference.linear(p, a, reference.ibh_log_m0(p), step=DOWN),
    ),
    "ibh_sum down": (
        methods.IBHSum("down"),
        lambda p, a: reference.linear(p, a, reference.ibh_sum_m0(p), step=DOWN),
    ),
    "oracle": (methods.Adaptive(0.4), lambda p, a: reference.linear(p, a, F(2, 5) * len(p))),
    "adaptive": (
        methods.Adaptive("storey"),
        lambda p, a: reference.linear(p, a, min(len(p), reference.storey_m0(p, F(1, 2)))),
    ),
    "pfdep known": (
        methods.PFDEP(0.25, pi0=0.5),
        partial(reference.pfdep, pi0=F(1, 2), fdp=F(1, 4)),
    ),
    "lehmann_romano C=1": (
        methods.LehmannRomano(any_dependence=False),
        partial(reference.lehmann_romano, any_dependence=False),
    ),
}


@cache
def expected(name):
    return np.array(
        [reference.rejected(METHODS[name][1], row, a) for row, a in zip(ROWS, LEVELS, strict=True)]
    )


@cache
def adjusted_on_numpy(name):
    return fdrx.adjust(P, METHODS[name][0], alpha=ALPHA)


def test_the_table_has_every_name():
    from fdrx.methods._names import PROCEDURES
    from fdrx.pi0._names import ESTIMATORS

    # These have twins in tests of their own, and so has convest.
    apart = "ihw discrete_bh e_bh closed_e_bh knockoff lond lord saffron addis"
    assert PROCEDURES.keys() == {*reference.PROCEDURES, *apart.split()}
    assert ESTIMATORS.keys() == {*reference.ESTIMATORS, "convest"}


# Compiling is most of the cost, so the methods take turns in JAX's two columns of 32 bits.
TURNS = [
    pytest.param(library, name, marks=column.marks)
    for library, column in zip(NAMES, COLUMNS, strict=True)
    for i, name in enumerate(METHODS)
    if library != ("jax-eager-32", "jax-vmap-32")[i % 2]
]


@pytest.mark.parametrize(("on", "name"), TURNS, indirect=["on"])
def test_reject_and_adjust(on, name):
    method, wanted = METHODS[name][0], expected(name)
    found, adjusted = on(
        lambda p, a: (fdrx.reject(p, a, method), fdrx.adjust(p, method, alpha=a)), P, ALPHA
    )
    np.testing.assert_array_equal(found.rejected, wanted)
    np.testing.assert_array_equal(found.n_rejected, wanted.sum(axis=1))
    np.testing.assert_array_equal(
        found.threshold, np.where(wanted, P, -np.inf).max(axis=1).astype(on.dtype)
    )
    assert found.n_rejected.dtype.kind == "i"
    assert not np.isnan(found.pi0).any()
    np.testing.assert_array_equal(
        adjusted <= ALPHA[:, None] * (1 + 40 * np.finfo(on.dtype).eps), wanted
    )
    on.assert_close(adjusted, adjusted_on_numpy(name), times=5)


@pytest.mark.parametrize(
    "name", [x for x in METHODS if not any(map(x.startswith, ("two", "bky", "iter", "blan")))]
)
def test_an_adjusted_value_is_the_least_level_that_rejects(name):
    for row, values in list(zip(ROWS, adjusted_on_numpy(name), strict=True))[::3]:
        for level in np.unique(values[(values > 1e-9) & (values < 0.999)])[::2]:
            for alpha in (level * (1 + 1e-7), level * (1 - 1e-7)):
                assert reference.rejected(METHODS[name][1], row, F(alpha)) == list(values <= alpha)


@pytest.mark.parametrize("name", reference.ESTIMATORS)
def test_estimate_pi0(on, name):
    pi0, fallback = np.array([reference.pi0(name, row) for row in ROWS]).T
    estimate = on(lambda p: fdrx.estimate_pi0(p, name), P)
    np.testing.assert_array_equal(estimate.fallback, fallback)
    on.assert_close(estimate.pi0, pi0, times=10)


@pytest.mark.parametrize("pfdr", [False, True])
def test_qvalue(on, pfdr):
    wanted = [reference.qvalues(row, F(reference.pi0("smoother", row)[0]), pfdr) for row in ROWS]
    on.assert_close(on(lambda p: fdrx.qvalue(p, pfdr=pfdr), P).qvalue, wanted, times=10)


def test_qvalue_with_a_known_pi0_for_each_family(on):
    known = np.linspace(0.1, 1, len(ROWS))
    result = on(fdrx.qvalue, P, known)
    on.assert_close(
        result.qvalue, [reference.qvalues(row, x) for row, x in zip(ROWS, known, strict=True)]
    )
    on.assert_close(result.pi0, known)
    assert not result.fallback.any()


@pytest.mark.parametrize("pfdr", [False, True])
def test_estimate_fdr(on, pfdr):
    thresholds = [F(i % 7, 40) for i in range(len(ROWS))]
    wanted = [
        reference.fdr(row, t, F(reference.pi0("storey", row)[0]), pfdr)
        for row, t in zip(ROWS, thresholds, strict=True)
    ]
    on.assert_close(
        on(lambda p, t: fdrx.estimate_fdr(p, t, pfdr=pfdr), P, np.array(thresholds, float)), wanted
    )


@pytest.mark.parametrize("pi0", [0.5, "storey"])
def test_fdp_interval(on, pi0):
    r, m, ends = np.sum(P <= 0.05, axis=1), np.sum(P == P, axis=1), [[0.05], [0.95]]
    if pi0 == "storey":
        shares = [reference.pi0("storey", row)[0] for row in ROWS]
        v = stats.nbinom.ppf(ends, np.maximum(m * shares / 2, 1), 1 / 1.1)
    else:
        shares, v = [pi0] * len(ROWS), stats.binom.ppf(ends, m, 0.025)
    q = np.array([reference.fdr(x, F(1, 20), F(y)) for x, y in zip(ROWS, shares, strict=True)])
    q, (low, high) = q * (r > 0), np.minimum(v, r) / np.maximum(r, 1)
    interval = on(lambda p: fdrx.fdp_interval(p, 0.05, pi0, confidence_level=0.9), P)
    np.testing.assert_allclose(interval, [q, np.minimum(low, q), np.maximum(high, q)], atol=on.rtol)


def test_pi0_curve(on):
    p, lam = mixture((3, 200)), np.arange(20) / 20
    w = np.sum(p[..., None] > lam, axis=1)
    pi0 = w / (200 * (1 - lam))
    curve, resampled = on(
        lambda p: (fdrx.pi0_curve(p), fdrx.pi0_curve(p, n_resamples=3, seed=1)), p
    )
    on.assert_close(curve.lam, [lam] * 3)
    on.assert_close(curve.pi0, pi0)
    on.assert_close(
        curve.mse,
        w * (1 - w / 200) / (200 * (1 - lam)) ** 2 + (pi0 - pi0.min(axis=1, keepdims=True)) ** 2,
    )
    on.assert_close(resampled.mse, fdrx.pi0_curve(p, n_resamples=3, seed=1).mse, times=10)


def test_local_fdr(on):
    p = mixture((3, 400))
    p[1, ::3], p[2, :3] = np.nan, (0, 1, 1e-20)
    for row, local in zip(p, on(lambda p: fdrx.local_fdr(p, 0.8), p), strict=True):
        np.testing.assert_array_equal(np.isnan(local), np.isnan(row))
        np.testing.assert_allclose(
            local[row == row], reference.local_fdr(row[row == row], 0.8), atol=2e-3
        )
    awkward = on(lambda p: fdrx.local_fdr(p, 0.8), P)
    np.testing.assert_array_equal((awkward >= 0) & (awkward <= 1), P == P)


@pytest.mark.parametrize("pool", [True, False])
def test_empirical_pvalues(on, pool):
    rng = np.random.default_rng(0)
    statistic, null = rng.integers(-9, 12, (3, 60)) / 4, rng.integers(-9, 9, (3, 60, 7)) / 4
    statistic[0, 0] = null[1, 2, 3] = np.nan
    draws = null.reshape(3, 1, -1) if pool else null
    wanted = (1 + np.sum(draws >= statistic[..., None], axis=-1)) / (
        1 + np.sum(draws == draws, axis=-1)
    )
    wanted[0, 0] = np.nan
    on.assert_close(on(partial(fdrx.empirical_pvalues, pool=pool), statistic, null), wanted)


@pytest.mark.parametrize(
    ("statistic", "block"),
    [("storey", None), ("pounds_cheng", None), (lambda p: fdrx.reject(p).n_rejected, 3)],
)
def test_bootstrap_is_the_same_everywhere(on, statistic, block):
    run = partial(fdrx.bootstrap, statistic=statistic, n_resamples=6, block=block, seed=2**40 + 3)
    for got, wanted in zip(on(run, P[::6]), run(P[::6]), strict=True):
        np.testing.assert_allclose(got, wanted, atol=10 * on.rtol)


def test_weights_n_tests_and_log(on):
    p = mixture((4, 30), effect=4).clip(1e-6)
    p[0, :5] = np.nan
    weights = np.random.default_rng(1).integers(0, 4, p.shape) * 1.0
    n_tests = np.array([25, 30, 31, 99])

    def run(p, log_p, weights, n_tests):
        return (
            fdrx.adjust(p, weights=weights),
            fdrx.reject(p, weights=weights),
            fdrx.adjust(p, n_tests=n_tests),
            fdrx.adjust(log_p, log=True),
            fdrx.reject(log_p, log=True),
        )

    weighted, decision, padded, logged, log_decision = on(run, p, np.log(p), weights, n_tests)
    for i, tested in enumerate(p == p):
        row, w = p[i, tested], weights[i, tested]
        with np.errstate(divide="ignore"):
            wanted = stats.false_discovery_control(np.minimum(1, row * w.mean() / w))
        on.assert_close(weighted[i, tested], wanted)
        np.testing.assert_array_equal(decision.rejected[i, tested], wanted <= 0.05)
        on.assert_close(decision.threshold[i], row[wanted <= 0.05].max())
        full = np.append(row, np.ones(n_tests[i] - len(row)))
        on.assert_close(padded[i, tested], stats.false_discovery_control(full)[: len(row)])
        on.assert_close(np.exp(logged[i, tested]), stats.false_discovery_control(row))
        np.testing.assert_array_equal(
            log_decision.rejected[i, tested], stats.false_discovery_control(row) <= 0.05
        )


def test_a_bad_value_raises_or_spoils_only_its_row(on):
    p = np.array([[0.01, 0.02], [0.01, np.inf], [-0.3, 0.01]])
    if not on.traced:
        with pytest.raises(ValueError, match=r"inf at index \(1, 1\)"):
            on(fdrx.reject, p)
    found, adjusted = on(
        lambda p: (fdrx.reject(p, validate=on.traced), fdrx.adjust(p, validate=on.traced)), p
    )
    assert found.rejected.tolist() == [[True, True], [False, False], [False, False]]
    assert found.n_rejected.tolist() == [2, 0, 0]
    on.assert_close(found.threshold, [0.02, np.nan, np.nan])
    on.assert_close(adjusted, [[0.02, 0.02], [np.nan] * 2, [np.nan] * 2])


@pytest.mark.parametrize("shape", [(2, 0), (0, 3)])
def test_empty_input(on, shape):
    found, q = on(lambda p: (fdrx.reject(p, method="storey"), fdrx.qvalue(p)), np.empty(shape))
    assert found.rejected.shape == q.qvalue.shape == shape
    assert found.n_rejected.tolist() == [0] * shape[0]
    assert found.pi0.tolist() == q.pi0.tolist() == [1] * shape[0]


def test_any_axis(on):
    p = mixture((2, 5, 3, 4))
    along, whole = on(lambda p: (fdrx.adjust(p, axis=-3), fdrx.adjust(p, axis=None)), p)
    on.assert_close(along, stats.false_discovery_control(p, axis=1))
    families = p.reshape(2 if "vmap" in on.name else 1, -1)
    on.assert_close(whole, stats.false_discovery_control(families, axis=1).reshape(p.shape))


@pytest.mark.parametrize("name", ["bh", "holm"])
def test_a_long_vector_with_signed_nans(on, name):
    p = mixture(6000)
    p[::4] = np.copysign(np.nan, -1)
    got = on(lambda p: fdrx.adjust(p if p.ndim == 1 else p[0, :], name), [p])
    on.assert_close(got.ravel()[p == p], fdrx.adjust(p[p == p], name))
    assert np.isnan(got.ravel()[::4]).all()
