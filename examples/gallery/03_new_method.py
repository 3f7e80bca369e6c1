"""
Does my new method hold, and is it worth it?
============================================

Here is an idea: estimate the number of nulls as twice the number of p-values above ½, with nothing
added for safety. It takes three lines, and then runs on every backend.
"""

from dataclasses import dataclass

import fdrx
from fdrx.methods import Guarantee, Line, Linear


@dataclass(frozen=True)
class Bold(Linear):
    guarantee = Guarantee("FDR", "independent", "unproved", "this example")

    def line(self, family, alpha):
        return Line(m0=2 * (family.m - family.count(0.5)))


# %%
# The audit finds that it breaks its promise when tests are few, and gives a counterexample.

report = fdrx.audit(Bold())
print(report.broken, report.counterexample)
fdrx.plot.audit(report)

# %%
# Storey's procedure adds 1 to the count. A figure for the paper shows how little that costs.

models = fdrx.models.vary(fdrx.models.Gaussian, m=[10, 100], pi0=[0.2, 0.4, 0.6, 0.8], effect=2.5)
study = fdrx.simulate(models, {"bold": Bold(), "storey": "storey", "bh": "bh"})
fdrx.plot.study(study, "pi0", col="m")
