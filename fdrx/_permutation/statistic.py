"""The interface of a permutation statistic, and a plain function as one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, cast

from fdrx_backends import Array, Arrays, Namespace, Primitives

from .._inputs import settings
from .regression import Move, Regression

Comparison: TypeAlias = Literal["two groups", "groups", "numbers", "signs"]


class Design:
    """What a `Statistic` is told of the samples. Its arrays are in the library of the data.

    Attributes
    ----------
    xp
        That library's Array API namespace.
    labels
        A number for each sample. Groups are 0, 1, …, in sorted order, unless the statistic leaves
        `compares` as None and the labels are numbers. If signs are flipped, they are all 1.
    strata
        Each sample's block as 0, 1, …; None if signs are flipped.
    pairs
        If the signs of pairs are flipped, the positions of the first group's samples and of their
        partners, as two rows. The other arrays then have an entry for each pair. Otherwise None.
    covariates, effects
        For a statistic that sets `compares`: orthonormal columns, one row a sample, for what the
        strata leave of the covariates, and for what both leave of the labels.
    has_gaps
        Whether the data may hold NaN.

    Examples
    --------
    >>> import fdrx
    >>> class SecondSum(fdrx.Statistic):
    ...     def scorer(self, design: fdrx.Design, move):
    ...         return lambda data: move(design.labels * 1.0) @ data
    >>> data = [[i] for i in range(8)]
    >>> fdrx.permutation_test(data, list("aaaabbbb"), SecondSum(), seed=0).statistic
    array([22.])
    """

    xp: Namespace
    labels: Array
    strata: Array | None
    pairs: Array | None
    covariates: Array
    effects: Array
    has_gaps: bool


class PlacedDesign(Design):
    """A design, with what the engine needs of it."""

    def __init__(self, ops: Primitives, arrays: Arrays, has_gaps: bool) -> None:
        self.ops, self.xp, self.arrays, self.has_gaps = ops, ops.xp, arrays, has_gaps
        self.labels, self.strata = arrays["labels"], arrays.get("blocks")
        self.covariates, self.effects = arrays["nuisance"], arrays["effects"]
        self.pairs = arrays.get("pairs")
        self.regression = Regression(ops, arrays, has_gaps)


def regression_of(design: Design) -> Regression:
    """The arithmetic that the built-in statistics share."""
    return cast(PlacedDesign, design).regression


class Statistic(ABC):
    """A statistic for `permutation_test`. Subclass it, and write `scorer`; the rest is optional.

    Unlike a plain function, it does its work on the data once, and on each relabelling once. The
    built-in statistics are such classes. Its methods may be called from several threads, or traced,
    so they must not change it.

    Attributes
    ----------
    compares
        With None, it gets the data and labels as a function does. With "two groups", "groups",
        "numbers" or "signs", the labels are checked for that. The data then come in the widest
        float type, with clusters as their means. For "groups", only large values are extreme.
        Either way the data keep their NaN, and the effects of any strata and covariates.
    takes_covariates
        Whether it adjusts for them, which needs `compares`. Its `prepare` must then take the strata
        and ``design.covariates`` out of the data, or the test is not valid.
    separable
        Set it to True if each test's score needs only that test's data. It then gets blocks of
        tests that stay in the cache, which is faster. Otherwise it gets all, in their order.

    Examples
    --------
    >>> import fdrx
    >>> class MeanGap(fdrx.Statistic):
    ...     compares = "two groups"
    ...     separable = True
    ...
    ...     def scorer(self, design, move):
    ...         xp, second = design.xp, design.labels
    ...         weights = move(second / xp.sum(second) - (1 - second) / xp.sum(1 - second))
    ...         return lambda data: weights @ data
    >>> data = [[1, 5], [2, 1], [3, 4], [4, 2], [7, 3], [8, 9], [9, 0], [6, 2]]
    >>> result = fdrx.permutation_test(data, list("aaaabbbb"), MeanGap(), seed=0)
    >>> result.statistic, result.p.round(3)
    (array([5. , 0.5]), array([0.029, 0.943]))
    """

    compares: Comparison | None = None
    takes_covariates: bool = False
    separable: bool = False

    @property
    def name(self) -> str:
        """What the result calls it."""
        return settings.brief(self)

    def prepare(self, design: Design, data: Array) -> Any:
        """What the scorer needs of some tests' data, which have shape (..., samples, tests).

        By default it is the data; or if there are `Design.pairs`, the differences within them.
        """
        return regression_of(design).differences(data)

    @abstractmethod
    def scorer(self, design: Design, move: Move) -> Callable[[Any], Array]:
        """What turns the result of `prepare` into scores, of shape (..., relabellings, tests).

        `move` takes a value for each sample, such as ``design.labels``, and gives them under some
        relabellings, as (relabellings, samples). A score is the statistic, or anything that rises
        with it in the same way for all tests, and has its sign. NaN means that there is none.
        """

    def value(self, design: Design, prepared: Any, score: Array) -> Array:
        """The statistic that is reported, of shape (..., 1, tests), if `from_score` will not do."""
        return self.from_score(design, score)

    def from_score(self, design: Design, score: Array) -> Array:
        """The statistic at any score; by default, the score."""
        return score

    def lowest_tie(self, design: Design, score: Array) -> Array | None:
        """The least score that differs from this one only by rounding; None lets fdrx judge it."""
        return None


@dataclass(frozen=True)
class Function(Statistic):
    """A user's ``function(data, labels)``."""

    function: Callable[..., Any]

    @property
    def name(self) -> str:
        return settings.brief(self.function)

    def scorer(self, design: Design, move: Move) -> Callable[[Array], Array]:
        labels = move(design.labels)
        return lambda data: self.function(data, labels)
