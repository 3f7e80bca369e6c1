"""MacDonald and Liang (2019): theorems 4 to 6. The paper has no simulation, so this is ours."""

from collections.abc import Iterator
from itertools import product

from .. import models
from .checks import Check, Runner, at_most

REPLICATES, ALPHA = 20_000, 0.05
THEOREMS = {"Theorem 4": "right_boundary", "Theorem 5": "lowest_slope", "Theorem 6": "quantile"}


def checks(run: Runner) -> Iterator[Check]:
    for m, pi0, effect in product((2, 5, 20, 100, 1000), (0.2, 0.5, 0.9, 1.0), (1.0, 4.0)):
        if pi0 == 1 and effect > 1:
            continue
        for record in run(
            models.Gaussian(m, pi0, effect, fixed_count=False), THEOREMS, ALPHA, REPLICATES
        ):
            label = f"{record['method']}, m {m}, pi0 {pi0}, effect {effect}: fdr"
            yield at_most(label, record["fdr"], record["fdr_se"], ALPHA)
