"""What a method's guarantee says: which rate to measure, and in which models it must hold."""

import re
from typing import NamedTuple

import numpy as np

from fdrx_backends import Array, primitives_of

from .._inputs import settings
from ..methods import Guarantee, Procedure
from ..models import AR1, Blocks, Conformal, Equicorrelated, Gaussian, Grid, Model
from ..models._discrete import Discrete
from ..models._mixtures import Mixture
from ..simulation._metrics import Metric
from .scenarios import WithSide

_RATES = ("FDR", "pFDR", "FDX", "pFDX", "FWER", "PCER")
#: The least that any procedure claims.
UNSTATED = Guarantee("FDR", "independent", "unproved", "none")
#: A promise that holds in the limit is taken to cover families of so many tests, with effects.
MANY_TESTS = 5000


class Promise(NamedTuple):
    guarantee: Guarantee
    #: The proportion that FDX is about.
    fdp: float

    @property
    def key(self) -> str:
        """The rate's name in a study."""
        return self.guarantee.error_rate.lower()

    @property
    def metrics(self) -> dict[str, Metric]:
        """What a study must measure beyond its usual rates."""
        return {"pcer": _share_of_nulls_rejected} if self.key == "pcer" else {}

    def covers(self, model: Model) -> bool | None:
        """Whether the model meets the assumptions; None if that cannot be told."""
        words = set(re.findall(r"[\w-]+", self.guarantee.dependence.lower()))
        in_the_limit = self.guarantee.proof == "asymptotic"
        model = model.model if isinstance(model, WithSide) else model
        if words & {"any", "arbitrary"} and not in_the_limit:
            return True
        if not (isinstance(model, Mixture) and settings.is_built_in(model)):
            return None
        if in_the_limit and (model.m < MANY_TESTS or model.pi0 == 1):
            return False
        if "continuous" in words and isinstance(model, Discrete):
            return False
        if "few" in words and model.pi0 < 0.8:
            return False
        return bool(words & _kinds_of_dependence(model))


def promise_of(procedure: Procedure, guarantee: Guarantee | None, fdp: float | None) -> Promise:
    """The method's own, unless the caller states another."""
    guarantee = guarantee or procedure.guarantee or UNSTATED
    if not isinstance(guarantee, Guarantee):
        raise TypeError(f"guarantee must be a fdrx.methods.Guarantee, not {guarantee!r}")
    rate = settings.look_up("error rate", guarantee.error_rate, {x.lower(): x for x in _RATES})
    if fdp is None:
        fdp = getattr(procedure, "fdp", 0.1) if rate.endswith("FDX") else 0.1
    return Promise(guarantee._replace(error_rate=rate), fdp)


def _kinds_of_dependence(model: Mixture) -> set[str]:
    """The words of a guarantee that allow this model."""
    if isinstance(model, Conformal):
        return {"any", "prds", "positive"}
    dependence = getattr(model, "dependence", None)
    rho = getattr(dependence, "rho", getattr(model, "rho", None))
    if rho == 0 or (rho is None and dependence is None):
        return {"any", "independent", "independence", "weak", "prds", "positive", "two-sided"}
    kinds = {"any"}
    if isinstance(dependence, AR1 | Blocks | Grid):
        kinds.add("weak")
    if not isinstance(model, Gaussian):
        return kinds
    if model.sides == 2:
        return kinds | {"two-sided"}
    if isinstance(dependence, Grid):
        positive = dependence.kernel == "exponential"
    elif isinstance(dependence, AR1 | Equicorrelated):
        positive = dependence.rho >= 0
    else:
        positive = bool(np.all(np.asarray(getattr(dependence, "matrix", -1)) >= 0))
    return kinds | {"prds", "positive"} if positive else kinds


def _share_of_nulls_rejected(rejected: Array, is_effect: Array) -> Array:
    ops = primitives_of(rejected)
    false, nulls = ops.total(rejected & ~is_effect), ops.total(~is_effect)
    real = ops.default_dtype("real floating", rejected)
    return ops.xp.astype(false, real) / ops.xp.astype(ops.xp.maximum(nulls, 1), real)
