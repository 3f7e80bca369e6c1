"""The papers' formulas, read literally: one family at a time, in exact fractions where possible.

Nothing here calls fdrx. Each function takes the sorted p-values of one family, as Fractions.
"""

import math
from fractions import Fraction as F
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import integrate, interpolate, optimize, stats

GRID = [F(k, 20) for k in range(1, 20)]
KAPPA, TAU, FDP = F(1, 20), F(19, 20), F(1, 10)


def step_up(p, critical):
    return max((k for k in range(1, len(p) + 1) if p[k - 1] <= critical(k)), default=0)


def step_down(p, critical):
    return next((k - 1 for k in range(1, len(p) + 1) if p[k - 1] > critical(k)), len(p))


def linear(p, alpha, m0, cap=1, step=step_up):
    return len(p) if m0 == 0 else step(p, lambda k: min(alpha * k / m0, cap))


def above(p, lam):
    return sum(x > lam for x in p)


def storey_m0(p, lam):
    return (above(p, lam) + 1) / F(1 - lam)


def right_boundary_m0(p):
    for before, lam in pairwise([F(0), *GRID]):
        if storey_m0(p, lam) >= storey_m0(p, before):
            break
    return storey_m0(p, lam)


def lowest_slope_m0(p):
    inside = [x for x in p if KAPPA < x < TAU]
    rises = (b for a, b in pairwise(inside) if storey_m0(p, b) > storey_m0(p, a))
    return storey_m0(p, next(rises, TAU))


def quantile_m0(p):
    return storey_m0(p, min(max(p[max(1, len(p) // 2) - 1], KAPPA), TAU))


def abh_m0(p):
    m = len(p)
    n = [(m + 1 - k) / (1 - x) if x < 1 else math.inf for k, x in enumerate(p, 1)]
    return math.ceil(min(m, next((b for a, b in pairwise(n) if b > a), m)))


def dkw_m0(p):
    m = len(p)
    epsilon = math.sqrt(math.log(2 / 0.05) / (2 * m))
    return m * min([1, *((1 - F(i, m) + epsilon) / (1 - x) for i, x in enumerate(p, 1) if x < 1)])


def ibh_log_m0(p):
    return math.inf if p[-1] == 1 else 2 - sum(math.log(1 - x) for x in p)


@cache
def _irwin_hall_integral(n, t):
    """The integral of F_T/t² from t to t + 1, by the alternating sum in exact arithmetic."""

    def cdf(x):
        terms = ((-1) ** j * math.comb(n, j) * (x - j) ** n for j in range(min(n, int(x)) + 1))
        return float(sum(terms) / math.factorial(n))

    if t >= 2 * n:
        return 1 / t - 1 / (t + 1)
    return integrate.fixed_quad(lambda ts: [cdf(F(x) / 2) / x**2 for x in ts], t, t + 1, n=10)[0]


@cache
def ibh_constants(m):
    for s in range(1, m + 1):
        g = [
            m0 * (1 / m + sum(_irwin_hall_integral(m0 - 1, t) for t in range(s, m)))
            for m0 in range(1, m + 1)
        ]
        if g[-1] >= max(g):
            return g[-1], s
    raise AssertionError


def ibh_sum_m0(p):
    c, s = ibh_constants(len(p))
    return F(c) * min(len(p), max(s, 2 * sum(p)))


def iterative(p, alpha, steps=math.inf):
    r, previous, step = 0, None, 0
    while r != previous and step < steps:
        r, previous, step = linear(p, alpha, len(p) - r), r, step + 1
    return r


def blanchard_roquain(p, alpha):
    return step_up(p, lambda k: min((1 - alpha) * alpha * k / (len(p) - k + 1), alpha))


def benjamini_liu(p, alpha):
    def passes(k):
        n = len(p) - k + 1
        return (1 - p[k - 1]) ** n >= 1 - min(1, len(p) * alpha / n)

    return step_down(p, lambda k: 1 if passes(k) else -1)


def pbin(x, n, chance):
    return sum(math.comb(n, j) * chance**j * (1 - chance) ** (n - j) for j in range(x + 1))


def theta(p, k, pi0):
    j = max(k, 1, math.floor(math.log(len(p))))
    return pi0 * len(p) * p[j - 1] / j


def pfdep(p, alpha, pi0=1, fdp=FDP):
    def passes(k):
        gamma = 1 - alpha
        if p[k - 1] > p[max(1, math.floor(math.log(len(p)))) - 1]:
            inflation = math.sqrt(1 + (fdp - pi0 * p[k - 1]) / (1 - fdp))
            gamma = stats.norm.cdf(stats.norm.ppf(float(gamma)) * inflation)
        return pbin(math.floor(fdp * k), k, min(theta(p, k, pi0), 1)) >= gamma

    return step_up(p, lambda k: 1 if passes(k) else -1)


def holm(p, alpha):
    return step_down(p, lambda k: alpha / (len(p) - k + 1))


def lehmann_romano(p, alpha, any_dependence=True):
    m = len(p)
    c = sum(F(1, j) for j in range(1, math.floor(FDP * m) + 2)) if any_dependence else 1
    return step_down(p, lambda k: alpha * (a := math.floor(FDP * k) + 1) / ((a + m - k) * c))


def guo_romano(p, alpha):
    def passes(k):
        a = math.floor(FDP * k) + 1
        return 1 - pbin(a - 1, a + len(p) - k, p[k - 1]) <= alpha

    return step_down(p, lambda k: 1 if passes(k) else -1)


def simes(p, any_dependence=False):
    factor = sum(F(1, j + 1) for j in range(len(p))) if any_dependence else 1
    return min(1, *(factor * len(p) * x / k for k, x in enumerate(sorted(p), 1)))


def hommel(p, alpha):
    h = max((i for i in range(1, len(p) + 1) if simes(p[-i:]) > alpha), default=0)
    return sum(h * x <= alpha for x in p)


def sidak(p, alpha, n):
    return step_down(p, lambda k: 1 if 1 - (1 - p[k - 1]) ** n(k) <= alpha else -1)


PROCEDURES = {
    "bh": lambda p, a: linear(p, a, len(p)),
    "by": lambda p, a: linear(p, a, len(p) * sum(F(1, i + 1) for i in range(len(p)))),
    "storey": lambda p, a: linear(p, a, storey_m0(p, F(1, 2)), F(1, 2)),
    "qvalue": lambda p, a: linear(p, a, len(p) * F(pi0("smoother", p)[0])),
    "right_boundary": lambda p, a: linear(p, a, right_boundary_m0(p), KAPPA),
    "lowest_slope": lambda p, a: linear(p, a, lowest_slope_m0(p), KAPPA),
    "quantile": lambda p, a: linear(p, a, quantile_m0(p), KAPPA),
    "abh": lambda p, a: linear(p, a, abh_m0(p)),
    "two_stage": lambda p, a: iterative(p, a, 2),
    "bky": lambda p, a: iterative(p, a / (1 + a), 2),
    "iterative": iterative,
    "dkw": lambda p, a: linear(p, a, dkw_m0(p)),
    "ibh_log": lambda p, a: linear(p, a, ibh_log_m0(p)),
    "ibh_sum": lambda p, a: linear(p, a, ibh_sum_m0(p)),
    "gbs": lambda p, a: step_down(p, lambda k: k * a / (len(p) + 1 - k * (1 - a))),
    "blanchard_roquain": blanchard_roquain,
    "blanchard_roquain_2": lambda p, a: linear(
        p, a, (len(p) - blanchard_roquain(p, a) + 1) / (1 - a)
    ),
    "benjamini_liu": benjamini_liu,
    "pfdr": lambda p, a: step_up(p, lambda k: 1 if theta(p, k, 1) <= a else -1),
    "pfdep": pfdep,
    "augmentation": lambda p, a: min(len(p), math.floor(holm(p, a) / (1 - FDP))),
    "lehmann_romano": lehmann_romano,
    "guo_romano": guo_romano,
    "bonferroni": lambda p, a: step_up(p, lambda k: a / len(p)),
    "holm": holm,
    "hochberg": lambda p, a: step_up(p, lambda k: a / (len(p) - k + 1)),
    "sidak": lambda p, a: sidak(p, a, lambda k: len(p)),
    "holm_sidak": lambda p, a: sidak(p, a, lambda k: len(p) - k + 1),
    "hommel": hommel,
    "none": lambda p, a: sum(x <= a for x in p),
}


def least_mse(p, grid, count, target):
    m = len(p)
    curve = [F(count(lam)) / (m * (1 - lam)) for lam in grid]
    centre = target(sorted(curve))
    mse = [
        count(lam) * (1 - F(count(lam), m)) / (m * (1 - lam)) ** 2 + (pi0 - centre) ** 2
        for lam, pi0 in zip(grid, curve, strict=True)
    ]
    return curve[mse.index(min(mse))]


@cache
def _spline_penalty():
    x = np.array(GRID, float)
    return optimize.brentq(
        lambda s: np.trace(interpolate.make_smoothing_spline(x, np.eye(19), lam=s)(x)) - 3,
        1e-4,
        10,
        xtol=1e-15,
    )


def smoother(p):
    if p[-1] < GRID[-1]:
        return math.nan
    curve = [float(sum(x >= lam for x in p) / (len(p) * (1 - lam))) for lam in GRID]
    return float(
        interpolate.make_smoothing_spline(np.array(GRID, float), curve, lam=_spline_penalty())(0.95)
    )


def histogram(p):
    counts = [sum(max(math.ceil(20 * x), 1) == j for x in p) for j in range(1, 21)]
    means = [F(sum(counts[j:]), 20 - j) for j in range(20)]
    return next(mean for n, mean in zip(counts, means, strict=True) if n <= mean) * 20 / len(p)


def convest(p, rounds=100):
    p, grid, f = np.array(p, float), np.arange(101) / 100, np.ones(101)
    shapes = [2 * np.maximum(end - grid, 0) / end**2 for end in grid[1:]] + [np.ones(101)]
    at_p = np.array([np.interp(p, grid, g) for g in shapes])
    for i in range(rounds):
        now = np.interp(p, grid, f)
        best = np.argmax((at_p[: 100 + (i > 0)] / now).sum(axis=1))
        g, low, high, share = at_p[best], 0, 1, 0
        for _ in range(20 * (np.sum((now - g) / now) <= 0)):
            share = (low + high) / 2
            rising = np.sum((now - g) / ((1 - share) * now + share * g)) < 0
            low, high = (share, high) if rising else (low, share)
        f = (1 - share) * f + share * shapes[best]
    return f[-1]


ESTIMATORS = {
    "storey": lambda p: storey_m0(p, F(1, 2)) / len(p),
    "smoother": smoother,
    "bootstrap": lambda p: least_mse(p, [F(0), *GRID], lambda lam: above(p, lam), min),
    "qvalue_bootstrap": lambda p: least_mse(
        p, GRID, lambda lam: sum(x >= lam for x in p), lambda c: c[1] + (c[2] - c[1]) * F(4, 5)
    ),
    "right_boundary": lambda p: right_boundary_m0(p) / len(p),
    "lowest_slope": lambda p: lowest_slope_m0(p) / len(p),
    "quantile": lambda p: quantile_m0(p) / len(p),
    "abh": lambda p: abh_m0(p) / len(p),
    "dkw": lambda p: dkw_m0(p) / len(p),
    "histogram": histogram,
    "pounds_cheng": lambda p: 2 * sum(p) / len(p),
    "ibh_sum": lambda p: ibh_sum_m0(p) / len(p),
    "ibh_log": lambda p: ibh_log_m0(p) / len(p),
    "two_stage": lambda p: 1 - F(iterative(p, F(1, 20), 1), len(p)),
    "iterative": lambda p: 1 - F(iterative(p, F(1, 20)), len(p)),
}


def present(row):
    return sorted(x for x in row if x is not None)


def rejected(procedure, row, alpha):
    """The decisions for a row in which None is missing. A cut inside ties moves down."""
    p = present(row)
    k = procedure(p, alpha) if p else 0
    while 0 < k < len(p) and p[k - 1] == p[k]:
        k -= 1
    return [k > 0 and x is not None and x <= p[k - 1] for x in row]


def pi0(name, row):
    """The capped estimate, and whether it fell back."""
    value = ESTIMATORS[name](present(row)) if present(row) else math.nan
    return (float(min(value, 1)), False) if value > 0 else (1.0, True)


def fdr(row, t, pi0, pfdr=False):
    p = present(row)
    m, r = len(p), max(1, sum(x <= t for x in p))
    if not m:
        return 0.0
    if pfdr:
        return float(min(1, pi0 * m * (t / (1 - (1 - t) ** m) if t else F(1, m)) / r))
    return float(min(1, pi0 * m * t / r))


def qvalues(row, pi0, pfdr=False):
    at = {t: fdr(row, t, pi0, pfdr) for t in present(row)}
    return [math.nan if x is None else min(q for t, q in at.items() if t >= x) for x in row]


def local_fdr(p, pi0):
    """With an exact kernel density, on floats without NaN."""
    x = stats.norm.ppf(np.clip(p, 1e-8, 1 - 1e-8))
    bandwidth = 1.5 * 0.9 * min(x.std(ddof=1), stats.iqr(x) / 1.34) * len(x) ** -0.2
    raw = np.minimum(
        1, pi0 * stats.norm.pdf(x) / stats.norm.pdf(x[:, None], x, bandwidth).mean(axis=1)
    )
    return np.array([raw[p <= value].max() for value in p])
