"""What fdrx remembers between calls, and within one, never changes an answer."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import wraps

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import methods
from fdrx._engine import batch
from fdrx.methods import Adaptive, Custom, EmpiricalNull, Line
from support.data import mixture
from support.systems import with_fork

pytestmark = pytest.mark.filterwarnings("ignore::fdrx.MisfitWarning")
P = mixture((2, 200), effect=3.0)
BH = stats.false_discovery_control(P, axis=-1)
MODEL = fdrx.models.Gaussian(500, 0.5, 3.0)


class Scaled(fdrx.pi0.Storey):
    """It inherits an `==` that does not see `c`."""

    def __init__(self, c):
        super().__init__()
        self.c = c

    def count_nulls(self, family):
        nulls = super().count_nulls(family)
        return nulls._replace(m0=nulls.m0 * self.c)


class ScaledBH(methods.BH):
    def __init__(self, c):
        self.c, self.helper = c, object()

    def line(self, family, alpha):
        return Line(family.size * self.c)


class EqualToAll(ScaledBH):
    def __eq__(self, other):
        return True

    def __hash__(self):
        return hash(methods.BH())


def rates(method, **options):
    study = fdrx.simulate(MODEL, method, replicates=200, **options)
    return [record["fdr"] for record in study.records()]


@pytest.mark.parametrize("backend", ["numpy", pytest.param("jax", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "estimators", [(Scaled(1), Scaled(0.25)), (fdrx.pi0.Smoother(), fdrx.pi0.Smoother(df=12))]
)
def test_estimators_that_only_look_equal_share_nothing(estimators, backend):
    pytest.importorskip(backend)
    both = [Adaptive(x) for x in estimators]
    alone = [rates(method)[0] for method in both]
    assert alone[0] != alone[1]
    assert rates(both, backend=backend) == pytest.approx(alone, rel=1e-12)


def test_the_rates_of_the_scaled_estimators():
    assert rates([Adaptive(Scaled(1)), Adaptive(Scaled(0.25))]) == pytest.approx(
        [0.05, 0.195], abs=0.005
    )


@pytest.mark.parametrize("make", [lambda c: Adaptive(Scaled(c)), ScaledBH])
def test_the_baseline_is_the_one_with_that_state(make):
    both = [make(1), make(0.25)]
    for baseline in (both[1], make(0.25)):
        first, second = fdrx.simulate(MODEL, both, replicates=20, baseline=baseline).records()
        assert first["fdr_diff"] < 0 == second["fdr_diff"]
    with pytest.raises(ValueError, match="baseline must be one of"):
        fdrx.simulate(MODEL, both, replicates=20, baseline=make(0.5))


def test_a_setting_of_cached_that_only_looks_equal():
    def size(family, method):
        return family.size * method.c

    @dataclass(frozen=True)
    class Both(methods.Linear):
        def line(self, family, alpha):
            return Line(family.cached(size, ScaledBH(3)) - family.cached(size, ScaledBH(2)))

    np.testing.assert_allclose(fdrx.adjust(P, Both()), BH)


@pytest.mark.parametrize("cls", [ScaledBH, EqualToAll])
def test_a_method_that_changes_between_calls(cls, on):
    method = cls(1.0)
    on(lambda p: fdrx.adjust(p, methods.BH()), P)
    for method.c in (1.0, 0.5):
        got = on(lambda p: fdrx.adjust(p, method), P)
        on.assert_close(got, BH * method.c)


def test_an_estimator_that_changes_between_calls(on):
    estimator, storey = Scaled(1.0), fdrx.estimate_pi0(P, "storey").pi0
    inside = Adaptive(estimator)
    for estimator.c in (1.0, 0.5):
        on.assert_close(on(lambda p: fdrx.qvalue(p, estimator).pi0, P), storey * estimator.c)
        on.assert_close(on(lambda p: fdrx.reject(p, 0.1, inside).pi0, P), storey * estimator.c)


def test_a_function_that_reads_a_changed_global(on):
    method = Custom(lambda p, alpha: p <= limit, batched=True)
    for limit in (0.01, 0.3):
        got = on(lambda p: fdrx.reject(p, 0.05, method).rejected, P)
        np.testing.assert_array_equal(got, limit >= P)


def test_an_override_counts_however_it_is_made():
    def nothing(self, family, alpha):
        return family.p < 0

    class Later(methods.BH): ...

    class Disguised(methods.BH):
        rejects = wraps(methods.Linear.rejects)(nothing)

    assert fdrx.reject(P, method=Later()).n_rejected.all()
    own = Later()
    own.rejects = lambda family, alpha: family.p < 0
    assert not fdrx.reject(P, method=own).n_rejected.any()
    Later.rejects = nothing
    for method in (Later(), Disguised()):
        assert not fdrx.reject(P, method=method).n_rejected.any()


def adjusts_rightly(m):
    p = P[:, : 2 + m % 198]
    return np.allclose(fdrx.adjust(p), stats.false_discovery_control(p, axis=-1))


def test_plans_are_bounded_and_shared_by_threads():
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(adjusts_rightly, range(400)))
    for m in range(2, 400):
        fdrx.reject(np.full(m, 0.5))
    assert batch._planned.cache_info().currsize <= 256


@pytest.mark.filterwarnings("ignore:.*fork.*")
@with_fork
def test_plans_survive_a_fork():
    assert adjusts_rightly(7)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert all(pool.map(adjusts_rightly, [7, 8]))


@pytest.mark.parametrize("library", ["numpy", "jax.numpy"])
def test_a_wrapper_passes_on_what_a_function_needs(library):
    xp, seen = pytest.importorskip(library), set()
    z = np.random.default_rng(0).normal(size=(400, 4000))

    def marked(p, alpha, covariate=None):
        seen.add((threading.get_ident(), type(p), type(alpha)))
        return covariate > 0

    p, covariate = xp.full(z.shape, 0.5), np.arange(4000) % 2
    found = fdrx.reject(p, 0.05, EmpiricalNull(marked), side={"z": z}, covariate=covariate)
    assert set(np.asarray(found.n_rejected)) == {2000}
    assert seen == {(threading.get_ident(), np.ndarray, float)}


def test_a_wrapped_function_in_a_study_on_jax():
    pytest.importorskip("jax")
    method = EmpiricalNull(lambda p, alpha: stats.false_discovery_control(p))
    assert rates(method, backend="jax") == rates(EmpiricalNull("bh"))


def test_a_built_in_object_that_is_forced_to_change_affects_no_other():
    hooked, changed = methods.BY(), methods.Adaptive(0.3)
    object.__setattr__(hooked, "line", lambda family, alpha: Line(family.size))
    np.testing.assert_allclose(fdrx.adjust(P, hooked), BH)
    np.testing.assert_array_equal(fdrx.adjust(P, methods.BY()), fdrx.adjust(P, "by"))
    fdrx.adjust(P, changed)
    object.__setattr__(changed, "pi0", 0.5)
    for method, pi0 in ((changed, 0.5), (Adaptive(0.3), 0.3), (Adaptive(0.5), 0.5)):
        np.testing.assert_allclose(fdrx.adjust(P, method), BH * pi0)
