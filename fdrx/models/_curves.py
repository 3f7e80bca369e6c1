"""Costly functions of one number, as tables of polynomials that any backend can read.

A table is built on the host with SciPy, in coordinates in which the function is smooth. It then
agrees with SciPy to about 1e-13, at a tenth of the cost or less.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdrx_backends import Array, HostArray

from .._engine.random import Random, stream_of

_DEGREE, _TOLERANCE = 7, 3e-13
# Uniforms have logits in [−46, 46], and log(1 + |t|) is below 46 for any t that can be drawn.
_REACH, _PIECES = 46, 736
_UNDERFLOW = -650


class Curve(NamedTuple):
    """A polynomial for each of some equal pieces of a range."""

    low: float
    pieces_per_unit: float
    #: A row for each power, from the highest, and a column for each piece.
    coefficients: HostArray

    def __call__(self, random: Random, x: Array) -> Array:
        ops, coefficients = stream_of(random).ops, random.real(self.coefficients)
        return ops.polynomials(x, coefficients, self.low, self.pieces_per_unit)


def _fit(function: Callable[[HostArray], HostArray], low: float) -> tuple[Curve, HostArray]:
    """The curve, and its error in each piece, as a share of the function's size there."""
    nodes = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1)) / 2
    scale, trials = _PIECES / (_REACH - low), np.array([-0.5, 0, 0.5])
    with np.errstate(all="ignore"):
        values = function(
            low + (np.arange(_PIECES) + 0.5 + np.append(nodes, trials)[:, None]) / scale
        )
        middle, fitted = values[-2], values[: _DEGREE + 1]
        coefficients = np.linalg.solve(np.vander(nodes), fitted - middle)
        coefficients[-1] += middle
        errors = np.abs(np.vander(trials, _DEGREE + 1) @ coefficients - values[_DEGREE + 1 :])
    return Curve(float(low), scale, coefficients), errors.max(axis=0) / (1 + np.abs(middle))


def logit(random: Random, u: Array) -> Array:
    return random.xp.log(u / (1 - u))


@lru_cache
def beta_quantile(a: float, b: float) -> Curve | None:
    """The logit of the quantile, against that of the chance; None if it bends too sharply."""
    from scipy import special

    def log_quantile(a: float, b: float, t: HostArray) -> HostArray:
        """Each half from the tail that has all its digits, and by the leading term if tiny."""
        x = np.where(
            t < 0,
            special.betaincinv(a, b, special.expit(t)),
            special.betainccinv(a, b, special.expit(-t)),
        )
        leading = (special.log_expit(t) + np.log(a) + special.betaln(a, b)) / a
        return np.asarray(np.where(leading < _UNDERFLOW, leading, np.log(x)))

    curve, errors = _fit(lambda t: log_quantile(a, b, t) - log_quantile(b, a, -t), -_REACH)
    return curve if np.all(errors < _TOLERANCE) else None


@lru_cache
def chi_quantile(df: float) -> Curve:
    """The logarithm of the quantile of √(χ²/df), against the logit of the chance."""
    from scipy import special

    def log_quantile(t: HostArray) -> HostArray:
        lower = special.gammaincinv(df / 2, special.expit(t))
        upper = special.gammainccinv(df / 2, special.expit(-t))
        return np.asarray(np.log(np.where(t < 0, lower, upper) * 2 / df) / 2)

    return _fit(log_quantile, -_REACH)[0]


@lru_cache
def student_tail(df: int) -> Curve:
    """The logarithm of P(T > t), against log(1 + t). Under 1e-250 the chance may be taken as 0."""
    from scipy import special

    def log_tail(s: HostArray) -> HostArray:
        t = np.expm1(s)
        near = special.betaincc(0.5, df / 2, t * t / (df + t * t))
        logs = np.log(
            np.where(t * t < df, near, special.betainc(df / 2, 0.5, df / (df + t * t))) / 2
        )
        return np.where(np.all(logs > _UNDERFLOW, axis=0), logs, -1000.0)

    return _fit(log_tail, 0)[0]
