"""The switch from plain NumPy to kernels, which must never show in a result."""

import os

import numpy as np
import pytest
from scipy import special, stats

import fdrx
from fdrx import models
from fdrx_backends import Primitives
from fdrx_backends.numpy.helper import NotCompiled
from fdrx_backends.numpy.staged import StagedPrimitives
from support.data import mixture
from support.libraries import Library, run_python

P = mixture((3, 5000))
P[0, ::9], P[1] = np.nan, P[1].round(3)
WEIGHTS = np.random.default_rng(0).integers(0, 4, 5000)
MODELS = [
    models.Gaussian(3000, 0.5, models.Normal(2, 1), dependence=models.AR1(0.9), shuffle=True),
    models.Gaussian(3000, 0.5, sides=2, fixed_count=False),
    models.Beta(3000, 0.2, 0.5, 4),
    models.TTest(3000, 0.2),
    models.Fisher(3000, 0.5),
]


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_both_paths_give_the_same_bits(dtype):
    p, results = P.astype(dtype), []
    for path in ("numpy-portable", "numpy-tuned"):
        with Library(path), pytest.MonkeyPatch.context() as patch, np.errstate(divide="ignore"):
            if path == "numpy-portable":
                patch.setattr("fdrx_backends.numpy.staged.tuned", lambda: None)
            found = [fdrx.adjust(p, weights=WEIGHTS), fdrx.adjust(p, "holm"), fdrx.local_fdr(p)]
            found += [fdrx.reject(np.log(p), log=True), fdrx.reject(p, weights=WEIGHTS)]
            results.append(found + [x.draw(1, range(3), dtype=dtype) for x in MODELS])
    np.testing.assert_equal(*results)


@pytest.mark.filterwarnings("ignore::fdrx.MisfitWarning")
@pytest.mark.parametrize("effect", [0, 2, 7])
@pytest.mark.parametrize(
    "name", ["gbs", "benjamini_liu", "augmentation", "lowest_slope", "abh", "pfdep", "guo_romano"]
)
def test_shortcuts_decide_as_the_adjusted_values_do(name, effect):
    p = mixture((4, 1500), effect=effect)
    for x, alpha in ((p, 0.05), (p.round(2), 0.3), (p[:1] ** 9, 0.01)):
        found = fdrx.reject(x, alpha, name)
        np.testing.assert_array_equal(found.rejected, fdrx.adjust(x, name) <= alpha * (1 + 1e-14))
        with Library("strict") as portable:
            np.testing.assert_allclose(
                portable(lambda x, a=alpha: fdrx.reject(x, a, name), x).pi0, found.pi0
            )


@pytest.mark.parametrize(("a", "b"), [(0.5, 4), (0.02, 30), (300, 2), (0.01, 0.01)])
def test_the_table_of_beta_quantiles(a, b):
    u = models.Gaussian(20_000, 1).draw().p
    np.testing.assert_allclose(
        models.Beta(20_000, 0, a, b).draw().p, special.betaincinv(a, b, u), 1e-10, 1e-290
    )


@pytest.mark.parametrize("df", [1, 18, 10**6])
def test_the_tables_of_t_tests(df):
    from fdrx.models._curves import chi_quantile, student_tail

    ops, u, t = Primitives(np), special.expit(np.linspace(-40, 9, 999)), np.geomspace(1e-9, 30, 999)
    (low, scale, table), (start, steps, tails) = chi_quantile(df), student_tail(df)
    got = np.exp(ops.polynomials(special.logit(u), table, low, scale))
    np.testing.assert_allclose(got, np.sqrt(stats.chi2.ppf(u, df) / df), rtol=1e-8)
    got = np.exp(ops.polynomials(np.log1p(t), tails, start, steps))
    np.testing.assert_allclose(got, stats.t.sf(t, df), rtol=1e-8)


def test_no_block_is_lost_to_a_kernel_that_is_not_compiled_yet(monkeypatch):
    def not_yet(*arguments):
        raise NotCompiled

    monkeypatch.setattr("fdrx_backends.numpy.kernels.exceeding.tally", not_yet)
    monkeypatch.setattr(StagedPrimitives, "_ask_for", lambda *_: None)
    limits = np.sort(P[2])
    got = StagedPrimitives().exceedances(iter(np.split(P, 4, axis=1)), limits, False)
    np.testing.assert_equal(got, Primitives(np).exceedances([P], limits, False))


@pytest.mark.slow
def test_a_new_process_never_waits_for_the_compiler_and_gets_its_kernels(tmp_path):
    code = """
        import sys, time, numpy as np, fdrx
        from fdrx_backends.numpy import staged
        p = np.random.default_rng(0).random((100, 10_000))
        wanted = fdrx.estimate_pi0(p).pi0
        print("numba" in sys.modules)
        staged.LOADING, staged.COMPILING = 0, float(sys.argv[1])
        sys.executable = sys.argv[2] or sys.executable
        from fdrx_backends.numpy.kernels.counting import count
        for _ in range(5000):
            assert np.array_equal(fdrx.estimate_pi0(p).pi0, wanted)
            if count.signatures:
                break
            time.sleep(0.02)
        print(len(count.signatures), sum(count.stats.cache_hits.values()))
    """
    for i, (pays, python, from_cache) in enumerate([("inf", "", "1"), (0.01, "frozen", "0")]):
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / str(i)), "FDRX_KERNELS": "auto"}
        assert run_python(code, pays, python, env=os.environ | settings).split() == [
            "False",
            "1",
            from_cache,
        ]
