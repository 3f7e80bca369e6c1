"""Compute C(m) and s(m) of IBHsum, and write fdrx/pi0/ibh_constants.txt.

With T twice the sum of m0 − 1 uniforms, the procedure controls the FDR if C is at least

    g(m0) = m0·E[1/min(m, max(s, T))] = m0·(1/m + ∫ from s to m of F_T(t)/t² dt)

for every m0 ≤ m. s(m) is the smallest integer for which g peaks at m0 = m, and C(m) is that peak,
rounded up. F_T is exact up to m = 1,000, and an Edgeworth series beyond.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

EXACT_UP_TO = 1000
LARGEST = 2**33
TARGET = Path(__file__).parent.parent / "fdrx" / "pi0" / "ibh_constants.txt"

Floats = NDArray[np.float64]


def unit_quadrature(n: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


WIDE_RULE = unit_quadrature(64)


def exact_integrals() -> Floats:
    """Entry [n, t] is the integral of F_T/t² from 1 to t, for a sum of n uniforms."""
    nodes, weights = unit_quadrature(20)
    t = np.arange(EXACT_UP_TO)[:, None] + nodes
    x, cdf = t / 2, np.ones_like(t)
    integrals = np.zeros((EXACT_UP_TO, EXACT_UP_TO + 1))
    for n in range(EXACT_UP_TO):
        if n:  # The Irwin–Hall recurrence, which has no cancellation.
            one_less = np.vstack([np.zeros_like(cdf[:2]), cdf[:-2]])
            cdf = np.where(x < n, (x * cdf + (n - x) * one_less) / n, 1.0)
        integrals[n, 2:] = np.cumsum((cdf / t**2 @ weights)[1:])
    return integrals


def edgeworth_g(m0: Floats, m: int, s: int) -> Floats:
    nodes, weights = WIDE_RULE
    n = m0[:, None] - 1
    sd = np.sqrt(n / 3)
    low, high = np.clip(n - 9 * sd, s, m), np.clip(n + 9 * sd, s, m)
    t = low + (high - low) * nodes
    z = (t - n) / sd
    w = z * z
    correction = z * (w - 3) / (20 * n)
    correction -= z * ((w - 10) * w + 15) / (105 * n**2)
    correction -= z * (((w - 21) * w + 105) * w - 105) / (800 * n**2)
    cdf = ndtr(z) + np.exp(-w / 2) / math.sqrt(2 * math.pi) * correction
    result: Floats = m0 * (1 / high + (high - low) * (cdf / t**2 @ weights)[:, None])[:, 0]
    return result


def constants(m: int, g: Callable[[int], Floats]) -> tuple[int, float, int]:
    """The row for m, where g(s) lists the values of g that can be largest, ending with m0 = m."""
    candidates = range(1, min(m, 8 * math.isqrt(m)) + 1)
    s = 1 + bisect_left(candidates, True, key=lambda s: (values := g(s))[-1] >= values.max())
    return m, math.ceil(g(s)[-1] * 1e10) / 1e10, s


def rows() -> Iterator[tuple[int, float, int]]:
    yield 0, 1.0, 1
    table = exact_integrals()
    for m in range(1, EXACT_UP_TO + 1):
        m0 = np.arange(1, m + 1)
        yield constants(m, lambda s, m=m, m0=m0: m0 * (1 / m + table[:m, m] - table[:m, s]))
    steps = math.ceil(math.log10(LARGEST / EXACT_UP_TO) * 116)
    for step in range(1, steps + 1):
        m = round(EXACT_UP_TO * 10 ** (step / 116))

        def g(s: int, m: int = m) -> Floats:
            # Away from m, g has one peak, a few standard deviations of T above s.
            near = np.unique(np.round(s + np.linspace(0, 8, 400) * math.sqrt(s / 3)))
            return edgeworth_g(np.append(near[(near > 1) & (near < m)], m), m, s)

        yield constants(m, g)


if __name__ == "__main__":
    lines = [f"{m} {factor:.10f} {s}\n" for m, factor, s in rows()]
    TARGET.write_text("# m C(m) s(m), written by tools/ibh_constants.py\n" + "".join(lines))
