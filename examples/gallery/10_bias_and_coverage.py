"""
Are the estimates conservative, and do the intervals cover?
===========================================================

Storey, Taylor and Siegmund (2004) prove that their estimate of the FDR has a mean of at least the
FDR, for a fixed λ. MacDonald and Liang (2019) show that choosing λ from left to right keeps
control. Their theorems are about estimates that may exceed 1, so we take the cap off.
"""

import warnings

import numpy as np
from matplotlib import pyplot

import fdrx

warnings.simplefilter("ignore", fdrx.MisfitWarning)  # Two of the estimators are here to fail.
names = [
    "storey", "smoother", "bootstrap", "qvalue_bootstrap", "right_boundary", "lowest_slope",
    "quantile", "abh", "dkw", "histogram", "convest", "pounds_cheng", "ibh_sum", "ibh_log",
    "two_stage", "iterative",
]  # fmt: skip
t = 0.01


def up_to_t(p, alpha):
    return p <= t


def pi0_error(rejected, is_effect, p, model):
    return np.stack([fdrx.estimate_pi0(p, x, cap=False).pi0 for x in names], axis=-1) - model.pi0


def fdr_error(rejected, is_effect, p):
    fdp = np.sum(rejected & ~is_effect, axis=-1) / np.maximum(rejected.sum(axis=-1), 1)
    return np.stack([fdrx.estimate_fdr(p, t, x, cap=False) - fdp for x in names], axis=-1)


models = fdrx.models.vary(fdrx.models.Gaussian, m=1000, pi0=[0.8, 1], effect=4, fixed_count=False)
metrics = {"π0": pi0_error, "FDR": fdr_error}
study = fdrx.simulate(models, fdrx.methods.Custom(up_to_t, True), metrics=metrics, replicates=500)

_, axes = pyplot.subplots(1, 2, figsize=(9, 4.5), sharey=True, layout="constrained")
for ax, name in zip(axes, metrics, strict=True):
    for record in study.records():
        errors, label = 2 * record[f"{name}_se"], f"π0 = {record['pi0']:g}"
        ax.errorbar(record[name], names, xerr=errors, fmt=".", label=label)
    ax.axvline(0, color="0.5")
    ax.set(xlabel=f"bias of the estimate of the {name}")
ax.legend()

# %%
# The estimators that choose λ by least error are biased downward. An interval shares the bias of
# its estimator. Here is how often each 95% interval holds the truth, in 200 experiments:

p, is_effect = models[0].draw(seed=1, replicate=range(200))
fdp = np.sum((p <= t) & ~is_effect, axis=-1) / np.sum(p <= t, axis=-1)
options = {"n_resamples": 200, "paired": False, "seed": 0}
intervals = {f"π0 by {x}": (fdrx.bootstrap(p, x, **options), 0.8) for x in names[:5]}
intervals["FDR"] = fdrx.bootstrap(p, lambda p: fdrx.estimate_fdr(p, t), **options), fdp.mean()
intervals["FDP"] = fdrx.fdp_interval(p, t), fdp
for name, (interval, truth) in intervals.items():
    print(f"{name:24}{np.mean((interval.low <= truth) & (truth <= interval.high)):.2f}")

# %%
# For one experiment, a band holds the whole curve of the FDR against the threshold.

grid = np.linspace(0.002, 0.05, 25)
curve = fdrx.bootstrap(p[0], lambda p: fdrx.estimate_fdr(p[..., None, :], grid), seed=0)
fdrx.plot.curve(curve, grid).set(xlabel="threshold", ylabel="estimated FDR")
