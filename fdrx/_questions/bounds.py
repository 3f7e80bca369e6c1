"""Tests and bounds for the mean of bounded terms, which hold however often one looks.

If y ≥ −1 has a mean of at most 0, and 0 ≤ λ < 1, then exp(λy + (λ + log(1 − λ))y²) has a mean of at
most 1 (Fan, Grama and Liu 2015). The product over the replicates, averaged over some λ, is thus an
e-value at every stopping time: its chance of ever reaching 1/δ is at most δ.
"""

from typing import NamedTuple

import numpy as np

from ..simulation._tally import Moments, Ratio

#: The values of λ. One of them is near the best for any spread of the terms.
_BETS = np.array([0.9, *(0.7 / 3 ** np.arange(7))])


def evidence_above(terms: Moments, level: float, least: float = 0.0) -> float:
    """An e-value against a mean of at most `level`, for terms that are at least `least`."""
    n, total, squares = map(float, terms)
    scale = level - least
    y, y2 = (total - n * level) / scale, (squares - 2 * level * total + n * level**2) / scale**2
    logs = _BETS * y + (_BETS + np.log1p(-_BETS)) * max(y2, 0.0)
    return float(np.mean(np.exp(np.minimum(logs, 700))))


def evidence_below(terms: Moments, level: float) -> float:
    """An e-value against a mean of at least `level`, for terms that are at most 1."""
    return evidence_above(terms._replace(total=-terms.total), -level, -1.0)


class Rate(NamedTuple):
    """An error rate. Each term above is at most the one below, and that is at most `most`."""

    ratio: Ratio
    most: int = 1

    def evidence_above(self, level: float) -> float:
        """An e-value against a rate of at most `level`."""
        return evidence_above(self.ratio.less(level), 0.0, -level * self.most)

    def upper_bound(self, risk: float) -> float:
        """A number that is below the rate with a chance of at most `risk`."""
        low, high = self.ratio.estimate()[0] if self.ratio.above.n else 1.0, 1.0
        while high - low > 1e-6 * high:
            middle = (low + high) / 2
            terms = self.ratio.less(middle)
            evidence = evidence_above(
                terms._replace(total=-terms.total), 0, (middle - 1) * self.most
            )
            low, high = (low, middle) if evidence >= 1 / risk else (middle, high)
        return high
