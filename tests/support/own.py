"""Methods and models as users write them, with public names only."""

from dataclasses import dataclass

import numpy as np

import fdrx
from fdrx_backends import primitives_of


@dataclass(frozen=True)
class OwnStorey(fdrx.methods.Linear):
    def line(self, family, alpha):
        above = family.m - family.count(0.5)
        return fdrx.methods.Line(m0=2 * (above + 1), cap=0.5)


def bonferroni(p, alpha):
    """For whole arrays of any library."""
    xp = primitives_of(p).xp  # Users would ask array_api_compat, which refuses our stand-in CuPy.
    return p * xp.sum(xp.astype(p == p, p.dtype), axis=-1, keepdims=True) <= alpha


def upper_tail(p, alpha, z):
    """No threshold on p gives this: it keeps only the discoveries that are positive."""
    return fdrx.reject(p, alpha).rejected & (z > 0)


def informed(random):
    """A sampler whose weights favour the half of the tests that has the effects."""
    xp, first_half = random.xp, random.real(np.arange(40)) < 20
    is_effect, u = (random.uniform(40) < 0.5) & first_half, random.uniform(40)
    weights = xp.where(first_half, 3.0, 0.0) + random.uniform(40)
    return xp.where(is_effect, u**8, u), is_effect, {"weights": weights, "half": first_half}


class Counted(fdrx.models.Covariance):
    """Counts how often it is sent anywhere."""

    pickled = 0

    def __getstate__(self):
        Counted.pickled += 1
        return vars(self)


class PooledT(fdrx.Statistic):
    """The built-in "t" for complete data, on the public interface. Its score is a correlation."""

    compares = "two groups"
    separable = True

    def prepare(self, design, data):
        xp = design.xp
        same = xp.astype(design.strata[:, None] == design.strata, data.dtype)
        centred = data - same / xp.sum(same, axis=1, keepdims=True) @ data
        return centred / xp.sqrt(xp.sum(centred * centred, axis=-2, keepdims=True))

    def scorer(self, design, move):
        weights = move(design.effects[:, 0])
        return lambda z: weights @ z

    def from_score(self, design, r):
        xp = design.xp
        df = design.labels.shape[0] - 2 - xp.astype(xp.max(design.strata), r.dtype)
        return r * xp.sqrt(df / (1 - r * r))

    def lowest_tie(self, design, r):
        return r - 1e-12
