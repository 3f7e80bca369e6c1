"""
What is a known covariance worth?
=================================

The tests share a factor, which the method reads from their covariance matrix and takes out, after
Fan, Han and Gu (2012). A metric gives the chance of finding each of 20 effects of growing size.
"""

import numpy as np
from matplotlib import pyplot

import fdrx

means = np.r_[np.linspace(1, 4, 20), np.zeros(280)]
covariance = 0.5 + 0.5 * np.eye(300)
noise = fdrx.models.Covariance(covariance)


def correlated(random):
    z = noise.normal(random, 300) + random.real(means)
    return random.normal_cdf(-z), means > 0, {"z": z, "covariance": fdrx.shared(covariance)}


def without_factor(p, alpha, z, covariance, random):
    xp = random.xp
    values, vectors = xp.linalg.eigh(covariance)
    loading = vectors[:, -1] * xp.sqrt(values[-1])
    rest = z - loading * xp.median(z / loading, axis=-1, keepdims=True)
    return fdrx.reject(random.normal_cdf(-rest / xp.sqrt(1 - loading**2)), alpha).rejected


models = {"one factor": fdrx.models.Sampler(correlated, m=300)}
methods = {"BH": "bh", "adjusted": fdrx.methods.Custom(without_factor, batched=True)}
metrics = {"found": lambda rejected, is_effect: rejected[:, :20]}
print(study := fdrx.simulate(models, methods, alpha=0.1, replicates=2000, metrics=metrics))
for record in study.records():
    pyplot.errorbar(means[:20], record["found"], 2 * record["found_se"], label=record["method"])
pyplot.gca().set(xlabel="effect", ylabel="chance of rejection")
pyplot.legend()
