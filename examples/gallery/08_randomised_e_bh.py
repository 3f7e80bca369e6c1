"""
What does e-BH gain from one random number?
===========================================

Dividing all the e-values by one uniform keeps e-BH's control under any dependence, and never loses
a discovery: Xu and Ramdas (2023). The e-values are likelihood ratios, at the model's true effect.
"""

import fdrx
from fdrx.methods import Custom


def e_values(z, model):
    return z.__array_namespace__().exp(model.effect * z - model.effect**2 / 2)


def plain(p, alpha, z, model):
    return fdrx.e_bh(e_values(z, model), alpha).rejected


def randomised(p, alpha, z, model, random):
    return fdrx.e_bh(e_values(z, model) / random.uniform(1), alpha).rejected


models = fdrx.models.vary(fdrx.models.Gaussian, m=100, pi0=0.8, effect=[2, 3, 4], shuffle=True)
methods = {"e-BH": Custom(plain, batched=True), "randomised": Custom(randomised, batched=True)}
study = fdrx.simulate(models, methods, alpha=0.1, replicates=2000, baseline="e-BH")
print(study)
fdrx.plot.study(study, "effect", ["fdr", "power", "power_diff"])
