"""Kernels, shortcuts and tables must not show in a result, beyond its rounding."""

import numpy as np
import pytest
from scipy import special, stats

import fdrx
from fdrx import models
from fdrx_backends import Primitives
from support.data import mixture
from support.libraries import Library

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


@pytest.mark.parametrize(("dtype", "rounding"), [("float64", 1e-12), ("float32", 1e-4)])
def test_plain_numpy_gives_what_the_kernels_give(dtype, rounding):
    p, exact, rounded = P.astype(dtype), [], []
    for path in ("numpy-portable", "numpy-tuned"):
        with Library(path), np.errstate(divide="ignore"):
            found = [fdrx.adjust(p, weights=WEIGHTS), fdrx.adjust(p, "holm")]
            exact.append(
                [*found, fdrx.reject(np.log(p), log=True), fdrx.reject(p, weights=WEIGHTS)]
            )
            # These use SciPy's special functions without the kernels.
            rounded.append(
                [fdrx.local_fdr(p), *(x.draw(1, range(3), dtype=dtype).p for x in MODELS)]
            )
    np.testing.assert_equal(*exact)
    for plain, compiled in zip(*rounded, strict=True):
        np.testing.assert_allclose(plain, compiled, rounding)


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


@pytest.mark.parametrize("fdp", [0.0, 0.01, 0.1, 0.6])
@pytest.mark.parametrize("kind", [fdrx.methods.PFDEP, fdrx.methods.GuoRomano])
def test_the_bounds_of_binomial_methods_cut_off_no_discovery(kind, fdp):
    rng, options = np.random.default_rng(0), [{}, {"pi0": 0.3}, {"k_n": 150}]
    shares, sizes = rng.random((2, 60, 1))
    p = special.ndtr(rng.normal(size=(60, 700)) - 6 * sizes * (rng.random((60, 700)) < shares**3))
    for method in (kind(fdp=fdp, **x) for x in options[: 3 if kind is fdrx.methods.PFDEP else 1]):
        for alpha in (0.05, 0.48):
            wanted = fdrx.adjust(p, method) <= alpha
            assert wanted.any()
            np.testing.assert_array_equal(fdrx.reject(p, alpha, method).rejected, wanted)


@pytest.mark.parametrize("rows", [P, P[1:], P[0]])
def test_a_quantile_of_long_rows_needs_no_sort(rows):
    ordered = np.sort(np.atleast_2d(rows))
    middle = [row[np.sum(row == row) // 2 - 1] for row in ordered]
    np.testing.assert_array_equal(np.ravel(fdrx.estimate_pi0(rows, "quantile").lam), middle)


@pytest.mark.parametrize("m", [5, 2000])
@pytest.mark.parametrize("k", [-1, 0, 2, np.array(3), 10**6])
def test_the_rank_of_an_order_statistic_is_held_to_the_family(k, m):
    class UpTo(fdrx.methods.Procedure):
        def rejects(self, family, alpha):
            return family.p <= family.order_statistic(k)

    p = np.random.default_rng(0).random((3, m))
    p[0, 1] = np.nan
    wanted = np.clip(k, 1, [m - 1, m, m])
    np.testing.assert_array_equal(fdrx.reject(p, method=UpTo()).n_rejected, wanted)
