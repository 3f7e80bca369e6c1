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
        stepped = max(single[j] for j in tested if observed[j] >= observed[i])
        results[:, i] = own, share((x for row in table for x in row), i), max(stepped, own)
    return results


def _ratio(top, bottom):
    if bottom:
        return top / bottom
    return None if not top else np.inf * (1 if top > 0 else -1)


def _squares(x):
    return sum(v * v for v in x) - sum(x) ** 2 / len(x)


def exact(name, values, labels):
    """A statistic's square with its sign, or F, in fractions."""
    pairs = [(Fraction(y), int(x)) for y, x in zip(values, labels, strict=True) if y == y]
    if len({y for y, _ in pairs}) < 2:
        return None
    y, x = [y for y, _ in pairs], [Fraction(x) for _, x in pairs]
    n, groups = len(y), [[v for v, g in pairs if g == level] for level in sorted(set(x))]
    if name == "one_sample":
        y = [v * sign for v, sign in pairs]
        return _ratio(sum(y) * abs(sum(y)) * (n - 1), n * _squares(y))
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
        y = [Fraction(sum((u < v) + (u <= v) for u in y) + 1, 2) for v in y]
    cross = sum(a * b for a, b in zip(x, y, strict=True)) - sum(x) * sum(y) / n
    r2 = cross * abs(cross) / _squares(x) / _squares(y)
    return r2 * (n - 1) if name == "wilcoxon" else _ratio(r2 * (n - 2), 1 - abs(r2))


def regression(y, effects, nuisance):
    """t for one effect, or F for several, by least squares."""
    full = np.column_stack([effects, nuisance])
    (coefficients, rss), (_, reduced) = (
        (b := np.linalg.lstsq(x, y)[0], np.sum((y - x @ b) ** 2)) for x in (full, nuisance)
    )
    f = (reduced - rss) / effects.shape[1] / (rss / (len(y) - full.shape[1]))
    return f if effects.shape[1] > 1 else np.sign(coefficients[0]) * np.sqrt(max(f, 0))
