"""What a procedure is."""

import dataclasses
import textwrap
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

from fdrx_backends import Array
from fdrx_backends.trees import Node

from .._engine.family import Family

#: The caveat of most methods that estimate π0.
SHARED_FACTOR = "Exceeds the level if all tests share a factor; then see `fdrx.empirical_null`."
_LINE = "L(α, m0, cap) steps up with the critical values min(αk/m0, cap); by default the cap is 1."
_PROOFS = {
    "finite": "That is proved for every m",
    "asymptotic": "That holds as m grows",
    "unproved": "That rests on simulations",
    "refuted": "That is its aim, but it is known to exceed the level",
}


class Guarantee(NamedTuple):
    """What a procedure promises.

    Attributes
    ----------
    error_rate
        "FDR", "mFDR", "pFDR", "FDX", "pFDX", "FWER", or "PCER", which is each test's own.
    dependence
        The dependence among the p-values under which the promise holds: "independent", "positive",
        "two-sided", "weak" or "any", or a phrase with some of these words and no negation.
    proof
        Whether it is proved for every m, holds in the limit, rests on simulations, or is known
        to be exceeded even under that dependence.
    reference
        The paper, by its authors and year.
    caveat
        What a user should know.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.methods.BY().guarantee.dependence
    'any'
    """

    error_rate: str
    dependence: str
    proof: Literal["finite", "asymptotic", "unproved", "refuted"]
    reference: str
    caveat: str = ""


class Way(Enum):
    """The quickest way to what a `rejects` gives. The class that writes one states it as `__way__`.

    So an override, which states none, is always called.
    """

    LINE = auto()
    STEPS = auto()
    MASK = auto()


class Needs(NamedTuple):
    """What a procedure must be given, and how it must be run."""

    #: The names of the side data that it takes, each with whether it is required.
    side: tuple[tuple[str, bool], ...] = ()
    #: Whether it reads the values, and so cannot be compiled or shared among threads.
    on_host: bool = False
    #: Whether a single level must come as one number, which a function can pass on to anything.
    plain_level: bool = False
    #: Whether it is known to depend on the order of the tests.
    reads_order: bool = False
    #: The side data that has an array for each test, and so needs no marker.
    per_test: tuple[str, ...] = ()

    def requiring(self, names: tuple[str, ...]) -> "Needs":
        """These needs, and that side data besides."""
        required = dict.fromkeys(names, True)
        return self._replace(side=tuple((required | dict(self.side) | required).items()))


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
        return (size := family.size) / size  # Ones, in less time than `ones_like` takes.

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

    def __needs__(self) -> Needs:
        return Needs().requiring(self.needs_side)


def promise_in_words(cls: Any) -> str:
    """The guarantee of a class of procedures with its default settings, for its docstring."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else None
    if fields is None or any(x.default is dataclasses.MISSING for x in fields):
        return ""
    if (promise := cls().guarantee) is None:
        return ""
    rate, dependence, proof, reference, caveat = promise
    source = "" if reference == "none" else f": {reference}"
    words = f"It controls the {rate}. Dependence: {dependence}. {_PROOFS[proof]}{source}. {caveat}"
    return f"{_LINE}\n\n" * ("L(α" in cls.__doc__) + textwrap.fill(
        words, 96, break_on_hyphens=False
    )
