"""Multiple testing procedures, as small immutable values.

Pass one, or its name, to `fdrx.reject`, `fdrx.adjust` or `fdrx.simulate`. To add your own,
pass a function as in `Custom`, or subclass `Linear`, `StepUp`, `StepDown` or `Procedure`.
"""

from .._util.docstrings import complete as _complete
from ._adaptive import (
    ABH,
    DKW,
    Adaptive,
    IBHLog,
    IBHSum,
    LowestSlope,
    Quantile,
    QValue,
    RightBoundary,
    Storey,
)
from ._base import Guarantee, Procedure
from ._base import promise_in_words as _promise
from ._closed import Hommel
from ._covariate import IHW
from ._discrete import DiscreteBH
from ._evidence import EBH, ClosedEBH, Knockoff
from ._exceedance import Augmentation, GuoRomano, LehmannRomano
from ._familywise import Bonferroni, Hochberg, Holm, HolmSidak, Sidak, Unadjusted
from ._functions import Custom
from ._linear import BH, BY
from ._lines import Line, Linear
from ._names import PROCEDURES as _PROCEDURES
from ._nonlinear import GBS, BenjaminiLiu, BlanchardRoquain
from ._online import ADDIS, LOND, LORD, SAFFRON
from ._positive import PFDEP, PFDR
from ._settings import SHARED as _SHARED
from ._staged import BKY, BlanchardRoquain2, Iterative, TwoStage
from ._steps import StepDown, StepUp
from ._wrappers import EmpiricalNull, Weighted

__all__ = [
    "ABH", "ADDIS", "BH", "BKY", "BY", "DKW", "EBH", "GBS", "IHW", "LOND", "LORD", "PFDEP", "PFDR",
    "SAFFRON", "Adaptive", "Augmentation", "BenjaminiLiu", "BlanchardRoquain", "BlanchardRoquain2",
    "Bonferroni", "ClosedEBH", "Custom", "DiscreteBH", "EmpiricalNull", "Guarantee", "GuoRomano",
    "Hochberg", "Holm", "HolmSidak", "Hommel", "IBHLog", "IBHSum", "Iterative", "Knockoff",
    "LehmannRomano", "Line", "Linear", "LowestSlope", "Procedure", "QValue", "Quantile",
    "RightBoundary", "Sidak", "StepDown", "StepUp", "Storey", "TwoStage", "Unadjusted", "Weighted",
]  # fmt: skip

# Each method's name. `fdrx methods` lists them in this order.
_PROCEDURES.update(
    bh=BH(),
    by=BY(),
    storey=Storey(),
    qvalue=QValue(),
    right_boundary=RightBoundary(),
    lowest_slope=LowestSlope(),
    quantile=Quantile(),
    abh=ABH(),
    two_stage=TwoStage(),
    bky=BKY(),
    iterative=Iterative(),
    dkw=DKW(),
    ibh_log=IBHLog(),
    ibh_sum=IBHSum(),
    gbs=GBS(),
    blanchard_roquain=BlanchardRoquain(),
    blanchard_roquain_2=BlanchardRoquain2(),
    benjamini_liu=BenjaminiLiu(),
    ihw=IHW(),
    discrete_bh=DiscreteBH(),
    e_bh=EBH(),
    closed_e_bh=ClosedEBH(),
    knockoff=Knockoff(),
    lond=LOND(),
    lord=LORD(),
    saffron=SAFFRON(),
    addis=ADDIS(),
    pfdr=PFDR(),
    pfdep=PFDEP(),
    augmentation=Augmentation(),
    lehmann_romano=LehmannRomano(),
    guo_romano=GuoRomano(),
    bonferroni=Bonferroni(),
    holm=Holm(),
    hochberg=Hochberg(),
    sidak=Sidak(),
    holm_sidak=HolmSidak(),
    hommel=Hommel(),
    none=Unadjusted(),
)
_complete(map(globals().get, __all__), _SHARED, _promise)
