"""Correlation among Gaussian statistics. Each structure turns independent normals into its own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from fdrx_backends import Array, HostArray, Native, primitives_of
from fdrx_backends.trees import Node, checked, derived, static

from .._engine import exact
from .._engine.random import Random, stream_of
from .._inputs import settings
from .._inputs.types import Numbers
from ._matrix import Factor, as_matrix, factor_of

# BLAS rounds differently for matrices of different shapes, so it always gets this many rows.
_TILE = 32
_LARGEST_GRID = 10_000


class Dependence(Node, ABC):
    """A correlation structure."""

    def check_size(self, m: int) -> None:
        """Raise unless the structure fits m tests."""

    def normal(self, random: Random, n: int) -> Array:
        """Standard normals with this correlation, shape ``(replicates, n)``, for a sampler."""
        ready = checked(self)
        ready.check_size(n)
        return ready._correlate(random, random.normal(n))  # noqa: SLF001

    @abstractmethod
    def _correlate(self, random: Random, noise: Array) -> Array: ...


@dataclass(frozen=True)
class Equicorrelated(Dependence):
    """Every pair of statistics has correlation `rho`, which is at least −1/(m − 1).

    Examples
    --------
    >>> import fdrx
    >>> import numpy as np
    >>> model = fdrx.models.Gaussian(2, pi0=1, dependence=fdrx.models.Equicorrelated(0.5))
    >>> z = model.draw_side("z", replicate=range(20_000))
    >>> print(np.corrcoef(z.T)[0, 1].round(1))
    0.5
    """

    rho: float

    def __post_init__(self) -> None:
        settings.store(self, rho=settings.traceable("rho", self.rho, -1, 1, "[]"))

    def check_size(self, m: int) -> None:
        if isinstance(self.rho, float) and 1 + (m - 1) * self.rho < -1e-12:
            raise ValueError(
                f"rho = {self.rho:g} is not a covariance for {m} tests: "
                f"it must be at least -1/(m - 1) = {-1 / (m - 1):g}"
            )

    @derived
    def _own(self) -> Any:
        return exact.functions_for(self.rho).sqrt(1 - self.rho)

    @derived
    def _factor_share(self) -> Any:
        """The variance of the factor that all tests share; None if ρ is negative."""
        return None if isinstance(self.rho, float) and self.rho < 0 else self.rho

    def _correlate(self, random: Random, noise: Array) -> Array:
        variance = 1 + (noise.shape[-1] - 1) * self.rho  # It may round to just below 0.
        below = variance < -exact.slack(random.xp, noise.dtype) - 1e-12
        own: Array | float = self._own
        # A variance just under 0 is rounding and counts as 0; one that is `below` gives NaN.
        common: Array | float = (variance * ((variance > 0) | below)) ** 0.5
        return own * noise + (common - own) * random.xp.mean(noise, axis=-1, keepdims=True)


@dataclass(frozen=True)
class AR1(Dependence):
    """Statistics i and j have correlation `rho` to the power ``|i − j|``.

    Examples
    --------
    >>> import fdrx
    >>> import numpy as np
    >>> model = fdrx.models.Gaussian(2, pi0=1, dependence=fdrx.models.AR1(0.5))
    >>> z = model.draw_side("z", replicate=range(20_000))
    >>> print(np.corrcoef(z.T)[0, 1].round(1))
    0.5
    """

    rho: float

    def __post_init__(self) -> None:
        settings.store(self, rho=settings.traceable("rho", self.rho, -1, 1, "[]"))

    @derived
    def _gain(self) -> Any:
        return exact.functions_for(self.rho).sqrt(1 - self.rho**2)

    def _correlate(self, random: Random, noise: Array) -> Array:
        return stream_of(random).ops.ar1_filter(noise, self.rho, self._gain)


class _FromMatrix(Dependence):
    matrix: Numbers

    def __post_init__(self) -> None:
        settings.store(self, matrix=as_matrix(self.matrix))

    @derived
    def _factor(self) -> Factor:
        return factor_of(self.matrix)


@dataclass(frozen=True)
class Blocks(_FromMatrix):
    """Independent runs of neighbouring tests, each with the same covariance `matrix`.

    If m is not a multiple of its size, the last run is cut short.

    Examples
    --------
    >>> import fdrx
    >>> import numpy as np
    >>> model = fdrx.models.Gaussian(2, pi0=1, dependence=fdrx.models.Blocks([[1, 0.5], [0.5, 1]]))
    >>> z = model.draw_side("z", replicate=range(20_000))
    >>> print(np.corrcoef(z.T)[0, 1].round(1))
    0.5
    """

    matrix: Numbers = static()

    def _correlate(self, random: Random, noise: Array) -> Array:
        xp, factor = random.xp, self._factor.on_device(random)
        n, m = noise.shape
        size = factor.shape[0]
        if m % size:
            noise = xp.concat([noise, random.normal(-m % size)], axis=-1)
        blocks = xp.reshape(noise, (n, noise.shape[-1] // size, size))
        return xp.reshape(blocks @ factor, noise.shape)[:, :m]


@dataclass(frozen=True)
class Covariance(_FromMatrix):
    """Any m × m covariance `matrix`. Each statistic is scaled to variance 1.

    Examples
    --------
    >>> import fdrx
    >>> import numpy as np
    >>> model = fdrx.models.Gaussian(2, pi0=1, dependence=fdrx.models.Covariance([[2, 1], [1, 2]]))
    >>> z = model.draw_side("z", replicate=range(20_000))
    >>> print(np.corrcoef(z.T)[0, 1].round(1))
    0.5
    """

    matrix: Numbers = static()

    def check_size(self, m: int) -> None:
        if (size := self._factor.values.shape[0]) != m:
            raise ValueError(f"the covariance matrix is for {size} tests, but m is {m}")

    def _correlate(self, random: Random, noise: Array) -> Array:
        return _multiply(random, noise, self._factor)


@dataclass(frozen=True)
class Grid(Dependence):
    """Tests on a rectangular grid, row by row, with the kernels of Farcomeni (2007).

    At distance d the correlation is exp(−d/τ), or with ``kernel="cosine"``, exp(−d/τ)·cos(d/τ).
    The matrix is dense, so a grid holds at most 10,000 tests.

    Parameters
    ----------
    shape
        The numbers of rows and of columns.
    tau
        τ, the distance at which the correlation has fallen by the factor e.
    kernel
        "exponential" or "cosine".

    Examples
    --------
    >>> import fdrx
    >>> import numpy as np
    >>> model = fdrx.models.Gaussian(2, pi0=1, dependence=fdrx.models.Grid((1, 2), tau=1.5))
    >>> z = model.draw_side("z", replicate=range(20_000))
    >>> print(np.corrcoef(z.T)[0, 1].round(1))
    0.5
    """

    shape: tuple[int, int]
    tau: float
    kernel: Literal["exponential", "cosine"] = "exponential"

    def __post_init__(self) -> None:
        if np.shape(self.shape) != (2,):
            raise ValueError(f"shape must be (rows, columns), not {self.shape!r}")
        shape = tuple(settings.integer("each side of the grid", side, 1) for side in self.shape)
        settings.integer("the number of tests on the grid", math.prod(shape), 1, _LARGEST_GRID)
        settings.choice("kernel", self.kernel, ("exponential", "cosine"))
        settings.store(self, shape=shape, tau=settings.traceable("tau", self.tau, 0, math.inf))

    @derived
    def _factor(self) -> Factor:
        return factor_of(as_matrix(_on_grid(self)))

    def check_size(self, m: int) -> None:
        if (size := math.prod(self.shape)) != m:
            raise ValueError(f"a grid of shape {self.shape} has {size} tests, but m is {m}")

    def _correlate(self, random: Random, noise: Array) -> Array:
        return _multiply(random, noise, self._factor)


def _on_grid(grid: Grid) -> Native:
    xp = np if isinstance(grid.tau, float) else primitives_of(grid.tau).xp
    row, column = xp.asarray(np.indices(grid.shape).reshape(2, -1))
    scaled = xp.hypot(row[:, None] - row[None, :], column[:, None] - column[None, :]) / grid.tau
    return xp.exp(-scaled) * (xp.cos(scaled) if grid.kernel == "cosine" else 1)


def check_fades(dependence: Dependence | None, m: int) -> None:
    """Refuse a dependence under which the share of small p-values stays random as m grows."""
    if isinstance(dependence, Equicorrelated):
        fades = dependence.rho <= 0
    elif isinstance(dependence, AR1):
        fades = abs(dependence.rho) < 1
    elif isinstance(dependence, Blocks | Covariance):
        # One matrix for many tests can hold a shared factor too.
        matrix = np.abs(np.asarray(dependence.matrix))
        scale = 1 / np.sqrt(np.diag(matrix))
        fades = len(matrix) < max(m, 50) or bool(scale @ matrix @ scale - m <= m * m / 10)
    else:
        fades = dependence is None or isinstance(dependence, Grid)
    if not fades:
        raise ValueError(
            f"the dependence {settings.brief(dependence)} does not fade with distance, so the "
            "limit does not hold; use fdrx.simulate"
        )


def correlations(dependence: Dependence | None, m: int) -> tuple[HostArray, HostArray]:
    """The correlations between different tests, and how many such neighbours a test has of each."""
    check_fades(dependence, m)
    if isinstance(dependence, Equicorrelated):
        return np.array([dependence.rho]), np.array([m - 1])
    if isinstance(dependence, AR1):
        lags = np.arange(1, min(m, 100_000))
        return dependence.rho**lags, 2 * (m - lags) / m
    dependence = cast(Blocks | Covariance | Grid, dependence)
    values = np.asarray(_on_grid(dependence) if isinstance(dependence, Grid) else dependence.matrix)
    scale = np.sqrt(np.diag(values))
    pairs = (values / scale / scale[:, None])[~np.eye(len(values), dtype=bool)]
    rho, counts = np.unique(pairs.round(4), return_counts=True)
    return rho, counts / len(values)


def _multiply(random: Random, noise: Array, factor: Factor) -> Array:
    xp = random.xp
    n, m = noise.shape
    padded = xp.concat([noise, xp.zeros((-n % _TILE, m), dtype=noise.dtype)])
    tiles = xp.reshape(padded, (-1, _TILE, m)) @ factor.on_device(random)
    return xp.reshape(tiles, padded.shape)[:n, :]


def knockoff_maker(dependence: Dependence) -> Callable[[Random, Array], Array] | None:
    """What draws a copy of some noise that can be swapped with it test by test, if anything."""
    rho: Any = getattr(dependence, "_factor_share", None)

    def copy_of(random: Random, noise: Array) -> Array:
        """It has the same factor, which is drawn from its law given the noise."""
        xp, m, share = random.xp, noise.shape[-1], random.real(rho)
        variance = 1 + (m - 1) * share
        factor = share * xp.sum(noise, axis=-1, keepdims=True) / variance
        factor = factor + xp.sqrt(share * (1 - share) / variance) * random.normal(1)
        # If the factor is all, rounding must not set every test above its copy.
        return xp.where(share == 1, noise, factor + xp.sqrt(1 - share) * random.normal(m))

    return None if rho is None else copy_of
