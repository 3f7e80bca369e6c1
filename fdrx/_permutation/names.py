"""Which statistic a name, a function or the labels stand for."""

from typing import Any, get_args

from .._engine import faults
from .._inputs import settings
from .columns import Column
from .linear import Correlation, F, OneSample, T
from .moderated import Moderated
from .statistic import Comparison, Function, Statistic
from .two_groups import Welch, Wilcoxon

_BUILT_IN = (Welch(), T(), Wilcoxon(), F(), Correlation(), OneSample(), Moderated())
STATISTICS = {statistic.name: statistic for statistic in _BUILT_IN}
ALIASES = {"paired": "one_sample"}


def chosen(given: Any, labels: Column | None, has_covariates: bool) -> Statistic:
    if isinstance(given, type) and issubclass(given, Statistic):
        raise TypeError(f"statistic must be an instance; write {given.__name__}()")
    if isinstance(given, Statistic):
        settings.choice("compares", given.compares, (None, *get_args(Comparison)))
        return given
    if callable(given):
        return Function(given)
    if given is None:
        return STATISTICS[_usual_name(labels, has_covariates)]
    if not isinstance(given, str):
        raise TypeError(f"statistic must be a name or a function, or a Statistic, not {given!r}")
    statistic: Statistic = settings.look_up("statistic", given, STATISTICS, ALIASES)
    if isinstance(statistic, Moderated):
        return Moderated(chosen(None, labels, has_covariates).compares)
    return statistic


def _usual_name(labels: Column | None, has_covariates: bool) -> str:
    if labels is None:
        return "one_sample"
    if len(labels.levels) <= 2:
        return "t" if has_covariates else "welch"
    are_many = 2 * len(labels.levels) > len(labels.codes)
    are_numbers = labels.numeric and (labels.levels.dtype.kind == "f" or are_many)
    if are_numbers and labels.may_be_codes:
        faults.warn(
            f"labels has {len(labels.levels)} distinct whole numbers, as floats, so the statistic "
            "is 'correlation', which sees only a straight line. Pass statistic='f' if they stand "
            "for groups, and statistic='correlation' if they are quantities",
            faults.GuessWarning,
        )
    return "correlation" if are_numbers else "f"
