"""What a procedure is."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from fdrx_backends import Array
from fdrx_backends.trees import Node

from .._core.family import Family

#: The caveat of most methods that estimate π0.
SHARED_FACTOR = "Exceeds the level if all tests share a factor; then see `fdrx.empirical_null`."


class Guarantee(NamedTuple):
    """What a procedure promises."""

    #: "FDR", "pFDR", "FDX", "pFDX", "FWER", or "PCER", which is each test's own.
    error_rate: str
    #: The dependence among the p-values under which the promise holds.
    dependence: str
    #: Whether it is proved for every m, holds in the limit, or rests on simulations.
    proof: Literal["finite", "asymptotic", "unproved"]
    reference: str
    caveat: str = ""


class Procedure(Node, ABC):
    """A rule that says which hypotheses to reject. Write yours as a frozen dataclass.

    Only `rejects` is required. `StepUp`, `StepDown` and `Linear` write it for you, and `Custom`
    makes a procedure of a plain function. In every hook, `alpha` broadcasts against ``family.p``.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import fdrx
    >>> @dataclass(frozen=True)
    ... class Sidak(fdrx.methods.Procedure):
    ...     def rejects(self, family, alpha):
    ...         return family.at_most(family.p, 1 - (1 - alpha) ** (1 / family.size))
    >>> fdrx.reject([0.0252, 0.5], method=Sidak()).rejected
    array([ True, False])
    """

    @abstractmethod
    def rejects(self, family: Family, alpha: Array) -> Array:
        """Booleans like ``family.p``. A missing test is never rejected, whatever they say."""

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        """The adjusted p-values. `alpha` may be None, unless the procedure `needs_alpha`."""
        raise TypeError(f"{type(self).__name__} has no adjusted p-values; use fdrx.reject")

    def pi0_used(self, family: Family, alpha: Array) -> Array:
        """The π0 that the procedure works with, for each family."""
        return family.size**0  # It is quicker than `ones_like`.

    @property
    def guarantee(self) -> Guarantee | None:
        """What the procedure promises, if it says."""
        return None

    @property
    def needs_alpha(self) -> bool:
        """Whether the adjusted p-values depend on the level."""
        return False

    @property
    def needs_side(self) -> tuple[str, ...]:
        """The names that it looks up in ``family.side``."""
        return ()

    @property
    def honours(self) -> tuple[str, ...]:
        """Which of the options of `fdrx.reject` keep it valid.

        With "weights" it sees p/w, and with "n_tests" a larger m. With "log" it decides by
        `adjusted`, which gives logarithms: steps and lines do, if levels near 0 are in proportion
        to p.
        """
        return ()
