"""
Which features of my data matrix differ?
========================================

Twelve controls and twelve treated samples have 2,000 features each. Relabelling the samples gives
p-values that assume no distribution, and a threshold for the family-wise error.
"""

import numpy as np
from matplotlib import pyplot

import fdrx

treated = np.arange(24) >= 12
noise = fdrx.models.Gaussian(2000, pi0=1, dependence=fdrx.models.AR1(0.5))
data = noise.draw_side("z", seed=1, replicate=range(24))
data[treated, :150] += 1.8

result = fdrx.permutation_test(data, treated, n_resamples=1999, seed=0)
at_fdr = fdrx.qvalue(result.p_pooled).qvalue <= 0.05
print(f"{at_fdr.sum()} discoveries at an FDR of 5%, {np.sum(result.p_max_t <= 0.05)} at that FWER")

_, ax = pyplot.subplots(figsize=(8, 3.5), layout="constrained")
ax.plot(np.flatnonzero(~at_fdr), result.statistic[~at_fdr], ".", color="0.7", markersize=3)
ax.plot(np.flatnonzero(at_fdr), result.statistic[at_fdr], ".", label="q ≤ 0.05")
ax.axhline(np.quantile(result.null_max, 0.95), color="C1", label="maxT threshold")
ax.set(xlabel="feature", ylabel="Welch's t")
ax.legend()
