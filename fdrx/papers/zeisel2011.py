"""Zeisel, Zuk and Domany (2011): the claims of sections 5 and 6, whose figures print no numbers."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from .. import methods, models
from .checks import Check, Panel, Record, Results, Runner, at_least, at_most, between, rate_of

REPLICATES, ALPHA = 50_000, 0.05
NULL_SHARES = [k / 10 for k in range(2, 11)]
OWN: dict[str, Any] = {"IBHsum": methods.IBHSum("down"), "IBHlog": methods.IBHLog("down")}


def results(run: Runner) -> Results:
    yield from _independent(run)
    yield from _dependent(run)
    yield from _figure_5(run)
    yield from _table_2(run)
    # The step-up IBHsum controls the FDR over the plane of Figures 3a and 3c.
    grid = models.vary(models.Gaussian, m=500, effect=[1, 3, 5], pi0=[0.2, 0.6, 0.95], sides=2)
    for r in run(grid, "ibh_sum", [ALPHA, 0.2], REPLICATES):
        label = f"Figure 3, rho 0, effect {r['effect']}, pi0 {r['pi0']}, q {r['alpha']}: fdr"
        yield at_most(label, *rate_of(r, "fdr"), r["alpha"])


def _rivals() -> dict[str, Any]:
    return {"oracle": "oracle", "BH95": "bh", "BKY": "gbs", "STS": "storey", **OWN}


def _model(m: int, pi0: float, rho: float) -> models.Gaussian:
    dependence = models.Equicorrelated(rho) if rho else None
    return models.Gaussian(m, pi0, 3.5, sides=2, dependence=dependence)


def _at(run: Runner, pi0: float, rho: float) -> dict[str, Record]:
    """Each method's record in Figure 4, with its differences from BH95."""
    records = run(_model(500, pi0, rho), _rivals(), ALPHA, REPLICATES, baseline="BH95")
    return {record["method"]: record for record in records}


def _panels(points: list[dict[str, Record]], rho: float, letters: str) -> Results:
    records = [record for point in points for record in point.values()]
    for letter, rate in zip(letters, ("fdr", "power", "fdp_sd"), strict=True):
        level = ALPHA if rate == "fdr" else None
        yield Panel.of(f"Figure 4{letter}, ρ = {rho}", records, "pi0", rate, level=level)


def _gains(label: str, point: dict[str, Record]) -> Iterator[Check]:
    """IBH is close to the oracle in power, and far above BH95."""
    gain = point["oracle"]["power_diff"]
    for name in OWN if point["oracle"]["pi0"] <= 0.8 else ():
        ours = rate_of(point[name], "power_diff")
        yield between(f"{label}, {name}: power over BH95's", *ours, 0.6 * gain, 1.1 * gain)


def _independent(run: Runner) -> Results:
    points = []
    for pi0 in NULL_SHARES:
        points.append(point := _at(run, pi0, 0))
        yield from _gains(f"Figure 4c, pi0 {pi0}", point)
        for name, record in point.items():
            yield at_most(f"Figure 4a, pi0 {pi0}, {name}: fdr", *rate_of(record, "fdr"), ALPHA)
        for name in OWN:
            ratio = point[name]["fdp_sd"] / point["oracle"]["fdp_sd"]
            yield between(f"Figure 4e, pi0 {pi0}, {name}: sd over the oracle's", ratio, 0, 0.8, 1.4)
    for name in OWN:
        rise = points[-1][name]["fdp_sd"] / points[3][name]["fdp_sd"]
        yield at_least(f"Figure 4e, {name}: sd at pi0 1 over sd at 0.5", rise, 0, 5)
    yield from _panels(points, 0, "ace")


def _dependent(run: Runner) -> Results:
    points = []
    for pi0 in NULL_SHARES:
        points.append(point := _at(run, pi0, 0.8))
        yield from (x._replace(known=True) for x in _gains(f"Figure 4d, pi0 {pi0}", point))
        for name in OWN:
            storey = point["STS"]
            for figure, rate in (("4b", "fdr"), ("4d", "power"))[: 1 + (pi0 < 1)]:
                ours, error = rate_of(point[name], rate)
                error = math.hypot(error, storey[f"{rate}_se"])
                label = f"Figure {figure}, pi0 {pi0}, {name}: {rate} against STS's"
                yield at_most(label, ours, error, storey[rate])
    share = np.mean([point["STS"]["fdr"] > 2 * ALPHA for point in points])
    yield at_least(
        "Figure 4b: share of pi0 values where STS is over twice the level", share, 0, 0.5
    )
    for name in OWN:
        share = np.mean([point[name]["fdp_sd"] > point[name]["fdr"] for point in points])
        yield at_least(f"Figure 4f, {name}: share of pi0 values with sd over mean", share, 0, 0.75)
    yield from _panels(points, 0.8, "bdf")


def _figure_5(run: Runner) -> Results:
    """The chance that one experiment keeps its FDP under the level, and the FDP's whole law."""
    grid = models.vary(_model, m=1000, pi0=[0.3, 0.5, 0.7, 0.9], rho=[0, 0.8])
    study = run.study(grid, _rivals(), ALPHA, run.scaled(REPLICATES // 2), fdp=ALPHA)
    shares, laws = study.fdp_distribution()
    records = [
        r | {"P(FDP ≤ q)": 1 - r["fdx"], "law": x}
        for r, x in zip(study.records(), laws, strict=True)
    ]
    at = {(r["pi0"], r["rho"], r["method"]): r for r in records}
    for pi0, name in product((0.3, 0.5, 0.7, 0.9), OWN):
        oracle, ours, tied = at[pi0, 0, "oracle"], at[pi0, 0, name], at[pi0, 0.8, name]
        label, within = f"pi0 {pi0}, {name}: P(FDP <= q)", 1 - oracle["fdx"]
        yield between(f"Figure 5a, {label}", 1 - ours["fdx"], ours["fdx_se"], within, within + 0.15)
        yield at_least(
            f"Figure 5b, {label}, against rho 0", 1 - tied["fdx"], tied["fdx_se"], 1 - ours["fdx"]
        )
    for name, (rho, letter) in product(OWN, ((0, "c"), (0.8, "d"))):
        record = at[0.7, rho, name]
        below = float(np.interp(record["fdr"], shares, record["law"]))
        limits = (0.7, 1.0) if rho else (0.45, 0.6)
        yield between(f"Figure 5{letter}, {name}: P(FDP <= its mean)", below, 0, *limits)
    for rho, letters in ((0, "ac"), (0.8, "bd")):
        chosen = [record for record in records if record["rho"] == rho]
        yield Panel.of(f"Figure 5{letters[0]}, ρ = {rho}", chosen, "pi0", "P(FDP ≤ q)")
        n = 40 if rho else 13
        lines = {r["method"]: (shares[:n], r["law"][:n]) for r in chosen if r["pi0"] == 0.7}
        yield Panel(f"Figure 5{letters[1]}, ρ = {rho}", "x", "P(FDP ≤ x)", lines)


def _table_2(run: Runner) -> Results:
    """We lack its 33 data sets, so its pattern is checked on tests with effects of both signs."""
    for sides, kind in ((2, "two"), (1, "one")):
        model = models.Gaussian(10_000, 0.55, models.Normal(0, 3), sides=sides)
        found = {r["method"]: r["discoveries"] for r in run(model, _rivals(), ALPHA, 1000)}
        gain = {name: found[name] / found["BH95"] for name in found}
        label = f"Table 2, simulated {kind}-tailed tests: discoveries over BH95's"
        if sides == 2:
            yield between(f"{label}, IBHsum", gain["IBHsum"], 0, gain["BKY"], gain["IBHlog"])
            yield between(f"{label}, IBHlog", gain["IBHlog"], 0, gain["IBHsum"], gain["STS"])
        else:
            yield between(f"{label}, IBHsum", gain["IBHsum"], 0, 0.98, gain["BKY"])
            yield at_most(f"{label}, IBHlog", gain["IBHlog"], 0, 0.9)
