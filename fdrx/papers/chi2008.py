"""Chi and Tan (2008): Tables 1 to 3 and Figure 1. Their α is our `fdp`, and their γ our `alpha`.

The tables match exactly πn effects, not the Bernoulli number that the text describes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import methods, models
from .._api.testing import reject
from .checks import Panel, Record, Results, Runner, at_least, at_most, between, cell, rate_of

REPLICATES, FDP, ALPHA = 10_000, 0.2, 0.05
OWN: dict[str, Callable[..., Any]] = {"pFDEP": methods.PFDEP, "pFDR": methods.PFDR}
RATES = ("any_discovery", "pfdr", "fdr", "pfdx", "fdx", "power")
SUBCRITICAL = {0.1: 100, 0.05: 199, 0.02: 496, 0.01: 991}  # b, by the share of effects
SUPERCRITICAL = {0.1: 10, 0.05: 19, 0.02: 46, 0.01: 91}
K_N = {2000: (7, 14), 20_000: (9, 18)}

# The rates above, by n, k_n and the share of effects.
TABLE_1 = {
    (2000, 7, 0.1): "0.9960 0.13 0.13 0.011 0.011 0.70",
    (2000, 7, 0.05): "0.8502 0.13 0.11 0.046 0.039 0.48",
    (2000, 7, 0.02): "0.4588 0.12 0.054 0.10 0.047 0.19",
    (2000, 7, 0.01): "0.2795 0.12 0.034 0.14 0.038 0.12",
    (2000, 14, 0.1): "0.9950 0.13 0.13 0.011 0.011 0.70",
    (2000, 14, 0.05): "0.8289 0.13 0.11 0.046 0.038 0.48",
    (2000, 14, 0.02): "0.3545 0.13 0.045 0.11 0.039 0.18",
    (2000, 14, 0.01): "0.1091 0.15 0.017 0.20 0.022 0.067",
    (20_000, 9, 0.1): "1 0.17 0.17 0 0 0.85",
    (20_000, 9, 0.05): "1 0.17 0.17 0.01 0.01 0.83",
    (20_000, 9, 0.02): "1 0.16 0.16 0.034 0.034 0.78",
    (20_000, 9, 0.01): "0.9951 0.15 0.15 0.045 0.045 0.70",
    (20_000, 18, 0.1): "1 0.17 0.17 0 0 0.85",
    (20_000, 18, 0.05): "1 0.17 0.17 0.01 0.01 0.83",
    (20_000, 18, 0.02): "1 0.16 0.16 0.034 0.034 0.78",
    (20_000, 18, 0.01): "0.9952 0.15 0.15 0.045 0.045 0.70",
}
TABLE_2 = dict.fromkeys(TABLE_1, "0 NA 0 NA 0 0") | {
    (2000, 7, 0.05): "0.0002 0.30 <0.0001 0.50 0.0001 <0.0001",
    (20_000, 9, 0.02): "0.0002 0.55 0.0001 1 0.0002 <0.0001",
}
# By n and b, with 5% effects: CT, BH, VDP and LR.
TABLE_3 = {
    (2000, 199): (
        "0.8502 0.13 0.11 0.046 0.039 0.48",
        "1 0.19 0.19 0.39 0.39 0.89",
        "0.4260 0.084 0.036 0.10 0.044 0.0051",
        "0.0768 0.10 0.0077 0.10 0.0078 0.0007",
    ),
    (20_000, 199): (
        "1 0.17 0.17 0.01 0.01 0.83",
        "1 0.19 0.19 0.22 0.22 0.89",
        "0.4168 0.091 0.038 0.12 0.048 0.0005",
        "0.0615 0.082 0.0051 0.086 0.0053 0.0001",
    ),
    (2000, 19): (
        "0.0002 0.30 <0.0001 0.50 0.0001 <0.0001",
        "0.3749 0.49 0.18 0.69 0.26 0.0049",
        "0.0892 0.48 0.043 0.49 0.044 0.0005",
        "0.0151 0.52 0.0079 0.52 0.0079 <0.0001",
    ),
    (20_000, 19): (
        "0 NA 0 NA 0 0",
        "0.3862 0.50 0.19 0.70 0.27 0.0005",
        "0.0953 0.51 0.048 0.52 0.050 <0.0001",
        "0.0114 0.49 0.0056 0.50 0.0057 <0.0001",
    ),
}


def results(run: Runner) -> Results:
    yield from _equation_4_6(run)
    for number, table, shapes in ((1, TABLE_1, SUBCRITICAL), (2, TABLE_2, SUPERCRITICAL)):
        for n, choices in K_N.items():
            procedures = [OWN["pFDEP"](FDP, k_n=k_n) for k_n in choices]
            for share, b in shapes.items():
                records = run(
                    models.Beta(n, 1 - share, b=b), procedures, ALPHA, REPLICATES, fdp=FDP
                )
                for k_n, record in zip(choices, records, strict=True):
                    label = f"Table {number}, n {n}, k_n {k_n}, pi {share}"
                    yield from _column(label, record, table[n, k_n, share])

    rivals = {
        "CT": OWN["pFDEP"](FDP),
        "VDP": methods.Augmentation(FDP),
        "LR": methods.LehmannRomano(FDP),
    }
    for (n, b), columns in TABLE_3.items():
        model = models.Beta(n, 0.95, b=b)
        records = run(model, rivals, ALPHA, REPLICATES, fdp=FDP)
        records[1:1] = run(model, {"BH": "bh"}, FDP, REPLICATES, fdp=FDP)
        for record, column in zip(records, columns, strict=True):
            yield from _column(f"Table 3, n {n}, b {b}, {record['method']}", record, column)
    yield from _figure_1(run)


def _equation_4_6(run: Runner) -> Results:
    """If the level can be attained it does as BH does; if not, it keeps quiet where BH does not."""
    rivals = {"BH": "bh", "CT": OWN["pFDR"]()}
    _, ours = run(models.Beta(2000, 0.95, b=199), rivals, FDP, REPLICATES, baseline="BH")
    yield between("Equation 4.6, b 199: pfdr", *rate_of(ours, "pfdr"), 0.9 * FDP, FDP)
    yield between("Equation 4.6, b 199: power over BH's", *rate_of(ours, "power_diff"), -0.01, 0)
    bh, ours = run(models.Beta(2000, 0.95, b=19), rivals, FDP, REPLICATES)
    label = "Equation 4.6, b 19: any_discovery, against a quarter of BH's"
    yield at_most(label, *rate_of(ours, "any_discovery"), bh["any_discovery"] / 4)


def _figure_1(run: Runner) -> Results:
    """Genes found at each tolerated proportion. Their p-values came from their own permutations."""
    p, source = run.hedenfalk, "Hedenfalk's p-values"
    if p is None:
        p, source = models.Gaussian(3170, 0.67, 1.8, sides=2).draw(run.seed).p, "simulated stand-in"
    shares = (np.arange(1, 21) / 100).tolist()

    def found(method: Any, alpha: float) -> int:
        return int(reject(p, alpha, method).n_rejected)

    counts = {}
    for side, pi0 in (("left", 1.0), ("right", 0.67)):
        lines = {"BH": [found(methods.Adaptive(pi0), share) for share in shares]}
        for gamma in (0.2, 0.1, 0.05):
            lines[f"CT, γ = {gamma}"] = [found(OWN["pFDEP"](x, pi0), gamma) for x in shares]
        counts[pi0] = lines["BH"][9], lines["CT, γ = 0.05"][9]
        title = f"Figure 1, {side}: π₀ = {pi0:g}\n{source}"
        yield Panel(
            title, "tolerated FDP", "discoveries", {k: (shares, x) for k, x in lines.items()}
        )
    bh, ct = counts[1.0]
    label = f"Figure 1, {source}"
    timid = max(found(x(FDP), 0.2) for x in (methods.Augmentation, methods.LehmannRomano))
    yield between(f"{label}: CT's genes over BH's", ct / bh, 0, 0.25, 0.85)
    yield at_most(f"{label}: the genes of VDP and LR, against CT's", timid, 0, ct / 2)
    yield at_least(f"{label}: CT's genes with pi0 0.67, against pi0 1", counts[0.67][1], 0, ct + 1)
    if run.hedenfalk is not None:
        for name, ours, theirs in (("BH", bh, 221), ("CT", ct, 125)):
            yield between(f"{label}: {name}'s genes", ours, 0, 0.95 * theirs, 1.05 * theirs)


def _column(label: str, record: Record, column: str) -> Results:
    for rate, printed in zip(RATES, column.split(), strict=True):
        yield cell(f"{label}: {rate}", record, rate, printed, REPLICATES)
