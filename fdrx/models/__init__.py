"""Models that generate p-values for `fdrx.simulate`, and the dependence among them."""

from ._base import Draw, Model, Sampler
from ._dependence import AR1, Blocks, Covariance, Equicorrelated, Grid
from ._effects import Normal, Uniform
from ._mixtures import Beta, Cauchy, Gaussian
from ._random import Random

__all__ = [
    "AR1", "Beta", "Blocks", "Cauchy", "Covariance", "Draw", "Equicorrelated", "Gaussian", "Grid",
    "Model", "Normal", "Random", "Sampler", "Uniform",
]  # fmt: skip
