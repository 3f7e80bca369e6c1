"""Calls of extreme shapes, whose time or memory could grow faster than their work."""

from functools import partial

import numpy as np
from scipy import stats

import fdrx
from fdrx.models import Gaussian, TTest, Uniform

from .measure import best_times, extra_memory, figure, markdown, pvalues, scipy_bh, shrunk


def _ratio(first, second):
    return figure(np.divide(*best_times(first, second, rounds=1)))


def _megabytes(function):
    return figure(extra_memory(function) / 1e6)


def _sample_size():
    m = shrunk(10**6)
    size = partial(fdrx.sample_size, lambda n: TTest(m, 1 - 60 / m, 1.0, n))
    return _ratio(size, partial(scipy_bh, pvalues(1000, 10_000)))


def _many_models():
    grid = [Gaussian(10, 0.8, effect) for effect in np.linspace(1, 2, 10 * shrunk(200))]
    return _ratio(*(partial(fdrx.simulate, x, "bh", replicates=10) for x in (grid, grid[::10])))


def _many_samples(rng):
    data = rng.normal(size=(2, shrunk(150_000)))
    theirs = partial(
        stats.permutation_test, data, lambda x, y, axis: x.mean(axis) - y.mean(axis),
        n_resamples=99, batch=10, rng=0,
    )  # fmt: skip
    labels = np.repeat([0, 1], data.shape[1])
    ours = partial(fdrx.permutation_test, data.reshape(-1, 1), labels, n_resamples=99, seed=0)
    return _ratio(theirs, ours)


def _many_groups(rng):
    data = np.where(rng.random((1000, 50)) < 0.1, np.nan, rng.normal(size=(1000, 50)))
    test = partial(fdrx.permutation_test, data, statistic="f", n_resamples=999, seed=0)
    return _ratio(*(partial(test, np.arange(1000) % groups) for groups in (100, 10)))


def section():
    rng, points = np.random.default_rng(0), np.linspace(0, 1, shrunk(300_000))
    theory = partial(fdrx.theory.qvalue, Gaussian(100, 0.8, Uniform(1, 3)), points)
    local = partial(fdrx.local_fdr, rng.random((shrunk(30_000), 3)), 1.0)
    rows = {
        "`sample_size`, a million tests and 60 effects: time over SciPy's on 1,000 × 10,000": (
            _sample_size()
        ),
        "a study of 2,000 small models: time over that of 200": _many_models(),
        "`permutation_test` of 300,000 samples × 1: times as fast as SciPy's": _many_samples(rng),
        "its F on 1,000 × 50 with 10% missing: time for 100 groups over 10": _many_groups(rng),
        "`theory.qvalue` at 300,000 points, with `Uniform` effects: extra MB": _megabytes(theory),
        "`local_fdr` of 30,000 families of 3: extra MB": _megabytes(local),
    }
    yield markdown(["", ""], rows.items())
