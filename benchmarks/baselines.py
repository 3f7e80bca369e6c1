"""Online methods, exact tests and closed e-BH, against the packages that have them."""

from functools import partial

import numpy as np
from scipy import stats

import fdrx

from .measure import best_times, figure, markdown, shrunk


def online():
    from online_fdr import p_values as peer

    peers = {
        "lond": partial(peer.Lond, 0.05),
        "lord": partial(peer.LordPlusPlus, 0.05, 0.005),
        "saffron": partial(peer.Saffron, 0.05, 0.025, 0.5),
        "addis": partial(peer.Addis, 0.05, 0.025, 0.25, 0.5),
    }
    p = fdrx.models.Gaussian(1000, 0.9, 3.0, shuffle=True).draw(0, range(shrunk(1000))).p
    stream = fdrx.models.Gaussian(shrunk(10**6), 0.9, 3.0, shuffle=True).draw().p
    few, rows = p[:20], []

    def looped(make):
        return [list(map(make().test_one, row)) for row in few.tolist()]

    for name, make in peers.items():
        ours = partial(fdrx.reject, alpha=0.05, method=name)
        agreement = np.mean(ours(few).rejected == looped(make))
        slow, fast = best_times(partial(looped, make), partial(ours, p))
        (long,) = best_times(partial(ours, stream), rounds=1)
        ratio = figure(slow / len(few) * len(p) / fast)
        rows.append([f"`{name}`", ratio, f"{agreement:.2%}", f"{long:.2f}"])
    header = ["1,000 streams of 1,000", "times as fast as `online-fdr`", "same decisions"]
    return markdown([*header, "seconds for one of a million"], rows)


def discrete():
    def tables(m):
        rng = np.random.default_rng(0)
        n = rng.integers(10, 50, (m, 2))
        hits = rng.binomial(n, np.where(rng.random((m, 1)) < 0.1, [0.5, 0.1], 0.1))
        return np.stack([hits, n - hits], axis=-1)

    def whole(x, method):
        p, support = fdrx.fisher_test(x)
        return fdrx.reject(p, 0.05, method, side={"support": support})

    def looped():
        return [stats.fisher_exact(table).pvalue for table in some[:500]]

    some, many = tables(shrunk(100_000)), tables(shrunk(10**6))
    np.testing.assert_allclose(fdrx.fisher_test(some[:500]).p, looped(), rtol=1e-9)
    slow, fast = best_times(looped, partial(fdrx.fisher_test, some))
    rows = [["`fisher_test`, times as fast as SciPy's", figure(slow / 500 * len(some) / fast)]]
    for adaptive in (False, True):
        method = fdrx.methods.DiscreteBH(adaptive=adaptive)
        short, long = best_times(*(partial(whole, x, method) for x in (some, many)), rounds=2)
        name = "with adaptive `DiscreteBH`" if adaptive else "with `DiscreteBH`"
        rows.append([f"{name}, seconds", f"{short:.2f}"])
        rows.append(
            ["that for ten times the tables, over ten times this", f"{long / short / 10:.2f}"]
        )
    return markdown(["100,000 tables, of 10 to 49 trials a group", ""], rows)


def closed():
    from eclosure import closedeBH

    rows = []
    for n, m in ((shrunk(1000), 1000), (1, shrunk(100_000))):
        e = fdrx.models.Gaussian(m, 0.8, 3.0).draw_side("e", 0, range(n))
        ours = partial(fdrx.e_bh, e, closed=True)

        def looped(e=e):
            return [closedeBH(row, alpha=0.05) for row in e]

        np.testing.assert_array_equal(ours().n_rejected, looped())
        slow, fast = best_times(looped, ours, rounds=5)
        rows.append([f"{n:,} × {m:,}", figure(slow / fast)])
    return markdown(["closed e-BH", "times as fast as `eclosure`"], rows)


def section():
    yield from (part() for part in (online, discrete, closed))
