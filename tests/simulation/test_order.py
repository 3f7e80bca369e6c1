"""The warning that a method reads the order of the tests, in a model whose effects come first."""

import numpy as np
import pytest

import fdrx
from fdrx import simulate
from fdrx.methods import Custom
from fdrx.models import AR1, Beta, Binomial, Fisher, Gaussian, Informative, Sampler, TTest, vary
from support.own import OwnStorey, upper_tail
from support.warned import says, told

MODEL = Gaussian(100, 0.8, 3.0)


def lond(p, alpha):
    rejected, found = np.zeros(len(p), bool), 0
    for i, x in enumerate(p):
        rejected[i] = x <= alpha * (found + 1) / ((i + 1) * (i + 2))
        found += rejected[i]
    return rejected


def fixed_sequence(p, alpha):
    return (p > alpha).cumsum(axis=-1) == 0


def filling_gaps(p, alpha):
    found = fdrx.reject(p, alpha).rejected
    return found | (np.roll(found, 1) & np.roll(found, -1))


def by_position(p, alpha):
    return fdrx.reject(p, alpha, weights=np.linspace(2, 0.1, len(p))).rejected


def ten_smallest(p, alpha):
    """It breaks ties by their order."""
    return np.isin(range(len(p)), np.argsort(p, kind="stable")[:10])


def in_halves(p, alpha):
    return cross_fitted(p, 2 * alpha, None)


def cross_fitted(p, alpha, random):
    first = (random.permutation if random else np.arange)(len(p)) < len(p) / 2
    pi0 = np.where(first, *((1 + np.sum(p[x] > 0.5)) / (x.sum() / 2) for x in (~first, first)))
    return fdrx.reject(np.minimum(p * pi0, 1), alpha).rejected


def with_seeded_folds(p, alpha):
    return cross_fitted(p, alpha, np.random.default_rng(0))


def randomised(p, alpha, random):
    return fdrx.reject(p * random.uniform(0.5, 1.0, len(p)), alpha).rejected


def by_ihw(p, alpha, covariate):
    return fdrx.reject(p, alpha, "ihw", covariate=covariate, validate=False).rejected


def knowing_places(p, alpha, model):
    return by_position(p, alpha)


@pytest.mark.parametrize("method", [lond, fixed_sequence, filling_gaps, by_position, in_halves])
@pytest.mark.parametrize("seed", range(3))
def test_a_method_that_reads_the_order(method, seed):
    (said,) = told(simulate, MODEL, ["bh", method], [0.05, 0.1], replicates=20, seed=seed)[1]
    assert f"'{method.__name__}' depend on the order" in said
    assert said.endswith("shuffle=True")


@pytest.mark.parametrize("model", [Beta(100, 0.8), TTest(100, 0.8, 1.5), Binomial(100, 0.8, 0.9)])
def test_a_model_without_shuffle_names_its_own_option(model):
    assert says(told(simulate, model, lond, 0.2, replicates=20)[1], "fixed_count=False")


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_a_batched_method_is_told_once_for_a_grid(backend):
    pytest.importorskip(backend)
    models = vary(Gaussian, m=50, pi0=[1, 0.8, 0.5], effect=3.0)
    said = told(simulate, models, Custom(fixed_sequence, True), replicates=8, backend=backend)[1]
    assert len(said) == 1


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (Gaussian(100, 0.8, 3.0, shuffle=True), lond),
        (Beta(100, 0.8, fixed_count=False), lond),
        (Gaussian(100, 1.0), lond),
        (Sampler(MODEL.sample, 100), lond),
        (MODEL, OwnStorey()),
        (MODEL, upper_tail),
        (MODEL, cross_fitted),
        (MODEL, with_seeded_folds),
        (MODEL, randomised),
        (Informative(200, 0.8, 3.0), by_ihw),
        (Informative(200, 0.8, 3.0), "ihw"),
        (Binomial(100, 0.8, 0.8), ten_smallest),
        (Fisher(100, 0.8), ten_smallest),
        (Gaussian(100, 0.8, 3.0, dependence=AR1(0.5)), knowing_places),
    ],
)
def test_what_is_no_cause(model, method):
    assert not any(told(simulate, model, method, replicates=5, seed=i)[1] for i in range(5))
