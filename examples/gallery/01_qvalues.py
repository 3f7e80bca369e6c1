"""
Which rows of my results table are discoveries?
===============================================

A table has a p-value for each of 5,000 genes. We add q-values, and check that the p-values look as
the estimate assumes: flat, apart from a peak near 0.
"""

import pandas as pd
from matplotlib import pyplot

import fdrx

p, is_effect = fdrx.models.TTest(5000, pi0=0.85, effect=1.2, n=12).draw(seed=1)
table = pd.DataFrame({"p": p}, index=[f"gene{i}" for i in range(5000)])
result = fdrx.qvalue(table["p"])
table["q"] = result.qvalue

found = table["q"] <= 0.05
print(f"pi0 = {result.pi0:.2f}; {found.sum()} discoveries, {(found & ~is_effect).sum()} false")

_, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
fdrx.plot.histogram(table["p"], ax=left)
fdrx.plot.discoveries(table["p"], ["qvalue", "bh", "holm"], ax=right)
