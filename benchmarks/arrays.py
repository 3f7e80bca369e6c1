"""NumPy arrays, against SciPy, statsmodels and the floor `p <= t`."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from statsmodels.stats.multitest import multipletests

import fdrx

from .measure import (
    JOBS,
    METHODS,
    best_times,
    extra_memory,
    markdown,
    pvalues,
    scipy_bh,
    shrunk,
    versus,
)

SHAPES = [(200_000, 100), (2000, 10_000), (1, 20_000_000)]
TARGETS = dict(zip(JOBS, [(40, 100, 100), (30, 70, 70), (8, 12, 8), (6, 10, 7)], strict=True))
FAST_METHODS = ("storey", "right_boundary", "bky", "iterative", "ibh_sum")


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
    for i, shape in enumerate(SHAPES):
        p = pvalues(*shape)
        check_answers(p)
        few = p[:20]  # statsmodels takes one family at a time.
        jobs = (partial(job, p) for job in JOBS.values())
        scipy, statsmodels, floor, *ours = best_times(
            partial(scipy_bh, p),
            partial(statsmodels_bh, few),
            partial(np.less_equal, p, 0.05),
            *jobs,
        )
        statsmodels_all = statsmodels * p.size / few.size
        memory = [
            extra_memory(partial(job, p)) / p.nbytes for job in (fdrx.reject, fdrx.adjust, scipy_bh)
        ]
        columns.append(
            {
                **{
                    f"{name}: times as fast as SciPy": versus(scipy / t, TARGETS[name][i])
                    for name, t in zip(JOBS, ours, strict=True)
                },
                "`adjust`: times as fast as statsmodels": f"{statsmodels_all / ours[2]:.0f}",
                "`reject`: time over the floor's": versus(ours[0] / floor, 2, False)
                if i == 1
                else f"{ours[0] / floor:.1f}",
                "ns per p-value: `reject` / `adjust` / SciPy": " / ".join(
                    f"{t / p.size * 1e9:.1f}" for t in (ours[0], ours[2], scipy)
                ),
                "extra memory over the input: `reject`": versus(memory[0], 0.1, False)
                if i < 2
                else f"{memory[0]:.2f}",
                "extra memory over the input: `adjust`": versus(memory[1], 3, False)
                if i == 2
                else f"{memory[1]:.2f}",
                "extra memory over the input: SciPy": f"{memory[2]:.2f}",
            }
        )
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
    cells = [
        [f"`{name}`", versus(scipy / t, 25 if name in FAST_METHODS else 5)]
        for name, t in zip(METHODS, ours, strict=True)
    ]
    cells += [["", ""]] * (len(cells) % 2)
    yield markdown(
        ["method", "times as fast"] * 2,
        [a + b for a, b in zip(cells[: len(cells) // 2], cells[len(cells) // 2 :], strict=True)],
    )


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
        rows.append([name, versus(own / built_in, 1.5, False)])
    yield markdown(["", "time over the built-in method's"], rows)


def hommel_and_groups():
    import pandas

    (p,), rng = pvalues(1, 1_000_000), np.random.default_rng(0)
    np.testing.assert_allclose(
        fdrx.adjust(p[:500], "hommel"), multipletests(p[:500], method="hommel")[1]
    )
    bh, hommel = best_times(partial(fdrx.adjust, p), partial(fdrx.adjust, p, "hommel"))
    rows = [["`adjust`, a million tests: Hommel's time over BH's", versus(hommel / bh, 3, False)]]
    n = shrunk(100_000)
    labels = rng.permutation(np.repeat(np.arange(n), rng.geometric(0.05, n)))
    table = pandas.DataFrame({"p": rng.random(labels.size) ** 2, "gene": [f"g{x}" for x in labels]})
    start = time.perf_counter()
    wanted = table.groupby("gene")["p"].transform(scipy_bh)
    theirs, ours = (
        time.perf_counter() - start,
        partial(fdrx.adjust, table["p"], groups=table["gene"]),
    )
    np.testing.assert_allclose(ours(), wanted, rtol=1e-12)
    name = "100,000 named groups of about 20: times as fast as pandas `groupby` with SciPy"
    yield markdown(["", "ratio"], [*rows, [name, versus(theirs / best_times(ours)[0], 20)]])


def awkward_inputs():
    p, rng = pvalues(2000, 10_000), np.random.default_rng(1)
    cases = {
        "float32": (p.astype(np.float32), -1, 1),
        "10% NaN": (np.where(rng.random(p.shape) < 0.1, np.nan, p), -1, 3),
        "discrete": (np.ceil(p * 1000) / 1000, -1, 3),
        "no effects": (pvalues(2000, 10_000, 0), -1, 3),
        "all effects": (pvalues(2000, 10_000, 1), -1, 3),
        "axis 0": (p.T.copy(), 0, 3),
    }
    columns = []
    for job in JOBS.values():
        plain, *others = best_times(
            partial(job, p), *(partial(job, x, axis=axis) for x, axis, _ in cases.values())
        )
        columns.append(
            [
                versus(t / plain, limit, False)
                for t, (_, _, limit) in zip(others, cases.values(), strict=True)
            ]
        )
    yield markdown(["time over the plain case's", *JOBS], zip(cases, *columns, strict=True))

    rows = []
    for n, m in (p.shape, (1, shrunk(5_000_000))):
        stairs = np.tile((np.arange(m) + 1.5) * 0.05 / m, (n, 1))  # Sorted, which suits SciPy best.
        assert fdrx.reject(stairs).n_rejected.max() == np.sum(scipy_bh(stairs) <= 0.05) == 0
        scipy, ours = best_times(partial(scipy_bh, stairs), partial(fdrx.reject, stairs))
        rows.append([f"{n:,} × {m:,}", versus(scipy / ours, 1)])
    yield markdown(["a staircase just above the BH line", "`reject`: times as fast as SciPy"], rows)


def scaling():
    p = pvalues(2000, 10_000)
    larger = np.tile(p, (10, 1)), np.tile(pvalues(200, 100_000), (10, 1))
    rows = []
    for name, job in JOBS.items():
        base, *others = best_times(*(partial(job, x) for x in (p, *larger)), rounds=2)
        rows.append(
            [
                name,
                *(
                    versus(t / base / 10, limit, False)
                    for t, limit in zip(others, (1.5, 2), strict=True)
                ),
            ]
        )
    yield markdown(
        ["growth of the time per p-value", "ten times the rows", "ten times the tests"], rows
    )


def small_and_first_calls():
    columns = []
    for m in (100, 1000):
        p = pvalues(2, m)[0]
        scipy, *ours = best_times(
            partial(scipy_bh, p), *(partial(job, p) for job in JOBS.values()), rounds=5
        )
        columns.append([versus(scipy / t, 1) for t in ours])
    yield markdown(
        ["times as fast as SciPy", "100 p-values", "1,000 p-values"],
        zip(JOBS, *columns, strict=True),
    )

    rows = []
    for name in ("reject", "adjust"):
        seconds = min(first_result(name) for _ in range(5))
        rows.append([f"`{name}`", versus(seconds, 2, False)])
    yield markdown(["a new process, to its first result on 2,000 × 10,000", "seconds"], rows)


def first_result(name):
    """From starting Python to the result, less the time to make the data; bytecode is cached."""
    code = f"""if True:
        import time, numpy, fdrx
        start = time.time()
        p = numpy.random.default_rng(0).random(({shrunk(2000)}, 10_000))
        making = time.time() - start
        fdrx.{name}(p)
        print(time.time() - making)
    """
    environment, start = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}, time.time()
    return float(subprocess.check_output([sys.executable, "-c", code], env=environment)) - start
