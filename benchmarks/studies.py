"""Simulations and the bootstrap, against the vectorised scripts that a user would write."""

from functools import partial

import numpy as np
from scipy import special, stats

import fdrx
from fdrx.papers import storey2004

from .measure import best_times, figure, in_new_process, markdown, pvalues, scipy_bh, shrunk


def script(m, replicates, levels, block=None):
    """FDR and power. It runs SciPy's BH once, and rescales it for each method and level."""
    z, effects = np.random.default_rng(0).standard_normal((replicates, m)), m // 5
    if block is not None:
        z = (z.reshape(-1, len(block)) @ np.linalg.cholesky(block).T).reshape(z.shape)
    z[:, :effects] += 2
    p = special.ndtr(-z)
    adjusted, rates = scipy_bh(p), []
    for pi0 in (
        [1]
        if block is None
        else [1, np.minimum(1, 2 * np.mean(p > 0.5, axis=1, keepdims=True)), 0.8]
    ):
        for alpha in levels:
            rejected = adjusted <= alpha / pi0
            true, found = (np.count_nonzero(x, axis=1) for x in (rejected[:, :effects], rejected))
            rates.append((np.mean((found - true) / np.maximum(found, 1)), true.mean() / effects))
    return rates


def studies():
    n, rows = max(shrunk(2000), 200), []
    cases = {
        "independent, m = 10,000, π0 = 0.8, BH": (
            fdrx.models.Gaussian(10_000, 0.8),
            "bh",
            [0.05],
            None,
        ),
        "Storey et al. Table 2": (
            storey2004.MODEL,
            ["bh", storey2004.OWN["PP"], "oracle"],
            storey2004.LEVELS,
            storey2004.BLOCK,
        ),
    }
    for name, (model, methods, levels, block) in cases.items():
        theirs = partial(script, model.m, n, levels, block)
        ours = partial(fdrx.simulate, model, methods, levels, replicates=n)
        _assert_agree(theirs(), ours())
        slow, fast = best_times(theirs, ours)
        rows.append([name, figure(slow / fast), f"{fast:.2f}"])
    yield markdown(["2,000 replicates", "times as fast as the script", "seconds"], rows)

    rows = []
    for n in (10_000, 100_000):
        code = (
            "import fdrx; fdrx.simulate(fdrx.models.Gaussian(10_000, 0.8), ['bh', 'storey'], "
            f"replicates={shrunk(n)})"
        )
        rows.append([f"{n:,}", figure(in_new_process(code)[1])])
    yield markdown(["replicates at m = 10,000", "peak memory of the process, MB"], rows)


def small_studies():
    rows = []
    for m in (20, 100, 1000):
        n = shrunk(10**7) // m
        theirs = partial(script, m, n, [0.05])
        ours = partial(fdrx.simulate, fdrx.models.Gaussian(m, 0.8), "bh", replicates=n)
        _assert_agree(theirs(), ours())
        slow, fast = best_times(theirs, ours, rounds=5)
        rows.append([f"{m:,}", f"{n:,}", figure(slow / fast)])
    yield markdown(["m", "replicates of BH, π0 = 0.8", "times as fast as the script"], rows)


def _assert_agree(rates, study):
    for (fdr, power), record in zip(rates, study.records(), strict=True):
        assert abs(fdr - record["fdr"]) < 7 * record["fdr_se"]
        assert abs(power - record["power"]) < 7 * record["power_se"]


def models():
    kinds, gaussian = fdrx.models, partial(fdrx.models.Gaussian, 10_000, 0.8)
    others = {
        "`AR1(0.5)`": gaussian(dependence=kinds.AR1(0.5)),
        "`Equicorrelated(0.5)`": gaussian(dependence=kinds.Equicorrelated(0.5)),
        "`shuffle=True`": gaussian(shuffle=True),
        "`fixed_count=False`": gaussian(fixed_count=False),
        "`Beta(a=0.5, b=4)`": kinds.Beta(10_000, 0.8, 0.5, 4),
        **{
            f"`{x}`": getattr(kinds, x)(10_000, 0.8)
            for x in ("Cauchy", "TTest", "Binomial", "Fisher")
        },
    }
    study = partial(fdrx.simulate, methods="bh", replicates=shrunk(2000))
    plain, *times = best_times(*(partial(study, x) for x in (gaussian(), *others.values())))
    rows = [[name, figure(t / plain)] for name, t in zip(others, times, strict=True)]
    yield markdown(["BH, m = 10,000", "time over the independent Gaussian model's"], rows)


def bootstrap():
    def storey(p, axis):
        return (np.count_nonzero(p > 0.5, axis=axis) + 1) / (0.5 * p.shape[axis])

    rows = []
    for shape in ((1, 10_000), (20, 3000)):
        p = pvalues(*shape)
        theirs = partial(
            stats.bootstrap,
            (p,),
            storey,
            n_resamples=1000,
            vectorized=True,
            axis=-1,
            method="percentile",
            rng=0,
        )
        ours = partial(fdrx.bootstrap, p, "storey", n_resamples=1000, seed=0)
        np.testing.assert_allclose(ours().standard_error, theirs().standard_error, rtol=0.25)
        written = partial(fdrx.bootstrap, p, lambda x: fdrx.estimate_pi0(x).pi0, seed=0)
        slow, fast, general = best_times(theirs, ours, written, rounds=5)
        rows.append([f"{shape[0]} × {shape[1]:,}", figure(slow / fast), f"{slow / general:.1f}"])
    yield markdown(
        [
            "standard error of π̂0, 1,000 resamples",
            "times as fast as `scipy.stats.bootstrap`",
            "with the statistic as a function",
        ],
        rows,
    )
    yield _bootstrap_with_weights()


def _bootstrap_with_weights():
    model, n = fdrx.models.Informative(10_000, 0.9), max(shrunk(1000), 100)
    p, w = model.draw().p, model.draw_side("covariate")

    def script():
        rng, found = np.random.default_rng(0), []
        for _ in range(n // 100):
            drawn = rng.integers(0, len(p), (100, len(p)))
            weights = w[drawn]
            weighted = np.minimum(p[drawn] * weights.mean(axis=1, keepdims=True) / weights, 1)
            found.append(np.sum(scipy_bh(weighted) <= 0.05, axis=1))
        return np.std(found)

    def discoveries(p, w):
        return fdrx.reject(p, weights=w).n_rejected

    ours = partial(fdrx.bootstrap, p, discoveries, side={"w": w}, n_resamples=n, seed=0)
    np.testing.assert_allclose(ours().standard_error, script(), rtol=5 / np.sqrt(n))
    slow, *fast = best_times(script, ours, partial(ours, paired=True), rounds=5)
    return markdown(
        ["weighted BH's discoveries, 1,000 resamples", "times as fast as the script", "paired"],
        [["1 × 10,000, with side data", *(figure(slow / x) for x in fast)]],
    )
