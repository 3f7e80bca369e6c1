"""Zeisel, Zuk and Domany (2011): the claims of section 5.1, which has figures but no table."""

import math
from collections.abc import Iterator

from .. import methods, models
from .checks import Check, Runner, at_least, at_most

REPLICATES, ALPHA = 50_000, 0.05
NULL_SHARES = tuple(k / 10 for k in range(2, 11))
METHODS = {
    "STS": "storey",
    "IBHsum": methods.IBHSum("down"),
    "IBHlog": methods.IBHLog("down"),
    "BKY": "gbs",
    "BH95": "bh",
    "oracle": "oracle",
}


def checks(run: Runner) -> Iterator[Check]:
    overshoots = 0
    for pi0 in NULL_SHARES:
        for record in run(models.Gaussian(500, pi0, 3.5, sides=2), METHODS, ALPHA, REPLICATES):
            label = f"Figure 4a, rho 0, pi0 {pi0}, {record['method']}: fdr"
            yield at_most(label, record["fdr"], record["fdr_se"], ALPHA)

        model = models.Gaussian(500, pi0, 3.5, sides=2, dependence=models.Equicorrelated(0.8))
        storey, *improved = run(model, METHODS, ALPHA, REPLICATES)[:3]
        overshoots += storey["fdr"] > 2 * ALPHA
        for record in improved:
            label = f"Figure 4b, rho 0.8, pi0 {pi0}, {record['method']}: fdr against STS's"
            yield at_most(
                label, record["fdr"], math.hypot(record["fdr_se"], storey["fdr_se"]), storey["fdr"]
            )
    label = "Figure 4b, rho 0.8: share of pi0 values where STS is over twice the level"
    yield at_least(label, overshoots / len(NULL_SHARES), 0, 0.5)

    # The step-up IBHsum controls the FDR over the plane of Figures 3a and 3c.
    for effect in (1.0, 3.0, 5.0):
        for pi0 in (0.2, 0.6, 0.95):
            for record in run(
                models.Gaussian(500, pi0, effect, sides=2), "ibh_sum", [ALPHA, 0.2], REPLICATES
            ):
                label = f"Figure 3, rho 0, effect {effect}, pi0 {pi0}, q {record['alpha']}: fdr"
                yield at_most(label, record["fdr"], record["fdr_se"], record["alpha"])
