"""A method, resolved to what the engine must know to run it."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from fdrx_backends import trees

from .._inputs import settings
from ..pi0._base import Estimator, Given
from ._adaptive import TakesPi0
from ._base import Needs, Procedure, Way
from ._lines import Linear, steps_up_a_line
from ._names import as_procedure
from ._steps import Stepwise


@dataclass(frozen=True, eq=False)
class Rule(trees.Node):
    """A procedure, with what it needs and how it can be run.

    A name always resolves to the same rule, so rules need no `==`, which is slow.
    """

    procedure: Procedure
    needs: Needs
    way: Way
    #: Whether its adjusted values are known to be floats like p, with NaN for a missing test.
    adjusts_cleanly: bool

    def __passes_numpy__(self) -> bool:
        return trees.suits_numpy(self.procedure)


def rule_of(procedure: Procedure) -> Rule:
    """Nothing is remembered, since a user's object may have changed by the next call."""
    way = vars(settings.author(procedure, "rejects")).get("__way__", Way.MASK)
    if isinstance(procedure, Linear) and way is Way.LINE and not steps_up_a_line(procedure):
        way = Way.STEPS
    is_clean = isinstance(procedure, Stepwise) and settings.inherits(procedure, "adjusted")
    return Rule(procedure, procedure.__needs__(), way, is_clean)


def resolve(method: Any) -> tuple[Rule, Any]:
    """The rule for what `method` is or names, and the array of π0 that it held, if any."""
    return _named(method) if type(method) is str else _resolved(method)


@lru_cache
def _named(name: str) -> tuple[Rule, None]:
    return trees.fixed(rule_of(as_procedure(name))), None


def _resolved(method: Any) -> tuple[Rule, Any]:
    procedure: Any = as_procedure(method)
    if isinstance(procedure, TakesPi0) and not isinstance(procedure.pi0, float | Estimator):
        return rule_of(replace(procedure, pi0=Given())), procedure.pi0  # type: ignore[type-var]
    return rule_of(procedure), None
