"""
How large must a calibration set be?
====================================

Each experiment scores 200 new points, of which 20 are outliers, and a calibration set of inliers.
BH on their conformal p-values controls the FDR: Bates, Candès, Lei, Romano and Sesia (2023).
"""

from functools import partial

import numpy as np

import fdrx

is_outlier = np.arange(200) < 20


def scores(n_held, random):
    score = random.normal(200) + random.real(3.0 * is_outlier)
    return None, is_outlier, {"score": score, "held": fdrx.per_family(random.normal(n_held))}


def conformal_bh(p, alpha, score, held):
    above = (held[..., None, :] >= score[..., None]).sum(axis=-1)
    return fdrx.reject((1 + above) / (1 + held.shape[-1]), alpha).rejected


def experiment(n_held):
    return fdrx.models.Sampler(partial(scores, n_held), m=200)


models = fdrx.models.vary(experiment, n_held=[50, 200, 800])
methods = {"conformal BH": fdrx.methods.Custom(conformal_bh, batched=True)}
study = fdrx.simulate(models, methods, alpha=0.1, replicates=1000)
print(study)
fdrx.plot.study(study, "n_held")
