"""The linear procedure L(α, m0, cap), whose critical values are min(αk/m0, cap)."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

from fdrx_backends import Array

from .._engine import steps
from .._engine.family import Family
from .._engine.faults import Status
from .._engine.lending import lend
from .._engine.rows import Rows, rows_of
from .._inputs import settings
from ._base import Way
from ._steps import Stepwise, levels_of


class Line(NamedTuple):
    """The critical values min(αk/(m0·penalty), cap).

    Attributes
    ----------
    m0
        The number of true nulls, or an estimate of it, for each family.
    cap
        No p-value above this number is rejected.
    penalty
        A factor that is no part of the estimate of π0.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.methods.Line(m0=80, cap=0.5)
    Line(m0=80, cap=0.5, penalty=None)
    """

    m0: Array | float
    cap: float = 1.0
    penalty: Array | float | None = None


class Linear(Stepwise):
    """A procedure that chooses a line, and steps up along it. Its decisions need no sort.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import fdrx
    >>> @dataclass(frozen=True)
    ... class Storey(fdrx.methods.Linear):
    ...     def line(self, family, alpha):
    ...         above = family.m - family.count(0.5)
    ...         return fdrx.methods.Line(m0=2 * (above + 1), cap=0.5)
    >>> fdrx.adjust([0.01, 0.02, 0.03, 0.04, 0.9], Storey())
    array([0.04, 0.04, 0.04, 0.04, 1.  ])
    """

    __way__ = Way.LINE

    @property
    def honours(self) -> tuple[str, ...]:
        return ("log",)

    @abstractmethod
    def line(self, family: Family, alpha: Array) -> Line:
        """Each family's line. `alpha` is None if `fdrx.adjust` was given none."""

    def pi0_used(self, family: Family, alpha: Array) -> Array:
        return family.xp.where(family.m > 0, _chosen(self, family, alpha).m0 / family.size, 1.0)

    def levels_at(self, p: Array, family: Family, alpha: Array | None) -> Array:
        xp, line = family.xp, _chosen(self, family, alpha)
        levels = xp.where(p == 0, 0.0, p * _scale(line) / family.real(family.rank))  # m0 may be ∞.
        return xp.where(family.at_most(p, line.cap), levels, math.inf)

    def rejects(self, family: Family, alpha: Array) -> Array:
        if not steps_up_a_line(self):
            return super().rejects(family, alpha)
        rows = rows_of(family)
        return rows.ops.marked_crossing(rows.p, *slope_and_cap(self, rows, alpha))[2]

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        rows = rows_of(family)
        if not steps_up_a_line(self) or rows.log:
            return steps.adjust(rows, levels_of(self, alpha), self.steps_up)
        line = _chosen(self, rows, alpha)
        return rows.ops.bh_adjustment(rows.p, _scale(line), rows.real(rows.widen(line.cap)))


def steps_up_a_line(procedure: Linear) -> bool:
    """Whether it steps up, and no subclass has bent its levels."""
    return procedure.steps_up and type(procedure).levels_at is Linear.levels_at


def slope_and_cap(procedure: Linear, rows: Rows, alpha: Array) -> tuple[Array, Array]:
    """A procedure's line at a level, as the primitives take it."""
    line = _chosen(procedure, rows, alpha)
    return rows.slope_and_cap(alpha, _scale(line), line.cap)


def _scale(line: Line) -> Any:
    """m0 times the penalty, for a line from `_chosen`."""
    return line.m0 if line.penalty is None else line.m0 * line.penalty


def _chosen(procedure: Linear, family: Family, alpha: Any) -> Line:
    """`procedure.line`, worked out once for all the levels that it serves."""
    rows, built_in = rows_of(family).whole, settings.inherits(procedure, "line")
    alpha = None if built_in and not procedure.needs_alpha else alpha
    key = id(procedure), id(alpha)
    known: tuple[Line, Linear, Any] | None = rows.memo.get(key)
    if known is None:
        line = procedure.line(rows, alpha) if built_in else _users_line(procedure, rows, alpha)
        # The memo holds both objects too, so that their ids are not reused.
        known = rows.memo[key] = line, procedure, alpha
    return known[0]


def _users_line(procedure: Linear, rows: Rows, alpha: Any) -> Line:
    try:
        line = procedure.line(lend(rows, procedure), alpha)
        return _checked(line, rows, type(procedure).__name__)
    except TypeError as error:
        if alpha is None and "NoneType" in str(error):
            error.add_note("If the line depends on the level, pass alpha.")
        raise


def _checked(line: Line, rows: Rows, name: str) -> Line:
    """A user's line, with one float for each family, and none that the primitives cannot take."""
    if not isinstance(line, Line):
        raise TypeError(f"{name}.line must return a Line, not {type(line).__name__}")

    def per_family(given: Array | float) -> Array:
        value = rows.real(given)
        if value.shape not in ((), rows.m.shape):
            raise ValueError(
                f"{name}.line gave shape {tuple(value.shape)}, not {tuple(rows.m.shape)}; reduce "
                "over the last axis with keepdims=True"
            )
        rows.faults.append((Status.BAD_LINE, ~(value >= 0) & (rows.m > 0)))
        return rows.xp.where(value >= 0, rows.xp.abs(value), rows.size)

    penalty = None if line.penalty is None else per_family(line.penalty)
    cap = settings.traceable("cap", line.cap, 0, 1, "[]")
    rows.faults.append((Status.BAD_LINE, (rows.m > 0) & (cap != cap)))
    return Line(per_family(line.m0), cap, penalty)
