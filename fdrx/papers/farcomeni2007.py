"""Farcomeni (2007): Tables 2 to 4, the claims of Figures 1 to 5, and equation 6."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from fdrx_backends import Array

from .. import methods, models, pi0, theory
from .._engine.family import Family
from .checks import Panel, Record, Results, Runner, at_least, at_most, between, cell, rate_of

REPLICATES, ALPHA = 1000, 0.05
EFFECTS = models.Uniform(0, 5)
OWN: dict[str, Any] = {
    "Iterative": "iterative",
    **{f"CI {alpha1}": methods.DKW(alpha1) for alpha1 in (0.01, 0.05, 0.1)},
}
Kernel = Literal["exponential", "cosine"]


@dataclass(frozen=True)
class _RawStorey(pi0.Estimator):
    """The paper's equation 3. Where it is 0, the paper rejects everything; fdrx would use 1."""

    def estimate(self, family: Family) -> Array:
        return pi0.Storey(plus_one=False).estimate(family) + 1e-12


# FNR/FDR for each method in turn, by m and the share of effects.
TABLE_2 = {
    (100, 0.1): "0.0583/0.0472 0.0580/0.0493 0.0583/0.0475 0.0582/0.0477 0.0582/0.0477",
    (100, 0.5): "0.304/0.0243 0.290/0.0356 0.293/0.0327 0.291/0.0346 0.290/0.0354",
    (100, 0.9): "0.777/0.0054 0.736/0.0116 0.742/0.0109 0.736/0.0118 0.734/0.0123",
    (1600, 0.1): "0.0593/0.0447 0.0589/0.0466 0.0589/0.0464 0.0589/0.0467 0.0588/0.0469",
    (1600, 0.5): "0.308/0.0250 0.293/0.0350 0.289/0.0388 0.288/0.0396 0.287/0.0400",
    (1600, 0.9): "0.780/0.0049 0.742/0.0114 0.722/0.0161 0.719/0.0168 0.717/0.0173",
    (100_000, 0.1): "0.0594/0.0450 0.0590/0.0472 0.0588/0.0488 0.0588/0.0488 0.0588/0.0489",
    (100_000, 0.5): "0.308/0.0250 0.293/0.0351 0.283/0.0433 0.283/0.0435 0.283/0.0437",
    (100_000, 0.9): "0.781/0.0050 0.743/0.0113 0.698/0.0222 0.696/0.0227 0.695/0.0230",
}
# The same by τ, on a 10 × 10 grid with 10 effects.
TABLES_3_AND_4 = {
    50: "0.0575/0.0204 0.0572/0.0254 0.0683/0.0016 0.0453/0.2825 0.0546/0.1123",
    20: "0.0563/0.0239 0.0557/0.0346 0.0667/0.0062 0.0473/0.2227 0.0532/0.0991",
    10: "0.0583/0.0253 0.0577/0.0324 0.0690/0.0043 0.0524/0.1666 0.0564/0.0735",
    2: "0.0570/0.0378 0.0567/0.0402 0.0680/0.0078 0.0550/0.0706 0.0569/0.0558",
    1.67: "0.0590/0.0432 0.0587/0.0460 0.0695/0.0074 0.0572/0.0678 0.0587/0.0470",
    1.25: "0.0582/0.0435 0.0579/0.0483 0.0692/0.0104 0.0568/0.0631 0.0580/0.0497",
    1: "0.0584/0.0432 0.0581/0.0479 0.0691/0.0094 0.0574/0.0599 0.0581/0.0448",
    0.83: "0.0577/0.0438 0.0574/0.0486 0.0688/0.0101 0.0568/0.0496 0.0587/0.0447",
}


def results(run: Runner) -> Results:
    yield from _under_dependence(run)
    rivals = {"BH": "bh", "Benjamini et al.": "two_stage"}
    rivals |= {name: x for name, x in OWN.items() if name.startswith("CI")}
    for (m, a), row in TABLE_2.items():
        records = run(models.Gaussian(m, 1 - a, EFFECTS), rivals, ALPHA, REPLICATES)
        yield from _row(f"Table 2, m {m}, a {a}", records, row)
    yield from _equation_6(run)


def _under_dependence(run: Runner) -> Results:
    rivals = {
        "BH": "bh", "Iterative": OWN["Iterative"], "BY": "by",
        "Storey": methods.Adaptive(_RawStorey()), "CI": OWN["CI 0.05"],
    }  # fmt: skip
    kernels: tuple[Kernel, ...] = ("exponential", "cosine")
    for kernel in kernels:
        everything = []
        for tau, row in TABLES_3_AND_4.items():
            # These are quick, and a paired difference needs all of the paper's replicates.
            study = run.study(_on_grid(tau, kernel), rivals, ALPHA, REPLICATES, baseline="BH")
            bh, iterative, _, storey, _ = records = study.records()
            everything += records
            if kernel == "exponential":
                label = f"Table {3 if tau >= 2 else 4}, tau {tau}"
                yield from _row(label, records, row)
                yield from _gain(f"{label}, Iterative", iterative, row)
            if tau in (1, 20):
                label = f"Figures 1-5, {kernel} kernel, tau {tau}"
                yield at_most(f"{label}, BH: fdr", *rate_of(bh, "fdr"), 0.9 * ALPHA)
                yield at_most(f"{label}, Iterative: fdr", *rate_of(iterative, "fdr"), ALPHA)
            if tau == 20:
                yield at_least(f"{label}, Storey: fdr", *rate_of(storey, "fdr"), ALPHA)
        title = f"Figures {'1, 2 and 5' if kernel == 'exponential' else '3 and 4'}, {kernel} kernel"
        yield Panel.of(title, everything, "tau", "fdr", level=ALPHA, log_x=True)
        if kernel == "exponential":
            yield Panel.of("Tables 3 and 4", everything, "tau", "fnr", log_x=True)


def _gain(label: str, record: Record, row: str) -> Results:
    """The paired differences from BH, whose rates come first in the row."""
    (bh_fnr, bh_fdr), (fnr, fdr) = (map(float, pair.split("/")) for pair in row.split()[:2])
    # The FNR is the missed share of 10 effects, times 10, over about 95.5 tests not rejected.
    low, high = (9.55 * (bh_fnr - fnr + rounding) for rounding in (-1e-4, 1e-4))
    ours, error = rate_of(record, "power_diff")
    yield between(f"{label}: power over BH's", ours, error * math.sqrt(2), low, high)
    check = cell(f"{label}: fdr over BH's", record, "fdr_diff", f"{fdr - bh_fdr:.4f}", REPLICATES)
    yield check._replace(known=True)


def _equation_6(run: Runner) -> Results:
    """The spread of the FDP at a fixed threshold, and how often the interval from it holds."""
    t, rhos, n = 0.05, (0.0, 0.3, 0.6, 0.9), run.scaled(4 * REPLICATES)
    spreads = []
    for rho in rhos:
        model = models.Gaussian(5000, 0.8, EFFECTS, dependence=models.AR1(rho), fixed_count=False)
        p, is_effect = model.draw(run.seed, range(n))
        fdp = ((p <= t) & ~is_effect).sum(axis=1) / (p <= t).sum(axis=1)
        law, sd = theory.fdp_interval(model, t), float(fdp.std(ddof=1))
        covered = float(((law.low <= fdp) & (fdp <= law.high)).mean())
        label = f"Equation 6, AR(1) rho {rho}"
        yield between(f"{label}: sd of the FDP", sd, sd / math.sqrt(2 * n), law.sd, law.sd)
        yield between(f"{label}: coverage", covered, math.sqrt(0.95 * 0.05 / n), 0.95, 0.95)
        spreads.append((sd, law.sd))
    simulated, predicted = zip(*spreads, strict=True)
    lines = {"simulated": (rhos, simulated), "equation 6": (rhos, predicted)}
    yield Panel("Equation 6", "rho", "fdp_sd", dict(lines))


def _on_grid(tau: float, kernel: Kernel) -> models.Gaussian:
    return models.Gaussian(
        100, 0.9, EFFECTS, dependence=models.Grid((10, 10), tau, kernel), shuffle=True
    )


def _row(label: str, records: list[Record], row: str) -> Results:
    for record, pair in zip(records, row.split(), strict=True):
        for rate, printed in zip(("fnr", "fdr"), pair.split("/"), strict=True):
            yield cell(f"{label}, {record['method']}: {rate}", record, rate, printed, REPLICATES)
