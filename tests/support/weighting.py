"""IHW for one family, a fold at a time, with the trend fitted by `np.polyfit`."""

import numpy as np
from scipy import stats


def adjusted(p, x, fold, n_bins, tau=0.5, adaptive=True):
    bins, known = np.zeros(len(p), int), x == x
    bins[known] = 1 + (stats.rankdata(x[known], "min") - 0.5) * n_bins // known.sum()
    w, cap = np.empty(len(p)), tau
    for own in (fold == k for k in set(fold)):
        others, cut = p[~own], tau
        for lower in np.minimum([1 / 4, 1 / 8, 1 / 16], tau):
            if 0.25 * (np.sum(others <= cut) + 1) / len(others) > lower:
                break
            cut = lower
        v, cap = _weights(bins[~own], others <= cut, cut)[bins[own]], min(cap, cut)
        above = np.mean(others > tau) + len(others) ** -0.5
        if adaptive and above * v.sum() + v.max() < (1 - tau) * v.sum():
            w[own] = v * own.sum() * (1 - tau) / (v.max() + v @ (p[own] > tau))
        else:
            w[own] = v / v.mean()
    return stats.false_discovery_control(np.where(p <= cap, np.minimum(p / w, 1), 1))


def _weights(bins, small, cut):
    n, k = np.bincount(bins), bins.max() + 1
    share = (small.sum() + 0.5) / (n.sum() + 1)
    variance, deviation = share * (1 - share), np.bincount(bins, small) / n - small.mean()
    trend, fit = 0, np.zeros(k)
    for degree in range(1, min(k, 4)):
        better = np.polyval(np.polyfit(range(k), deviation, degree, w=n**0.5), range(k))
        trend = trend + _shrunk(better - fit, n / variance, 2.5 * degree)
        fit = better
    df = max(k - 4, 1)
    fitted = share + trend + _shrunk(deviation - fit, n / variance, df + 3 * (2 * df) ** 0.5)
    w = np.maximum(fitted - cut, 0) + (variance / n.mean()) ** 0.5
    return np.maximum(w, 0.1 * np.average(w, weights=n))


def _shrunk(part, precision, noise):
    squares = precision @ part**2
    return part * (1 - noise / squares) if squares > noise else 0 * part
