"""Models, each with what it should draw."""

import numpy as np
from scipy import stats

from fdrx.models import (
    AR1,
    Beta,
    Blocks,
    Cauchy,
    Covariance,
    Equicorrelated,
    Gaussian,
    Grid,
    Normal,
    Uniform,
)

BLOCK = [[1, 0.5, -0.3, 0], [0.5, 1, 0, 0], [-0.3, 0, 1, 0.2], [0, 0, 0.2, 1]]
LAG = np.abs(np.arange(6)[:, None] - np.arange(6))
DISTANCE = np.array(
    [[np.hypot(i // 3 - j // 3, i % 3 - j % 3) for j in range(6)] for i in range(6)]
)
SCALES = np.outer(np.arange(1, 7), np.arange(1, 7))
STRUCTURES = [
    (Equicorrelated(0.6), np.where(LAG, 0.6, 1)),
    (Equicorrelated(-0.2), np.where(LAG, -0.2, 1)),
    (AR1(-0.8), (-0.8) ** LAG),
    (Blocks(BLOCK), np.kron(np.eye(2), BLOCK)[:6, :6]),
    (Grid((2, 3), 2.0), np.exp(-DISTANCE / 2)),
    (Grid((2, 3), 0.7, "cosine"), np.exp(-DISTANCE / 0.7) * np.cos(DISTANCE / 0.7)),
    (Covariance(0.5**LAG * SCALES), 0.5**LAG),
    (Covariance(np.ones((6, 6))), np.ones((6, 6))),
]
MARGINS = [
    (Gaussian(50, 0.6), lambda t: stats.norm.sf(stats.norm.isf(t) - 2)),
    (
        Gaussian(50, 0.6, 1.5, sides=2, fixed_count=False),
        lambda t: stats.ncx2.sf(stats.chi2.isf(t, 1), 1, 2.25),
    ),
    (
        Gaussian(50, 0.6, Normal(2, 1), shuffle=True),
        lambda t: stats.norm.sf(stats.norm.isf(t), 2, 2**0.5),
    ),
    (
        Gaussian(50, 0.6, Uniform(1, 3)),
        lambda t: stats.norm.sf(stats.norm.isf(t)[..., None] - np.arange(1.001, 3, 0.002)).mean(
            axis=-1
        ),
    ),
    (Beta(50, 0.6, b=9), stats.beta(1, 9).cdf),
    (Beta(50, 0.6, 0.2, 1), stats.beta(0.2, 1).cdf),
    (Beta(50, 0.6, 0.5, 4, fixed_count=False), stats.beta(0.5, 4).cdf),
    (Cauchy(50, 0.6, 5), lambda t: stats.cauchy.cdf(stats.cauchy.ppf(t) / 5)),
]
MODELS = [model for model, _ in MARGINS] + [
    Gaussian(6, 0.5, Uniform(1, 4), dependence=x, shuffle=True) for x, _ in STRUCTURES[1:-1]
]
