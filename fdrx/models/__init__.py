"""Models that generate p-values for `fdrx.simulate`, and the dependence among them."""

from .._engine.random import Random
from .._util.docstrings import complete as _complete
from ._base import Draw, Model, Sampler
from ._conformal import Conformal
from ._dependence import AR1, Blocks, Covariance, Equicorrelated, Grid
from ._discrete import Binomial, Fisher
from ._effects import Normal, Uniform
from ._mixtures import Beta, Cauchy, Gaussian, Informative
from ._moderated import ModeratedTTest
from ._settings import SHARED as _SHARED
from ._student import CorrelatedTTest, TTest
from ._vary import vary
from ._worst import Altered, GuoRao

__all__ = [
    "AR1", "Altered", "Beta", "Binomial", "Blocks", "Cauchy", "Conformal", "CorrelatedTTest",
    "Covariance", "Draw", "Equicorrelated", "Fisher", "Gaussian", "Grid", "GuoRao", "Informative",
    "Model", "ModeratedTTest", "Normal", "Random", "Sampler", "TTest", "Uniform", "vary",
]  # fmt: skip

_complete(map(globals().get, __all__), _SHARED)
