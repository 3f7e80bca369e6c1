"""The names of the procedures, and the forms that an argument `method` can take."""

from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

from fdrx_backends import trees

from .._inputs import settings
from ..pi0._base import Estimator
from ._base import Procedure
from ._functions import Custom

#: A name, a procedure, or a function as in `Custom`.
Method: TypeAlias = str | Procedure | Callable[..., Any]

#: Filled by the package's `__init__`, which is the registry.
PROCEDURES: dict[str, Procedure] = {}

# The spellings of R, its multtest, and statsmodels.
_SPELLINGS = {
    "bh": "fdr fdr_bh fdr_i fdr_p fdri fdrp",
    "by": "fdr_by fdr_n fdr_c fdrn fdrcorr",
    "two_stage": "fdr_tsbh fdr_2sbh",
    "bky": "fdr_tsbky fdr_2sbky fdr_twostage",
    "gbs": "fdr_gbs",
    "bonferroni": "b bonf",
    "holm": "h",
    "hochberg": "sh simes_hochberg",
    "sidak": "s sidakss",
    "holm_sidak": "hs sidaksd",
    "hommel": "ho",
}
ALIASES = {alias: name for name, aliases in _SPELLINGS.items() for alias in aliases.split()}


def as_procedure(value: Any) -> Procedure:
    """The procedure that `value` is or names."""
    if isinstance(value, str):
        if value.lower() in ("lfdr", "lfdr_sl"):
            raise ValueError(f"{value!r} is fdrx.local_fdr(p, pi0=1, grenander=True) here")
        return settings.look_up("method", value, PROCEDURES, ALIASES)
    if not isinstance(value, Procedure):
        if callable(value) and not isinstance(value, type | Estimator):
            return Custom(value)
        hint = "; wrap it in fdrx.methods.Adaptive" if isinstance(value, Estimator) else ""
        raise TypeError(
            f"expected a method, such as 'bh', Storey() or a function, not {value!r}{hint}"
        )
    if not isinstance(value, Hashable):
        raise TypeError(f"{type(value).__name__} must be hashable: use @dataclass(frozen=True)")
    return trees.checked(value)


def name_of(procedure: Procedure) -> str:
    """The procedure's name, or if it has none, a call that would build it."""
    if isinstance(procedure, Custom):
        return settings.brief(procedure.function)
    for name, known in PROCEDURES.items():
        if type(procedure) is type(known) and not trees.tracers(procedure) and procedure == known:
            return name
    return settings.brief(procedure)


def honouring(option: str) -> str:
    """The names of the procedures that can honour an option."""
    return ", ".join(name for name, known in PROCEDURES.items() if option in known.honours)


def check_honours(procedure: Procedure, option: str) -> None:
    if option not in procedure.honours:
        raise ValueError(
            f"{name_of(procedure)} cannot honour {option}; methods that can: {honouring(option)}"
        )
