"""Estimators of π0, the proportion of null hypotheses that are true.

Pass one, or its name, to `fdrx.estimate_pi0`, `fdrx.qvalue`, `fdrx.estimate_fdr`,
`fdrx.local_fdr` or `fdrx.methods.Adaptive`. Subclass `Estimator` to add your own.
"""

from .._util.docstrings import complete as _complete
from ._base import Estimator
from ._curve import Bootstrap, QvalueBootstrap, Smoother, Storey
from ._density import Convest, Histogram
from ._dynamic import ABH, DKW, LowestSlope, Quantile, RightBoundary
from ._iterated import Iterative, TwoStage
from ._names import ESTIMATORS as _ESTIMATORS
from ._settings import SHARED as _SHARED
from ._sums import IBHLog, IBHSum, PoundsCheng

__all__ = [
    "ABH", "DKW", "Bootstrap", "Convest", "Estimator", "Histogram", "IBHLog", "IBHSum", "Iterative",
    "LowestSlope", "PoundsCheng", "Quantile", "QvalueBootstrap", "RightBoundary", "Smoother",
    "Storey", "TwoStage",
]  # fmt: skip

_ESTIMATORS.update(
    storey=Storey(),
    smoother=Smoother(),
    bootstrap=Bootstrap(),
    qvalue_bootstrap=QvalueBootstrap(),
    right_boundary=RightBoundary(),
    lowest_slope=LowestSlope(),
    quantile=Quantile(),
    abh=ABH(),
    dkw=DKW(),
    histogram=Histogram(),
    convest=Convest(),
    pounds_cheng=PoundsCheng(),
    ibh_sum=IBHSum(),
    ibh_log=IBHLog(),
    two_stage=TwoStage(),
    iterative=Iterative(),
)
_complete(map(globals().get, __all__), _SHARED)
