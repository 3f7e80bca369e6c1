"""NumPy arrays, against SciPy, statsmodels and the floor `p <= t`."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from statsmodels.stats.multitest import fdrcorrection, multipletests

import fdrx
from fdrx.methods._names import PROCEDURES

from .measure import (
    JOBS,
    METHODS,
    best_times,
    extra_memory,
    figure,
    first_calls,
    markdown,
    pvalues,
    scipy_bh,
    shrunk,
)

SHAPES = [(200_000, 100), (2000, 10_000), (1, 20_000_000)]


def statsmodels_bh(p):
    return np.array([multipletests(row, method="fdr_bh")[1] for row in p])


def check_answers(p):
    wanted = scipy_bh(p)
    np.testing.assert_allclose(fdrx.adjust(p), wanted, rtol=1e-12)
    np.testing.assert_array_equal(fdrx.reject(p).rejected, wanted <= 0.05)
    q = fdrx.qvalue(p)
    np.testing.assert_allclose(q.qvalue, wanted * q.pi0[:, None], rtol=1e-12)
    capped = (
        scipy_bh(np.where(p > 0.5, 1, p))
        * (np.sum(p > 0.5, axis=1, keepdims=True) + 1)
        * 2
        / p.shape[1]
    )
    np.testing.assert_array_equal(
        fdrx.reject(p, method="storey").rejected, (capped <= 0.05) & (p <= 0.5)
    )
    np.testing.assert_allclose(statsmodels_bh(p[:5]), wanted[:5], rtol=1e-12)


def core():
    columns = []
    for shape in SHAPES:
        p = pvalues(*shape)
        check_answers(p)
        few = p[:20]  # statsmodels takes one family at a time.
        scipy, statsmodels, floor, copy, *ours = best_times(
            partial(scipy_bh, p),
            partial(statsmodels_bh, few),
            partial(np.less_equal, p, 0.05),
            p.copy,
            *(partial(job, p) for job in JOBS.values()),
            rounds=2,
        )
        peers = {"SciPy": scipy, "statsmodels": statsmodels * p.size / few.size}
        column = {
            f"{name}: times as fast as {peer}": figure(theirs / t)
            for peer, theirs in peers.items()
            for name, t in zip(JOBS, ours, strict=True)
        }
        names = "reject", "adjust", "qvalue"
        for name, t in zip(names, first_calls(p, names), strict=True):
            column[f"`{name}`, first call: times as fast as SciPy"] = figure(scipy / t)
        column["`reject`: time over one pass, `p <= t`"] = figure(ours[0] / floor)
        column["`adjust`: time over one pass, `p.copy()`"] = figure(ours[2] / copy)
        column["ns per p-value: `reject` / `adjust` / SciPy"] = " / ".join(
            f"{t / p.size * 1e9:.1f}" for t in (ours[0], ours[2], scipy)
        )
        for name, job in (
            ("`reject`", fdrx.reject),
            ("`adjust`", fdrx.adjust),
            ("SciPy", scipy_bh),
        ):
            column[f"extra memory over the input: {name}"] = figure(
                extra_memory(partial(job, p)) / p.nbytes
            )
        columns.append(column)
    header = ["", *(f"{rows:,} × {tests:,}" for rows, tests in SHAPES)]
    yield markdown(header, [[name, *(column[name] for column in columns)] for name in columns[0]])


def every_method():
    p = pvalues(2000, 10_000)
    for name in METHODS:
        np.testing.assert_array_equal(
            fdrx.reject(p, 0.05, name).rejected[:9], fdrx.adjust(p[:9], name, alpha=0.05) <= 0.05
        )
    scipy, *ours = best_times(
        partial(scipy_bh, p),
        *(partial(fdrx.reject, p, 0.05, name) for name in METHODS),
        rounds=2,
    )
    cells = [[f"`{name}`", figure(scipy / t)] for name, t in zip(METHODS, ours, strict=True)]
    cells += [[f"`{name}`", figure(speed)] for name, speed in _other_methods(p[: shrunk(200)])]
    cells += [["", ""]] * (len(cells) % 2)
    yield markdown(
        ["method", "times as fast"] * 2,
        [a + b for a, b in zip(cells[: len(cells) // 2], cells[len(cells) // 2 :], strict=True)],
    )


def _other_methods(p):
    """Those that read side data or the order of the tests."""
    rng, z = np.random.default_rng(1), -special.ndtri(p)
    successes = rng.binomial(20, 0.3 + 0.3 * (rng.random((*p.shape, 2)) < 0.1))
    counts = fdrx.fisher_test(np.stack([successes, 20 - successes], axis=-1))
    side = {
        "covariate": rng.random(p.shape),
        "e": np.exp(2 * z - 2),
        "w": np.abs(z) - np.abs(rng.normal(size=p.shape)),
        "support": counts.support,
    }
    jobs = {
        name: partial(
            fdrx.reject, counts.p if "support" in method.needs_side else p, 0.05, name,
            side={key: side[key] for key in method.needs_side},
        )
        for name, method in PROCEDURES.items()
        if name not in METHODS
    }  # fmt: skip
    scipy, *ours = best_times(partial(scipy_bh, p), *jobs.values(), rounds=1)
    return [(name, scipy / t) for name, t in zip(jobs, ours, strict=True)]


@dataclass(frozen=True)
class OwnStorey(fdrx.methods.Linear):
    def line(self, family, alpha):
        return fdrx.methods.Line(m0=2 * (family.m - family.count(0.5) + 1), cap=0.5)


def own_method():
    rows, model = [], fdrx.models.Gaussian(10_000, 0.8)
    jobs = {
        f"`reject`, {n:,} × {m:,}": partial(fdrx.reject, pvalues(n, m), 0.05) for n, m in SHAPES[:2]
    }
    jobs["a study at two levels"] = lambda method: [
        [*record.values()][2:]
        for record in fdrx.simulate(model, method, [0.05, 0.1], replicates=shrunk(2000)).records()
    ]
    for name, job in jobs.items():
        np.testing.assert_equal(job(OwnStorey()), job("storey"))
        own, built_in = best_times(partial(job, OwnStorey()), partial(job, "storey"))
        rows.append([name, figure(own / built_in)])
    yield markdown(["", "time over the built-in method's"], rows)


def hommel_and_groups():
    import pandas

    (p,) = pvalues(1, 1_000_000)
    rng = np.random.default_rng(0)
    np.testing.assert_allclose(
        fdrx.adjust(p[:500], "hommel"), multipletests(p[:500], method="hommel")[1]
    )
    bh, hommel = best_times(partial(fdrx.adjust, p), partial(fdrx.adjust, p, "hommel"))
    rows = [["`adjust`, a million tests: Hommel's time over BH's", figure(hommel / bh)]]
    n = shrunk(100_000)
    labels = rng.permutation(np.repeat(np.arange(n), rng.geometric(0.05, n)))
    table = pandas.DataFrame({"p": rng.random(labels.size) ** 2, "gene": [f"g{x}" for x in labels]})
    start = time.perf_counter()
    wanted = table.groupby("gene")["p"].transform(scipy_bh)
    theirs = time.perf_counter() - start
    ours = partial(fdrx.adjust, table["p"], groups=table["gene"])
    np.testing.assert_allclose(ours(), wanted, rtol=1e-12)
    name = "100,000 named groups of about 20: times as fast as pandas `groupby` with SciPy"
    rows.append([name, figure(theirs / best_times(ours)[0])])
    p = table["p"].to_numpy()
    apart, nested = best_times(
        partial(fdrx.adjust, p, groups=labels), partial(fdrx.hierarchical_fdr, p, labels)
    )
    name = "the same groups, numbered: the time of `hierarchical_fdr` over that of `adjust`"
    yield markdown(["", "ratio"], [*rows, [name, figure(nested / apart)]])


def awkward_inputs():
    p, rng = pvalues(2000, 10_000), np.random.default_rng(1)
    cases = {
        "float32": (p.astype(np.float32), -1),
        "10% NaN": (np.where(rng.random(p.shape) < 0.1, np.nan, p), -1),
        "discrete": (np.ceil(p * 1000) / 1000, -1),
        "no effects": (pvalues(2000, 10_000, 0), -1),
        "all effects": (pvalues(2000, 10_000, 1), -1),
        "axis 0": (p.T.copy(), 0),
    }
    columns = []
    for job in JOBS.values():
        calls = (partial(job, x, axis=axis) for x, axis in cases.values())
        plain, *others = best_times(partial(job, p), *calls, rounds=2)
        columns.append([figure(t / plain) for t in others])
    yield markdown(["time over the plain case's", *JOBS], zip(cases, *columns, strict=True))

    columns = []
    for n, m in ((shrunk(300), 10_000), (1, shrunk(3_000_000))):
        u = rng.random((n, m))
        stairs = np.tile((np.arange(m) + 1.5) * 0.05 / m, (n, 1))  # Sorted, which suits SciPy best.
        hard = {
            "`reject`: a staircase just above the BH line": (fdrx.reject, stairs),
            "`adjust`: already sorted": (fdrx.adjust, stairs),
            "`adjust`: within 1e-13 of each other": (fdrx.adjust, 0.3 + u * 1e-13),
            "`adjust`: three distinct values": (fdrx.adjust, np.ceil(3 * u) / 3),
            "`adjust`: all equal": (fdrx.adjust, 0.3 + 0 * u),
            "`adjust`: over 300 orders of magnitude": (fdrx.adjust, 10 ** (-300 * u)),
        }
        columns.append([])
        for job, x in hard.values():
            np.testing.assert_allclose(fdrx.adjust(x), scipy_bh(x), rtol=1e-12)
            scipy, ours = best_times(partial(scipy_bh, x), partial(job, x), rounds=2)
            columns[-1].append(figure(scipy / ours))
    header = ["times as fast as SciPy", "300 × 10,000", "1 × 3,000,000"]
    yield markdown(header, zip(hard, *columns, strict=True))


def scaling():
    p = pvalues(2000, 10_000)
    larger = np.tile(p, (10, 1)), np.tile(pvalues(200, 100_000), (10, 1))
    rows = []
    for name, job in JOBS.items():
        base, *others = best_times(*(partial(job, x) for x in (p, *larger)), rounds=2)
        rows.append(
            [
                name,
                *(figure(t / base / 10) for t, limit in zip(others, (1.5, 2), strict=True)),
            ]
        )
    yield markdown(
        ["growth of the time per p-value", "ten times the rows", "ten times the tests"], rows
    )


def small_calls():
    jobs, columns = JOBS | {"statsmodels' `fdrcorrection`": fdrcorrection}, []
    for m in (100, 1000):
        p = pvalues(2, m)[0]
        scipy, *others = best_times(partial(scipy_bh, p), *(partial(x, p) for x in jobs.values()))
        columns.append([figure(scipy / t) for t in others])
    header = ["times as fast as SciPy", "100 p-values", "1,000 p-values"]
    yield markdown(header, zip(jobs, *columns, strict=True))
