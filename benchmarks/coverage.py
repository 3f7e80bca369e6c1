"""How often each interval holds what it is about, on independent tests and on real genes."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import fdrx

from .measure import markdown, shrunk

TRIALS, RESAMPLES, PI0, T = 1000, 999, 0.8, 0.01
THRESHOLDS, LAMBDAS = np.array([0.002, 0.005, T, 0.02, 0.05]), [0.3, 0.4, 0.5, 0.6, 0.7]
IS_SECOND = np.arange(38) >= 27
BOUNDS = "`permutation_bounds`"


def golub_residuals():
    """Each gene less its class's mean, in units of its standard deviation."""
    path = Path(os.environ["FDRX_TEST_DATA"]) / "golub.csv.gz"
    table = np.loadtxt(path, str, delimiter=",", skiprows=1)
    x = table[table[:, 0] != "class", 1:].astype(float).T
    x -= np.where(IS_SECOND[:, None], x[IS_SECOND].mean(axis=0), x[~IS_SECOND].mean(axis=0))
    return x / x.std(axis=0, ddof=2)


def experiments(noise, effect, rng):
    """The bounds of each trial, with its p-values, and which genes have an effect."""
    results, truths = [], []
    for _ in range(shrunk(TRIALS)):
        x = rng.permutation(noise())
        truths.append(rng.permutation(x.shape[1]) >= round(PI0 * x.shape[1]))
        x += effect * np.outer(IS_SECOND, truths[-1])
        results.append(fdrx.permutation_bounds(x, IS_SECOND, T, n_resamples=RESAMPLES, seed=rng))
    return fdrx.PermutationBounds(*map(np.array, zip(*results, strict=True))), np.array(truths)


def covers(low, truth, high=np.inf):
    inside = (low <= truth) & (truth <= high)
    return np.mean(inside.reshape(len(inside), -1).all(axis=1))


def resampled(p, statistic, rng, **options):
    """Each trial has a seed of its own."""
    return [fdrx.bootstrap(x, statistic, n_resamples=RESAMPLES, seed=rng, **options) for x in p]


def rows(noise):
    """Each interval's name, its coverage, and what to use if that is too low."""
    rng = np.random.default_rng(0)
    found, is_effect = experiments(noise, 2.0, rng)
    p, under = found.p, found.p[:, None, :] <= THRESHOLDS[:, None]
    fdps = np.sum(under & ~is_effect[:, None, :], axis=-1) / under.sum(axis=-1)
    fdp = fdps[:, THRESHOLDS == T][:, 0]
    yield f"{BOUNDS}: the bound on the FDP", covers(0, fdp, found.fdp), ""
    yield f"{BOUNDS}: π0", covers(found.pi0_low, PI0, found.pi0_high), ""
    weak, _ = experiments(noise, 0.5, rng)
    yield "the same, with effects of 0.5", covers(weak.pi0_low, PI0, weak.pi0_high), "its upper end"
    yield "its upper end, with effects of 0.5", covers(PI0, weak.pi0_high), ""

    interval = fdrx.fdp_interval(p, T)
    yield "`fdp_interval`", covers(interval.low, fdp, interval.high), BOUNDS
    for anything, name in ((False, ""), (True, ", for any dependence")):
        bound = fdrx.true_discoveries(p, p <= T, any_dependence=anything).fdp
        yield f"`true_discoveries` among p ≤ t{name}", covers(0, fdp, bound), BOUNDS
    yield "`dkw`, as an upper bound on π0", covers(PI0, fdrx.estimate_pi0(p, "dkw").pi0), BOUNDS

    def interval_of(statistic, truth, ends=("low", "high"), **options):
        results = resampled(p, statistic, rng, **options)
        low, high = (np.array([getattr(x, end) for x in results]) for end in ends)
        return covers(low, truth, high)

    for name in ("storey", "smoother", "right_boundary", "bootstrap", "qvalue_bootstrap"):
        instead = f"{BOUNDS}; if independent, `storey`" if "bootstrap" in name else BOUNDS
        yield f"`bootstrap` of `{name}`", interval_of(name, PI0), instead
    yield "`bootstrap` of `storey`, in blocks of 50", interval_of("storey", PI0, block=50), BOUNDS
    fdr, band = partial(fdrx.estimate_fdr, t=T), ("band_low", "band_high")
    yield "`bootstrap` of FDR(t)", interval_of(fdr, fdp.mean()), BOUNDS
    curve = interval_of(lambda x: fdrx.estimate_fdr(x[:, None], THRESHOLDS), fdps.mean(0), band)
    yield "its band for FDR(t), at five t from 0.002 to 0.05", curve, f"{BOUNDS}, at one t"
    curve = interval_of(lambda x: fdrx.pi0_curve(x, LAMBDAS).pi0, PI0, band)
    yield "its band for π̂0(λ), at five λ from 0.3 to 0.7", curve, BOUNDS
    pairs = resampled(np.stack([p, np.roll(p, 1, axis=0)], axis=1), "storey", rng, paired=False)
    ends = np.quantile([np.subtract(*x.distribution) for x in pairs], [0.025, 0.975], axis=-1)
    yield (
        "the difference of two π0, with `paired=False`",
        covers(ends[0], 0, ends[1]),
        f"{BOUNDS} on each",
    )


def of_a_known_model():
    model = fdrx.models.Gaussian(3051, PI0, 3.0, fixed_count=False)
    p, is_effect = model.draw(0, range(shrunk(TRIALS)))
    fdp = np.sum((p <= T) & ~is_effect, axis=-1) / np.sum(p <= T, axis=-1)
    interval = fdrx.theory.fdp_interval(model, T)
    return covers(interval.low, fdp, interval.high)


def section():
    genes, rng = golub_residuals(), np.random.default_rng(1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        independent, real = list(rows(lambda: rng.normal(size=genes.shape))), list(rows(genes.copy))
    table = [
        [
            name,
            *(f"{x:.3f}" if x >= 0.93 else f"**{x:.3f}**" for x in (a, b)),
            instead * bool(min(a, b) < 0.93),
        ]
        for (name, a, instead), (_, b, _) in zip(independent, real, strict=True)
    ]
    table.append(
        [
            "`theory.fdp_interval`, for z-tests with effects of 3",
            f"{of_a_known_model():.3f}",
            "needs a model",
            "",
        ]
    )
    yield markdown(["95% interval", "independent", "Golub", "where it is bold, use"], table)
