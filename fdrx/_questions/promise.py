"""What a method's guarantee says: which rate to measure, and in which models it must hold."""

import re
from typing import NamedTuple

import numpy as np

from fdrx_backends import Array, primitives_of

from .._engine import faults
from .._inputs import settings
from ..methods import Guarantee, Procedure
from ..models import AR1, Blocks, Conformal, Equicorrelated, Gaussian, Grid, GuoRao, Model
from ..models._discrete import Discrete
from ..models._mixtures import Mixture
from ..simulation._metrics import Metric
from ..simulation._tally import Ratio, Tally
from .bounds import Rate
from .scenarios import inner

RATES = ("FDR", "mFDR", "pFDR", "FDX", "pFDX", "FWER", "PCER")
#: The kinds of dependence that a guarantee can name, and other words for them.
KINDS = ("independent", "positive", "two-sided", "weak", "any")
_SYNONYMS = {"independence": "independent", "prds": "positive", "arbitrary": "any"}
#: These narrow a promise to few effects, or to continuous p-values.
_LIMITS = ("few", "continuous")
_NEGATION = re.compile(
    r"(\b(not?|non(?!-)|never|neither|nor|cannot|except|excluding|unless|without|fails?|"
    r"invalid|breaks?)|n['’]t)\b"
    r"(?! (\w+ )?(assum|restrict|matter))"
)
#: Known words that are about something else, as in "any positive dependence" or "weak effects".
_IDLE = re.compile(
    r"\b(any|arbitrary) (?=positive|prds|weak|independent|two-sided)"
    r"|\b(any|arbitrary|weak) (?=number|effect|signal|size|share|proportion|level|alpha|m\b)"
    r"|(?<=independent )two-sided|(?<=discrete or )continuous|continuous(?= or discrete)"
)
#: The least that any procedure claims.
UNSTATED = Guarantee("FDR", "independent", "unproved", "none")
#: A promise that holds in the limit is taken to cover families of so many tests, with effects.
MANY_TESTS = 5000


class Promise(NamedTuple):
    guarantee: Guarantee
    #: The proportion that FDX is about.
    fdp: float
    #: The `KINDS` of dependence that it allows, and its `_LIMITS`.
    words: frozenset[str] = frozenset()

    @property
    def in_the_limit(self) -> bool:
        return self.guarantee.proof == "asymptotic"

    @property
    def key(self) -> str:
        """The rate's name in a study."""
        return self.guarantee.error_rate.lower()

    @property
    def metrics(self) -> dict[str, Metric]:
        """What a study must measure beyond its usual rates."""
        return {"pcer": _share_of_nulls_rejected} if self.key == "pcer" else {}

    def rate(self, tally: Tally, model: Model) -> Rate:
        """That of the first method in the tally."""
        if self.key == "mfdr":
            return Rate(tally.mfdr(0), model.m)
        return Rate(Ratio.of_mean(tally.moments(0, self.key)))

    def covers(self, model: Model) -> bool | None:
        """Whether the model meets the assumptions; None if that cannot be told."""
        words, model = self.words, inner(model)
        if "any" in words and not self.in_the_limit:
            return True
        if type(model) is GuoRao:
            return False
        if not (isinstance(model, Mixture) and settings.is_built_in(model)):
            return None
        if self.in_the_limit and (model.m < MANY_TESTS or model.pi0 == 1):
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
    rate = settings.look_up("error rate", guarantee.error_rate, {x.lower(): x for x in RATES})
    if fdp is None:
        fdp = getattr(procedure, "fdp", 0.1) if rate.endswith("FDX") else 0.1
    return Promise(guarantee._replace(error_rate=rate), fdp, _words_of(guarantee.dependence))


def _words_of(dependence: str) -> frozenset[str]:
    phrase = dependence.lower()
    words = {_SYNONYMS.get(word, word) for word in re.findall(r"[\w-]+", _IDLE.sub("", phrase))}
    kinds, negation = words & set(KINDS), _NEGATION.search(phrase)
    if negation or not kinds:
        faults.warn(
            f"the guarantee's dependence, {dependence!r}, has "
            f"{'a negation' if negation else 'no known word'}, so the method is judged on "
            f"independent tests. The known values are {', '.join(map(repr, KINDS))}"
        )
        kinds = {"independent"}
    return frozenset(kinds | words & set(_LIMITS))


def _kinds_of_dependence(model: Mixture) -> set[str]:
    """The words of a guarantee that allow this model."""
    if isinstance(model, Conformal):
        return {"any", "positive"}
    dependence = getattr(model, "dependence", None)
    rho = getattr(dependence, "rho", getattr(model, "rho", None))
    if rho == 0 or (rho is None and dependence is None):
        return set(KINDS)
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
    return kinds | {"positive"} if positive else kinds


def _share_of_nulls_rejected(rejected: Array, is_effect: Array) -> Array:
    ops = primitives_of(rejected)
    false, nulls = ops.total(rejected & ~is_effect), ops.total(~is_effect)
    real = ops.default_dtype("real floating", rejected)
    return ops.xp.astype(false, real) / ops.xp.astype(ops.xp.maximum(nulls, 1), real)
