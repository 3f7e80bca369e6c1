"""The tools of `Family`, used as a user's hook would, against NumPy on one row at a time."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import methods
from support.data import mixture

pytestmark = pytest.mark.filterwarnings("ignore::fdrx.MisfitWarning")

P = mixture((3, 30), effect=3.5).clip(1e-9).astype(np.float32).astype(float)
P[1, ::3] = np.nan
PRESENT = [row[~np.isnan(row)] for row in P]


def asking(question):
    """A function of p that returns `question(family)`, a number for each family or each test."""

    class Ask(methods.Procedure):
        def rejects(self, family, alpha):
            return family.p < 0

        def adjusted(self, family, alpha):
            return family.real(question(family)) + 0 * family.p

    return lambda p: fdrx.adjust(p, Ask())


def first_column(values):
    return np.nanmax(values, axis=-1)


def test_remaining_and_running_max(on):
    def question(family):
        return family.running_max(-family.real(family.remaining) * family.sorted)

    found = on(asking(question), P[[0, 2]])
    wanted = np.maximum.accumulate(-np.arange(30, 0, -1) * np.sort(P[[0, 2]]), axis=-1)
    on.assert_close(found, wanted)


def test_search(on):
    ranks = on(asking(lambda family: family.search(family.sorted, family.p)), P)
    np.testing.assert_array_equal(ranks, stats.rankdata(P, "max", axis=-1, nan_policy="omit"))
    cells = on(asking(lambda family: family.search(family.real([0.125, 0.5]), family.p)), P)
    np.testing.assert_array_equal(cells, np.digitize(P, [0.125, 0.5]) + 0 * P)


@pytest.mark.parametrize("limit", [0.002, 0.25, 0.999999])
def test_first_where(on, limit):
    def first(family):
        return family.first_where(lambda part: part.sorted > limit, guess=0.01)

    ranks = first_column(on(asking(lambda family: first(family)[0]), P))
    wanted = [(row <= limit).sum() + 1 if row.max() > limit else 0 for row in PRESENT]
    np.testing.assert_array_equal(ranks, wanted)


@pytest.mark.parametrize("limit", [0.002, 0.25, 1.0])
def test_first_where_is_right_whatever_the_guess(limit):
    p = np.random.default_rng(0).uniform(size=(2, 5000))
    found = asking(lambda f: f.first_where(lambda part: part.sorted > limit, guess=0.01)[1])(p)
    wanted = [row[row > limit].min() if limit < 1 else np.nan for row in p]
    np.testing.assert_array_equal(found[:, 0], wanted)


def test_loop(on):
    def question(family):
        def step(i, state):
            return state[0] * family.p + family.real(i), state[1]

        return family.loop(step, (family.p, family.m), 3)[0]

    on.assert_close(on(asking(question), P), P**4 + P + 2)


def test_bootstrap_has_the_variance_of_a_count():
    def question(family):
        count = family.count(0.25)
        return family.bootstrap(lambda resample: (resample.count(0.25) - count) ** 2, 2000, seed=1)

    wanted = [len(row) * np.var(row <= 0.25) for row in PRESENT]
    np.testing.assert_allclose(first_column(asking(question)(P)), wanted, rtol=0.1)


@dataclass(frozen=True)
class Changed(methods.Procedure):
    change: object
    honours = ("log",)

    def rejects(self, family, alpha):
        return methods.BH().rejects(family.cached(self.change), alpha)

    def adjusted(self, family, alpha):
        return methods.BH().adjusted(family.cached(self.change), alpha)


@pytest.mark.parametrize(
    ("change", "wanted"),
    [
        (lambda f: f.with_p(f.xp.where(f.p > 0.5, 1.0, f.p / 2)), np.where(P > 0.5, 1, P / 2)),
        (lambda f: f.with_p(f.xp.ones_like(f.p) / 4), 0.25 + 0 * P),
        (
            lambda f: f.weighted(2 * f.real(f.p <= 0.5), normalize=False),
            np.where(P > 0.5, 1, P / 2),
        ),
    ],
)
def test_other_p_values(on, change, wanted):
    method, wanted = Changed(change), fdrx.adjust(wanted)
    on.assert_close(on(lambda p: fdrx.adjust(p, method), P), wanted)
    logs = on(lambda p: fdrx.adjust(p, method, log=True), np.log(P))
    on.assert_close(np.exp(logs), wanted)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.with_p(f.p + 1), "outside"),
        (lambda f: f.with_p(f.p * np.nan), "NaN"),
        (lambda f: f.weighted(-f.p, normalize=False), "weight that is negative"),
    ],
)
def test_invalid_p_values_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        fdrx.reject(P, method=Changed(change))
    with pytest.raises(ValueError, match=message):
        fdrx.simulate(fdrx.models.Gaussian(10, pi0=1), Changed(change), replicates=4)


def test_cached_work_is_done_once_for_each_setting():
    calls = []

    def scaled(family, factor):
        calls.append(factor)
        return family.p * factor

    found = asking(lambda f: f.cached(scaled, 2) + f.cached(scaled, 3) + f.cached(scaled, 2))(P)
    np.testing.assert_allclose(found, 7 * P)
    assert calls == [2, 3]


def test_a_change_in_place_does_not_reach_cached_work():
    def halved(family):
        return family.with_p(family.p / 2)

    def question(family):
        family.p[...] = 0
        family.cached(halved).p[...] = 0
        return family.cached(halved).p

    np.testing.assert_array_equal(asking(question)(P)[0], P[0] / 2)
