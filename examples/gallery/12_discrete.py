"""
How much does BH lose on sparse counts?
=======================================

Fisher's test of a few events can take only a few p-values, and most tests could never be rejected.
The discrete procedures spend nothing on those. The gain shrinks as the groups grow.
"""

import fdrx
from fdrx.methods import DiscreteBH

models = fdrx.models.vary(
    fdrx.models.Fisher, m=300, pi0=0.9, effect=0.3, null=0.03, n=[15, 20, 30, 40, 60]
)
methods = {
    "BH": "bh",
    "step-up": DiscreteBH("up"),
    "step-down": DiscreteBH("down"),
    "adaptive step-up": DiscreteBH("up", adaptive=True),
}
fdrx.plot.study(fdrx.simulate(models, methods, replicates=300), "n")
