"""A paper's simulation section: a new method against three others, over π0 × effect × ρ."""

import fdrx
from fdrx.models import Equicorrelated, Gaussian, vary


def mine(p, alpha):
    """BH, at a level raised by a cautious estimate of π0."""
    pi0 = (1 + 2 * p.mean(axis=-1).clip(max=0.5)) / 2
    return fdrx.reject(p, alpha / pi0).rejected


def model(pi0, effect, rho):
    return Gaussian(500, pi0, effect, dependence=Equicorrelated(rho))


models = vary(model, pi0=[0.5, 0.6, 0.7, 0.8, 0.9], effect=[2, 3], rho=[0, 0.3, 0.6])
methods = [fdrx.methods.Custom(mine, batched=True), "bh", "storey", "bky"]
study = fdrx.simulate(models, methods, replicates=2000, baseline="bh")

print(study)
table = study.to_pandas().set_index(["pi0", "effect", "rho", "method"])
table.to_csv("rates.csv")
table[["power_diff", "power_diff_se", "fdr_diff", "fdr_diff_se"]].to_csv("paired.csv")
fdrx.plot.study(study, "pi0", ["fdr", "power_diff"], row="effect", col="rho").savefig("study.png")
