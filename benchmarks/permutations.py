"""Permutation tests, against SciPy and against a script of matrix products."""

from functools import partial

import numpy as np
from scipy import stats

import fdrx

from .measure import best_times, extra_memory, figure, markdown, shrunk


def welch(x, y, axis):
    errors = (z.var(axis=axis, ddof=1) / z.shape[axis] for z in (x, y))
    return np.abs(y.mean(axis=axis) - x.mean(axis=axis)) / np.sqrt(sum(errors))


def max_t_script(data, labels, n, chunk=40):
    rng, n1, n0 = np.random.default_rng(0), labels.sum(), (~labels).sum()
    z = (data - data.mean(axis=0)) / (data.std(axis=0) * np.sqrt(len(data)))

    def statistics(marks, z, squares):
        s, q = marks @ z, marks @ squares
        error = (q - s * s / n1) / (n1 * (n1 - 1)) + (1 - q - s * s / n0) / (n0 * (n0 - 1))
        return np.abs(s) * (1 / n1 + 1 / n0) / np.sqrt(error)

    order = np.argsort(observed := statistics(labels * 1.0, z, z * z))
    z, limits, counts = z[:, order], observed[order] - 1e-9, 1
    squares = z * z
    for _ in range(n // chunk):
        marks = rng.permuted(np.tile(labels * 1.0, (chunk, 1)), axis=1)
        highest = np.maximum.accumulate(statistics(marks, z, squares), axis=1)
        counts = counts + (highest >= limits).sum(axis=0)
    return (np.maximum.accumulate(counts[::-1])[::-1] / (n + 1))[np.argsort(order)]


class PooledT(fdrx.Statistic):
    """A user's twin of "t"."""

    compares = "two groups"
    separable = True

    def prepare(self, design, data):
        centred = data - data.mean(axis=-2, keepdims=True)
        return centred / np.linalg.norm(centred, axis=-2, keepdims=True)

    def scorer(self, design, move):
        weights = move(design.effects[:, 0])
        return lambda z: weights @ z


def section():
    rng = np.random.default_rng(0)
    labels = np.arange(38) >= 27
    n = max(shrunk(10_000), 400)
    data, wide = (
        rng.normal(size=(38, m)) + np.outer(labels, np.arange(m) < 300) for m in (3051, 30_510)
    )
    ours = partial(fdrx.permutation_test, labels=labels, n_resamples=n, seed=0)
    script = partial(max_t_script, data, labels, n)
    theirs = partial(
        stats.permutation_test, (data[~labels], data[labels]), welch, vectorized=True,
        n_resamples=n, batch=100, alternative="greater", rng=0,
    )  # fmt: skip
    np.testing.assert_allclose(ours(data).p_max_t, script(), atol=3.5 / np.sqrt(n))
    np.testing.assert_allclose(ours(data).p, theirs().pvalue, atol=3.5 / np.sqrt(n))
    (scipy,) = best_times(theirs, rounds=1)
    scripted, fast, wider = best_times(script, partial(ours, data), partial(ours, wide))
    bounds = partial(fdrx.permutation_bounds, data, labels, n_resamples=n, seed=0)
    built_in, twin = (partial(ours, data, statistic=x) for x in ("t", PooledT()))
    np.testing.assert_array_equal(built_in().p_max_t, twin().p_max_t)
    bounded, pooled, own = best_times(bounds, built_in, twin, rounds=5)
    large = rng.normal(size=(100, shrunk(500_000)))
    memory = extra_memory(lambda: ours(large, labels=np.arange(100) % 2, n_resamples=500)[:4])
    rows = [
        ["times as fast as `scipy.stats.permutation_test`", figure(scipy / fast)],
        ["times as fast as the script, which gives maxT alone", figure(scripted / fast)],
        ["seconds", f"{fast:.2f}"],
        ["time at ten times the features, over ten times the time", f"{wider / fast / 10:.2f}"],
        ["extra memory over the input, 100 × 500,000", figure(memory / large.nbytes)],
        ["time of `permutation_bounds` over this, both by pooled t", f"{bounded / pooled:.2f}"],
        ["time of a user's `Statistic` over that of its built-in twin", f"{own / pooled:.2f}"],
    ]
    yield markdown(["Welch's t, 38 samples × 3,051 features, 10,000 permutations", ""], rows)
