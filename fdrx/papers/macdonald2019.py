"""MacDonald and Liang (2019): theorems 4 to 6. The paper has no simulation, so this is ours."""

from itertools import product
from typing import Any

from .. import models, theory
from .checks import Panel, Results, Runner, at_most, between, rate_of

REPLICATES, ALPHA = 20_000, 0.05
OWN: dict[str, Any] = {
    "Theorem 4": "right_boundary",
    "Theorem 5": "lowest_slope",
    "Theorem 6": "quantile",
}


def results(run: Runner) -> Results:
    yield from _gain(run)
    for m, pi0, effect in product((2, 5, 20, 100, 1000), (0.2, 0.5, 0.9, 1.0), (1.0, 4.0)):
        if pi0 == 1 and effect > 1:
            continue
        model = models.Gaussian(m, pi0, effect, fixed_count=False)
        for record in run(model, OWN, ALPHA, REPLICATES):
            label = f"{record['method']}, m {m}, pi0 {pi0}, effect {effect}: fdr"
            yield at_most(label, *rate_of(record, "fdr"), ALPHA)


def _gain(run: Runner) -> Results:
    """With strong effects π0 is easy to estimate, so they should gain what the oracle does."""
    grid = models.vary(models.Gaussian, m=1000, pi0=[0.5, 0.6, 0.7, 0.8, 0.9], effect=3.5)
    records = run(grid, {"BH": "bh", **OWN, "oracle": "oracle"}, ALPHA, REPLICATES, baseline="BH")
    for model, start in zip(grid, range(0, len(records), len(OWN) + 2), strict=True):
        gain = theory.limit(model, ALPHA, "oracle").power - theory.limit(model, ALPHA).power
        for record in records[start + 1 : start + 1 + len(OWN)]:
            label = f"{record['method']}, m 1000, pi0 {record['pi0']}: power over BH's"
            yield between(label, *rate_of(record, "power_diff"), 0.7 * gain, 1.1 * gain)
    yield Panel.of("Our study, 1,000 tests", records, "pi0", "fdr", level=ALPHA)
    yield Panel.of("Our study, 1,000 tests", records, "pi0", "power")
