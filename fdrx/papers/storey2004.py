"""Storey, Taylor and Siegmund (2004): Table 2, which Figure 3 draws, and Figures 1 and 2."""

import math
from typing import Any

import numpy as np

from .. import methods, models, pi0, theory
from .._api.qvalues import qvalue
from .._api.thresholds import estimate_fdr
from .checks import Panel, Results, Runner, at_least, at_most, between, cell, rate_of

REPLICATES = 1000
# +0.4 within each half of a block, and −0.4 between the halves. The text omits the second half.
BLOCK = np.kron([[0.4, -0.4], [-0.4, 0.4]], np.ones((5, 5))) + 0.6 * np.eye(10)
MODEL = models.Gaussian(3000, 0.8, dependence=models.Blocks(BLOCK))
OWN: dict[str, Any] = {"PP": methods.Adaptive(pi0.Storey(plus_one=False)), "finite PP": "storey"}
LEVELS = (0.005, 0.01, 0.05, 0.1, 0.2)

# At each level: the printed value, and its standard error in units of 1e-4.
TABLE_2 = {
    ("BH", "fdr"): "0.00343:5 0.00828:7 0.0403:6 0.0804:7 0.161:8",
    ("PP", "fdr"): "0.00492:6 0.00934:6 0.0497:6 0.0994:7 0.199:8",
    ("optimal", "fdr"): "0.00516:7 0.00952:6 0.0503:6 0.101:7 0.201:8",
    ("BH", "power"): "0.0172:4 0.0376:6 0.188:9 0.326:9 0.512:8",
    ("PP", "power"): "0.0218:4 0.0477:6 0.225:9 0.377:9 0.578:9",
    ("optimal", "power"): "0.0221:4 0.0483:6 0.227:9 0.380:9 0.582:8",
}


def results(run: Runner) -> Results:
    yield from _figure_1(run)
    yield from _figure_2(run)
    records = run(MODEL, {"BH": "bh", "PP": OWN["PP"], "optimal": "oracle"}, LEVELS, REPLICATES)
    for record in records:
        method, alpha = record["method"], record["alpha"]
        for rate in ("fdr", "power"):
            printed, units = TABLE_2[method, rate].split()[LEVELS.index(alpha)].split(":")
            label = f"Table 2, {method}, alpha {alpha}: {rate}"
            yield cell(label, record, rate, printed, REPLICATES, int(units) * 1e-4)
    yield Panel.of("Figure 3a", records, "alpha", "fdr")
    yield Panel.of("Figure 3b", records, "alpha", "power")


def _figure_1(run: Runner) -> Results:
    """The gain in power over BH, which section 2.2 gives in the limit; and theorem 3."""
    grid = models.vary(models.Gaussian, m=1000, pi0=[k / 10 for k in range(1, 10)])
    for alpha, letter in ((0.01, "a"), (0.05, "b")):
        records = run(grid, {"BH": "bh", "PP": OWN["finite PP"]}, alpha, REPLICATES, baseline="BH")
        for model, record in zip(grid, records[1::2], strict=True):
            gain = theory.limit(model, alpha, "storey").power - theory.limit(model, alpha).power
            label = f"Figure 1{letter}, pi0 {record['pi0']}, PP"
            ours = rate_of(record, "power_diff")
            yield between(f"{label}: power over BH's", *ours, 0.8 * gain, 1.2 * gain)
            yield at_most(f"{label}: fdr", *rate_of(record, "fdr"), alpha)
        yield Panel.of(f"Figure 1{letter}, α = {alpha}", records, "pi0", "power")


def _figure_2(run: Runner) -> Results:
    """The estimate behind the q-values is conservative at every threshold."""
    model, thresholds = models.Gaussian(3000, 0.8), np.array([0.001, 0.01, 0.1, 0.5])
    p, estimator = model.draw(run.seed, range(run.scaled(REPLICATES))).p, pi0.Storey(plus_one=False)
    estimates = estimate_fdr(p, thresholds[:, None], estimator)
    for t, row, truth in zip(thresholds, estimates, theory.qvalue(model, thresholds), strict=True):
        label = f"Figure 2, t {t}: mean estimate against the true q-value"
        yield at_least(label, row.mean(), row.std(ddof=1) / math.sqrt(row.size), truth)
    first = np.sort(p[0])
    lines = {"true": theory.qvalue(model, first), "estimated": qvalue(first, estimator).qvalue}
    yield Panel(
        "Figure 2", "p-value", "q-value", {k: (first.tolist(), q) for k, q in lines.items()}
    )
