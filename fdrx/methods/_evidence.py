"""Methods that decide from side data: e-values, and knockoff statistics."""

from dataclasses import dataclass

from fdrx_backends import Array

from .._engine.family import Family
from .._engine.side import numbers_of
from .._statistics import closed_e, competition, side_checks
from .._util import literature
from ._base import Guarantee, Procedure
from ._linear import BH

literature.add("""\
Xu, Fischer and Ramdas (2025). Bringing closure to FDR control: beating the e-Benjamini-Hochberg
    procedure. arXiv 2504.11759.""")


@dataclass(frozen=True)
class EBH(Procedure):
    """`fdrx.e_bh` on the side data `e`, for a study.

    The p-values only say which tests are missing. A test that lacks an e-value has one of 0.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.reject([0.5, 0.5], 0.05, fdrx.methods.EBH(), side={"e": [50, 1]}).rejected
    array([ True, False])
    """

    needs_side = ("e",)
    guarantee = Guarantee(
        "FDR", "any", "finite", "Wang and Ramdas 2022", "It reads the side data `e`."
    )

    def rejects(self, family: Family, alpha: Array) -> Array:
        return BH().rejects(family.cached(_inverted), alpha)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        return BH().adjusted(family.cached(_inverted), alpha)


def _inverted(family: Family) -> Family:
    return family.with_p(1 / family.xp.maximum(family.cached(side_checks.e_values), 1.0))


@dataclass(frozen=True)
class ClosedEBH(Procedure):
    """``fdrx.e_bh(e, closed=True)`` on the side data `e`, which is read as by `EBH`.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.reject([0.5, 0.5], 0.05, fdrx.methods.ClosedEBH(), side={"e": [30, 15]}).rejected
    array([ True,  True])
    """

    needs_side = ("e",)
    guarantee = Guarantee(
        "FDR", "any", "finite", "Xu, Fischer and Ramdas 2025",
        "It reads the side data `e`, and has no adjusted values.",
    )  # fmt: skip

    def rejects(self, family: Family, alpha: Array) -> Array:
        e, at_least = family.cached(side_checks.e_values), EBH().rejects(family, alpha)
        n = family.xp.astype(family.sum(at_least), family.m.dtype)
        return closed_e.rejected(family, e, alpha, n)


@dataclass(frozen=True)
class Knockoff(Procedure):
    """The knockoff+ filter on the side data `w`: `fdrx.competition_qvalue`, for a study.

    The p-values only say which tests are missing. A test that lacks a statistic has one of 0.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.adjust([0.5] * 4, fdrx.methods.Knockoff(), side={"w": [9, 8, -5, 0]})
    array([0.5, 0.5, 1. , 1. ])
    """

    needs_side = ("w",)
    guarantee = Guarantee(
        "FDR", "any, if the knockoffs are valid", "finite", "Barber and Candès 2015",
        "It reads the side data `w`, and finds nothing unless it finds 1/α.",
    )  # fmt: skip

    def rejects(self, family: Family, alpha: Array) -> Array:
        return family.at_most(family.cached(_knockoff_qvalues), alpha)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        return family.cached(_knockoff_qvalues)


def _knockoff_qvalues(family: Family) -> Array:
    xp, w = family.xp, family.real(numbers_of(family.side, "w"))
    w = xp.where(family.tested, xp.where(w == w, w, 0.0), xp.nan)
    return competition.qvalues(family, w, None, True, family.real(1.0))
