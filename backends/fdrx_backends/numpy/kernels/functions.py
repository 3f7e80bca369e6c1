"""Elementwise kernels. The formulas are the ones that NumPy runs on whole arrays."""

from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from ...aliases import Array
from .. import elementary
from .compiler import float_bits, from_bits, kernel, use_wide_vectors

overload(elementary.bits_of, forceinline=True)(lambda x: lambda x: float_bits(x))
overload(elementary.float_of, forceinline=True)(lambda bits: lambda bits: from_bits(bits))
overload(elementary.pick, forceinline=True)(
    lambda condition, a, b: lambda condition, a, b: a if condition else b
)


def formula(function: Any) -> None:
    """Let kernels call a plain function. It is copied into them, so that their loops vectorise."""
    register_jitable(forceinline=True, error_model="numpy")(function)


for _function in (elementary.octic, elementary.exp, elementary.log):
    formula(_function)


@kernel
def exp(x: Array, out: Array) -> None:
    use_wide_vectors()
    for j in range(x.size):
        out[j] = elementary.exp(x[j])


@kernel
def recur(x: Array, factors: Array, gain: float, scratch: Array, out: Array) -> None:
    """The portable primitive's doubling, in cache. `factors` has the factor of each pass."""
    use_wide_vectors()
    for i in range(x.shape[0]):
        row, y, z = x[i], out[i], scratch
        if factors.size % 2:
            y, z = z, y
        for j in range(row.size):
            y[j] = gain * row[j]
        y[0], lag = row[0], 1
        for factor in factors:
            for j in range(lag):
                z[j] = y[j]
            later, target = y[lag:], z[lag:]
            for j in range(later.size):
                target[j] = later[j] + factor * y[j]
            y, z, lag = z, y, 2 * lag


@kernel
def relative_weights(x: Array, weights: Array, facts: Array, out: Array) -> None:
    """Weights over the heaviest, with 0 for a missing test. `facts` gets it, and any fault."""
    use_wide_vectors()
    real = x.dtype.type
    for i in range(x.shape[0]):
        row, given, target, broken, most = x[i], weights[i], out[i], 0, 0
        for j in range(row.size):
            weight = target[j] = given[j] if row[j] == row[j] else real(0)
            broken += not (weight >= 0) & (weight < np.inf)
            most = max(most, float_bits(np.float64(weight)))  # Integers vectorise.
        heaviest = real(from_bits(most))
        facts[0, i], facts[1, i] = heaviest, broken
        if heaviest > 0:
            for j in range(row.size):
                target[j] /= heaviest


@kernel
def divide_by_weights(x: Array, weights: Array, scales: Array, out: Array) -> None:
    """min(x/(w·scale), 1), or 1 where w is 0. All rows may share one row of weights."""
    use_wide_vectors()
    one = x.dtype.type(1)
    for i in range(x.shape[0]):
        row, given, target = x[i], weights[i % len(weights)], out[i]
        scale = scales[i % len(weights)]
        for j in range(row.size):
            ratio = row[j] / (given[j] * scale)
            capped = ratio if (ratio < one) & (given[j] > 0) else one
            target[j] = capped if row[j] == row[j] else row[j]


@kernel
def polynomials(x: Array, coefficients: Array, low: float, scale: float, out: Array) -> None:
    """The portable primitive's steps. `coefficients` has a row for each piece."""
    real = x.dtype.type
    for j in range(x.size):
        piece = min(max(np.floor((x[j] - low) * scale), real(0)), real(len(coefficients) - 1))
        within, value = (x[j] - ((piece + real(0.5)) / scale + low)) * scale, real(0)
        for coefficient in coefficients[np.uint64(piece) if piece > 0 else np.uint64(0)]:
            value = value * within + coefficient
        out[j] = value


@kernel
def masked(x: Array, chosen: Array, out: Array) -> None:
    use_wide_vectors()
    for i in range(x.shape[0]):
        row, flags, target = x[i], chosen[i], out[i]
        for j in range(row.size):
            value = row[j]
            target[j] = value if flags[j] else x.dtype.type(np.nan)
