"""A covariance matrix that has been checked and factored, and can be hashed."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrx_backends import Array, HostArray, Native, primitives_of
from fdrx_backends.trees import Node, is_traced

from .._engine.random import Random, stream_of
from .._inputs.floats import as_floats, on_host


@dataclass(frozen=True, eq=False)
class Factor(Node):
    """A matrix F such that FᵀF is a correlation matrix."""

    values: Array | HostArray

    def on_device(self, random: Random) -> Array:
        """The values on the device of `random`, and in its float type. They move there once."""
        stream = stream_of(random)
        if not stream.ops.is_concrete(stream.key):
            return random.real(self.values)
        moved: dict[Any, Array] = vars(self).setdefault("_moved", {})
        place = (type(stream.ops), str(stream.ops.device(stream.key)), stream.dtype)
        if place not in moved:
            moved[place] = random.real(self.values)
        return moved[place]

    def __reduce__(self) -> tuple[Any, ...]:
        return Factor, (self.values,)


def as_matrix(source: Any) -> Any:
    """A `Matrix`, or an array if any of its cells is traced."""
    if isinstance(source, Matrix):
        return source
    if (tracer := _first_tracer(source)) is None:
        return Matrix(source)
    values = as_floats("the matrix", primitives_of(tracer).xp.asarray(source))
    _check_shape(values)
    return values


def _first_tracer(source: Any) -> Native:
    if isinstance(source, list | tuple):
        return next((x for x in map(_first_tracer, source) if x is not None), None)
    return source if is_traced(source) else None


def factor_of(matrix: Any) -> Factor:
    """That of a traced matrix is NaN unless the matrix is symmetric and positive definite."""
    if isinstance(matrix, Matrix):
        return matrix.factor
    xp = primitives_of(matrix).xp
    scale = xp.sqrt(xp.linalg.diagonal(matrix))
    correlation = matrix / scale[None, :] / scale[:, None]
    upper = xp.linalg.cholesky(correlation, upper=True)
    valid = xp.all((xp.abs(correlation - correlation.T) <= 1e-6) & (upper == upper))
    return Factor(xp.where(valid, upper, xp.nan))


class Matrix:
    """Holds `values`, and the `factor` of their correlation matrix."""

    def __init__(self, source: Any) -> None:
        given = as_floats("the matrix", on_host(source))
        self.values = np.array(given, dtype=np.float64, order="C")
        self.values.flags.writeable = False
        self.factor = Factor(_factor(self.values, 1e-6 if given.dtype == np.float32 else 1e-10))
        self._digest = hashlib.sha256(self.values.tobytes()).hexdigest()

    @property
    def size(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> HostArray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<{self.size}x{self.size} {self._digest[:6]}>"


def _refusal(reason: str) -> ValueError:
    return ValueError(f"the matrix is not a covariance matrix: {reason}")


def _check_shape(values: Native) -> None:
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise _refusal(f"it must be square, but has shape {values.shape}")


def _factor(values: HostArray, tolerance: float) -> HostArray:
    _check_shape(values)
    if not np.isfinite(values).all():
        raise _refusal("it holds NaN or infinity")
    variances = np.diag(values)
    if variances.min() <= 0:
        raise _refusal(f"variance {variances.argmin()} is {variances.min():g}, not positive")
    correlation = values / np.sqrt(variances) / np.sqrt(variances)[:, None]
    skew = np.abs(correlation - correlation.T)
    if skew.max() > tolerance:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise _refusal(
            f"it is not symmetric: [{i}, {j}] is {values[i, j]:g}, and [{j}, {i}] is "
            f"{values[j, i]:g}"
        )
    try:
        return np.linalg.cholesky(correlation).T.copy()
    except np.linalg.LinAlgError:  # Cholesky also fails on a valid matrix that is singular.
        eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < -tolerance * eigenvalues[-1]:
        raise _refusal(
            "it is not positive semidefinite: its correlations have the eigenvalue "
            f"{eigenvalues[0]:.3g}"
        )
    return np.asarray((vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T)
