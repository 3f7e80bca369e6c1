"""Storey, Taylor and Siegmund (2004): Table 2, which Figure 3 draws, and Figures 1 and 2."""

import math
from collections.abc import Iterator

import numpy as np

from .. import methods, models, pi0, theory
from .._api.thresholds import estimate_fdr
from .checks import Check, Runner, at_least, cell

REPLICATES = 1000
# +0.4 within each half of a block, and −0.4 between the halves. The text omits the second half.
BLOCK = np.kron([[0.4, -0.4], [-0.4, 0.4]], np.ones((5, 5))) + 0.6 * np.eye(10)
MODEL = models.Gaussian(3000, 0.8, dependence=models.Blocks(BLOCK))
METHODS = {"BH": "bh", "PP": methods.Adaptive(pi0.Storey(plus_one=False)), "optimal": "oracle"}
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


def checks(run: Runner) -> Iterator[Check]:
    for record in run(MODEL, METHODS, LEVELS, REPLICATES):
        method, alpha = record["method"], record["alpha"]
        for rate in ("fdr", "power"):
            printed, units = TABLE_2[method, rate].split()[LEVELS.index(alpha)].split(":")
            label = f"Table 2, {method}, alpha {alpha}: {rate}"
            yield cell(label, record, rate, printed, REPLICATES, int(units) * 1e-4)

    for m0 in range(100, 1000, 100):
        records = run(models.Gaussian(1000, m0 / 1000), ["bh", "storey"], [0.01, 0.05], REPLICATES)
        for bh, proposed in zip(records[:2], records[2:], strict=True):
            label = f"Figure 1, m0 {m0}, alpha {bh['alpha']}: power of PP over BH"
            error = math.hypot(bh["power_se"], proposed["power_se"])
            yield at_least(label, proposed["power"] - bh["power"], error, 0)

    yield from _figure_2(run)


def _figure_2(run: Runner) -> Iterator[Check]:
    """The estimate behind the q-values is conservative at every threshold."""
    model, thresholds = models.Gaussian(3000, 0.8), np.array([0.001, 0.01, 0.1, 0.5])
    p = model.draw(run.seed, range(run.scaled(REPLICATES))).p
    estimates = estimate_fdr(p, thresholds[:, None], pi0.Storey(plus_one=False))
    for t, row, truth in zip(thresholds, estimates, theory.qvalue(model, thresholds), strict=True):
        label = f"Figure 2, t {t}: mean estimate against the true q-value"
        yield at_least(label, row.mean(), row.std(ddof=1) / math.sqrt(row.size), truth)
