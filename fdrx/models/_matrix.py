"""A covariance matrix that has been checked and factored, and can be hashed."""

import hashlib
from typing import Any

import numpy as np

from fdrx_backends import Array

from .._core.floats import as_floats, on_host
from ._random import Random, stream_of


class Matrix:
    """Holds `values`, and a `factor` F such that FᵀF is their correlation matrix."""

    __traced__ = ("factor",)

    def __init__(self, source: Any) -> None:
        given = as_floats("the matrix", on_host(source))
        self.values = np.array(given, dtype=np.float64, order="C")
        self.values.flags.writeable = False
        self.factor = _factor(self.values, tolerance=1e-6 if given.dtype == np.float32 else 1e-10)
        self._moved: dict[Any, Array] = {}
        self._digest = hashlib.sha256(self.values.tobytes()).hexdigest()

    @property
    def size(self) -> int:
        return len(self.factor)

    def factor_for(self, random: Random) -> Array:
        """The factor on the device of `random`, and in its float type. It is moved there once."""
        stream = stream_of(random)
        if not stream.ops.is_concrete(stream.key):
            return random.real(self.factor)
        place = (type(stream.ops), str(stream.ops.device(stream.key)), stream.dtype)
        if place not in self._moved:
            self._moved[place] = random.real(self.factor)
        return self._moved[place]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moved": {}}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<{self.size}x{self.size} {self._digest[:6]}>"


def _factor(values: Array, tolerance: float) -> Array:
    def refuse(reason: str) -> ValueError:
        return ValueError(f"the matrix is not a covariance matrix: {reason}")

    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise refuse(f"it must be square, but has shape {values.shape}")
    if not np.isfinite(values).all():
        raise refuse("it holds NaN or infinity")
    variances = np.diag(values)
    if variances.min() <= 0:
        raise refuse(f"variance {variances.argmin()} is {variances.min():g}, not positive")
    correlation = values / np.sqrt(variances) / np.sqrt(variances)[:, None]
    skew = np.abs(correlation - correlation.T)
    if skew.max() > tolerance:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise refuse(
            f"it is not symmetric: [{i}, {j}] is {values[i, j]:g}, and [{j}, {i}] is "
            f"{values[j, i]:g}"
        )
    try:
        return np.linalg.cholesky(correlation).T.copy()
    except np.linalg.LinAlgError:  # It may only be singular.
        eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < -tolerance * eigenvalues[-1]:
        raise refuse(
            "it is not positive semidefinite: its correlations have the eigenvalue "
            f"{eigenvalues[0]:.3g}"
        )
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
