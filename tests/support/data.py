"""Families of p-values that are hard to get right, and the published data if it is at hand."""

import os
import random
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
WIDTH = 30

# Benjamini and Hochberg (1995), section 4.
BH_1995 = [
    0.0001, 0.0004, 0.0019, 0.0095, 0.0201, 0.0278, 0.0298, 0.0344, 0.0459, 0.324, 0.4262, 0.5719,
    0.6528, 0.759, 1.0,
]  # fmt: skip


A = [0.004, 0.009, 0.016, 0.022, 0.024, 0.06, 0.3, 0.8]


def _rows():
    """Continuous, tied, discrete and ragged families, as Fractions with None for missing."""
    rng, rows = random.Random(7), []
    for m in (1, 1, 2, 2, 3, 5, 8, 10, 12, 20, 25, 30, 30):
        for denominator in (2**22, 1000, 200, 40):
            power = rng.choice((1, 3, 6, 12))
            rows.append(
                [F(round(rng.random() ** power * denominator), denominator) for _ in range(m)]
            )
        rows.append([F(k, 20 * m) for k in range(1, m + 1)])  # Exactly on the BH line.
        rows.append([F(1, 20 * (m - k)) for k in range(m)])  # Exactly on Holm's.
    rows += [[], [F(0)], [F(1)], [F(1, 2)] * 30, [F(0)] * 7, [F(1)] * 7, [F(0), F(1)]]
    rows.append([F(1, 10_000)] * 9 + [F(3, 10)] * 4)  # Augmentation cuts into the ties.
    rows.append([F(34, 1000)] * 17 + [F(1)] * 8)
    for row in rows:
        row += [None] * (WIDTH - len(row))
        rng.shuffle(row)
    return rows


ROWS = _rows()


def floats(rows):
    """Every other NaN has its sign bit set, as 0/0 has."""
    p = np.array([[np.nan if x is None else float(x) for x in row] for row in rows])
    p[:, ::2][np.isnan(p[:, ::2])] = np.copysign(np.nan, -1)
    return p


def mixture(shape, seed=0, effect=2.5):
    """One-sided z-tests with 20% effects."""
    from scipy.special import ndtr

    rng = np.random.default_rng(seed)
    return ndtr(-rng.standard_normal(shape) - effect * (rng.random(shape) < 0.2))


def published(name):
    """The path of a published data file. They belong to others, so they are not in the project."""
    folder = os.environ.get("FDRX_TEST_DATA")
    if not folder or not (Path(folder) / name).exists():
        pytest.skip(f"set FDRX_TEST_DATA to a folder that holds {name}")
    return Path(folder) / name


def hedenfalk():
    return np.loadtxt(published("hedenfalk_p.txt"))
