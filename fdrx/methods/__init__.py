"""Multiple testing procedures, as small immutable values.

Pass one, or its name, to `fdrx.reject`, `fdrx.adjust` or `fdrx.simulate`. Subclass `StepUp` or
`StepDown` to add your own.
"""

from ._adaptive import (
    ABH,
    DKW,
    Adaptive,
    IBHLog,
    IBHSum,
    LowestSlope,
    Quantile,
    RightBoundary,
    Storey,
)
from ._base import Guarantee, Procedure, StepDown, StepUp
from ._exceedance import Augmentation, GuoRomano, LehmannRomano
from ._familywise import Bonferroni, Hochberg, Holm
from ._linear import BH, BY
from ._nonlinear import GBS, BenjaminiLiu, BlanchardRoquain
from ._positive import PFDEP, PFDR
from ._staged import BKY, BlanchardRoquain2, Iterative, TwoStage

__all__ = [
    "ABH", "BH", "BKY", "BY", "DKW", "GBS", "PFDEP", "PFDR", "Adaptive", "Augmentation",
    "BenjaminiLiu", "BlanchardRoquain", "BlanchardRoquain2", "Bonferroni", "Guarantee", "GuoRomano",
    "Hochberg", "Holm", "IBHLog", "IBHSum", "Iterative", "LehmannRomano", "LowestSlope",
    "Procedure", "Quantile", "RightBoundary", "StepDown", "StepUp", "Storey", "TwoStage",
]  # fmt: skip
