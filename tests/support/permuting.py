"""Permutation tests by brute force: one relabelling, and one feature, at a time."""

from fractions import Fraction
from itertools import permutations, product

import numpy as np

_i, _j = np.arange(6), np.arange(9)[:, None]
_b = (7 * _i**2 + 3 * _j**2 + 5 * _i * _j + _j) % 11
#: Two groups of 4 and 5 samples, and 8 differences, each of 6 features.
X, LABELS = _b + (_j >= 4) * np.array([12, 8, -6, 4, 2, 0.0]), np.arange(9) // 4 > 0
D = _b[:8] - 5 + np.array([7, 5, -4, 2, 1, 0.0])


def orders(known, strata=None):
    """One permutation for each distinct rearrangement of `known`, the identity first."""
    strata, found = strata or [0] * len(known), {}
    for order in permutations(range(len(known))):
        if all(strata[i] == strata[j] for i, j in enumerate(order)):
            found.setdefault(tuple(known[i] for i in order), list(order))
    return list(found.values())


def flips(n):
    return [np.array(x) for x in product((1, -1), repeat=n)]


def p_values(table, alternative="two-sided", margin=0):
    """Own, pooled and step-down p-values. The first row is observed, and None is undefined."""
    turn = {"two-sided": abs, "greater": lambda x: x, "less": lambda x: -x}[alternative]
    table = [[None if x is None else turn(x) for x in row] for row in table]
    observed, results = table[0], np.full((3, len(table[0])), np.nan)
    tested = [i for i, x in enumerate(observed) if x is not None]

    def share(values, i):
        return np.mean([x >= observed[i] - margin for x in values if x is not None])

    def adjusted(i):
        rest = [j for j, x in enumerate(observed) if x is None or x <= observed[i] + margin]
        maxima = (max((r[j] for j in rest if r[j] is not None), default=-np.inf) for r in table)
        return share(maxima, i)

    single = {i: adjusted(i) for i in tested}
    for i in tested:
        own = share((row[i] for row in table), i)
        stepped_down = max(single[j] for j in tested if observed[j] >= observed[i])
        results[:, i] = own, share((x for row in table for x in row), i), max(stepped_down, own)
    return results


def _ratio(top, bottom):
    if bottom:
        return top / bottom
    return None if not top else np.inf * (1 if top > 0 else -1)


def _squares(x):
    return sum(v * v for v in x) - sum(x) ** 2 / len(x)


def exact(name, values, labels, strata=None):
    """A statistic's square with its sign, or F, in fractions."""
    kept = [i for i, y in enumerate(values) if y == y]
    y, x = [Fraction(values[i]) for i in kept], [Fraction(int(labels[i])) for i in kept]
    if name == "one_sample":
        y = [v * sign for v, sign in zip(y, x, strict=True)]
        return _ratio(sum(y) * abs(sum(y)) * (len(y) - 1), len(y) * _squares(y)) if y else None
    if strata:
        return _within_blocks(name, y, x, [strata[i] for i in kept])
    if len(set(y)) < 2:
        return None
    n = len(y)
    groups = [[v for v, g in zip(y, x, strict=True) if g == level] for level in sorted(set(x))]
    if len(groups) < 2 or (n <= (len(groups) if name == "f" else 2) and name != "wilcoxon"):
        return None
    if name == "f":
        within = sum(map(_squares, groups))
        return _ratio((_squares(y) - within) * (n - len(groups)), within * (len(groups) - 1))
    if name == "welch":
        if min(map(len, groups)) < 2:
            return None
        gap = sum(groups[1]) / len(groups[1]) - sum(groups[0]) / len(groups[0])
        return _ratio(gap * abs(gap), sum(_squares(g) / (len(g) - 1) / len(g) for g in groups))
    if name == "wilcoxon":
        y = _ranks(y)
    cross = sum(a * b for a, b in zip(x, y, strict=True)) - sum(x) * sum(y) / n
    r2 = cross * abs(cross) / _squares(x) / _squares(y)
    return r2 * (n - 1) if name == "wilcoxon" else _ratio(r2 * (n - 2), 1 - abs(r2))


def _ranks(y):
    return [Fraction(sum((u < v) + (u <= v) for u in y) + 1, 2) for v in y]


def _basis(columns):
    """Orthogonal columns that span the same."""
    basis = []
    for column in columns:
        if (rest := _residual(column * Fraction(1), basis)).any():
            basis.append(rest)
    return basis


def _residual(y, basis):
    return y - sum(u * (u @ y) / (u @ u) for u in basis)


def _within_blocks(name, y, x, strata):
    """By a regression with a dummy for each block, or as van Elteren (1960) has it."""
    y, x = np.array(y, object), np.array(x, object)
    blocks = [np.array(strata) == b for b in set(strata)]
    if name == "wilcoxon":
        total = variance = 0
        for ranks, second in ((np.array(_ranks(y[b])), x[b]) for b in blocks if b.sum() > 1):
            n = len(ranks)
            total += (ranks @ second - sum(second) * Fraction(n + 1, 2)) / (n + 1)
            variance += _squares(ranks) * _squares(second) / (n - 1) / (n + 1) ** 2
        return total * abs(total) / variance if variance else None
    full = _basis([*blocks, *([x == level for level in set(x)] if name == "f" else [x])])
    effects, df = full[len(blocks) :], len(y) - len(full)
    if not effects or not df:
        return None
    e, u = _residual(y, full), effects[0]
    if name == "f":
        return _ratio(sum((v @ y) ** 2 / (v @ v) for v in effects) * df, e @ e * len(effects))
    if name != "welch":
        return _ratio((u @ y) * abs(u @ y) * df, (u @ u) * (e @ e))
    free, groups = 1 - sum(v * v / (v @ v) for v in full), (x == 0, x == 1)
    if not all(sum(free[g]) for g in groups):
        return None
    error = sum(e[g] @ e[g] / sum(free[g]) * (u[g] @ u[g]) for g in groups)
    return _ratio((u @ y) * abs(u @ y), error)


def regression(y, effects, nuisance):
    """t for one effect, or F for several, by least squares."""
    full = np.column_stack([effects, nuisance])
    (coefficients, rss), (_, reduced) = (
        (b := np.linalg.lstsq(x, y)[0], np.sum((y - x @ b) ** 2)) for x in (full, nuisance)
    )
    f = (reduced - rss) / effects.shape[1] / (rss / (len(y) - full.shape[1]))
    return f if effects.shape[1] > 1 else np.sign(coefficients[0]) * np.sqrt(max(f, 0))


def freedman_lane(values, labels, covariate, order):
    """t·|t| in fractions, with the design in this order; None where the model gives no t."""
    kept = values == values
    y, ones = np.array([Fraction(v) for v in values[kept]]), np.ones(kept.sum(), int)
    y = _residual(y, _basis([ones, covariate[kept]]))
    nuisance = _basis([ones, covariate[order][kept]])
    u = _residual(labels[order][kept] * Fraction(1), nuisance)
    if not u.any() or not (df := len(y) - len(nuisance) - 1):
        return None
    e = _residual(y, [*nuisance, u])
    return _ratio((u @ y) * abs(u @ y) * df, (u @ u) * (e @ e))
