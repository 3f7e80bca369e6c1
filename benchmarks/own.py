"""A user's batched method in a study, against the same function in the user's own script."""

import warnings
from functools import partial

import numpy as np
from scipy import special

import fdrx

from .measure import best_times, figure, markdown, shrunk

SHAPES = [(1000, 100), (100_000, 100), (10_000, 1000), (1000, 10_000)]


def bonferroni(p, alpha):
    return p <= alpha / p.shape[-1]


def bh(p, alpha):
    ordered, m = np.sort(p, axis=-1), p.shape[-1]
    passing = np.where(ordered <= alpha * np.arange(1, m + 1) / m, ordered, -1)
    return p <= passing.max(axis=-1, keepdims=True)


def lond(p, alpha):
    rejected, level = np.zeros(p.shape, bool), np.ravel(alpha)[0] / p.shape[-1]
    found = np.ones(len(p))
    for j in range(p.shape[-1]):
        rejected[:, j] = p[:, j] <= level * found
        found += rejected[:, j]
    return rejected


METHODS = {"Bonferroni": bonferroni, "BH, by a sort": bh, "LOND, by a loop over the tests": lond}


def script(function, n, m):
    """The FDR and the power."""
    z, effects = np.random.default_rng(0).standard_normal((n, m)), m // 5
    z[:, :effects] += 2
    rejected = function(special.ndtr(-z), 0.05)
    true, found = (np.count_nonzero(x, axis=1) for x in (rejected[:, :effects], rejected))
    return np.mean((found - true) / np.maximum(found, 1)), true.mean() / effects


def _speed(function, n, m):
    method, model = fdrx.methods.Custom(function, batched=True), fdrx.models.Gaussian(m, 0.8)
    ours = partial(fdrx.simulate, model, method, replicates=n)
    with warnings.catch_warnings(action="ignore"):  # LOND reads the order of the tests.
        (record,), (_, power) = ours().records(), script(function, n, m)
        assert abs(power - record["power"]) < 7 * record["power_se"]
        slow, fast = best_times(partial(script, function, n, m), ours, rounds=2)
    return figure(slow / fast)


def section():
    rows = [
        [name, *(_speed(function, max(shrunk(n), 100), m) for n, m in SHAPES)]
        for name, function in METHODS.items()
    ]
    yield markdown(["times as fast as the script", *(f"{n:,} × {m:,}" for n, m in SHAPES)], rows)
