"""Warnings about a family's values: their words, and whether chance explains them.

Some guards trip on one sound family in a thousand, or more if it is short. A big batch would then
always warn, so it warns only if more of its families trip a guard than chance allows.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from fdrx_backends import HostArray

from .faults import FallbackWarning, MisfitWarning, Status, warn

#: The chance that a sound batch gives a warning, if its families trip the guard as often as stated.
_RISK = 0.005
_examined = ContextVar("examined", default=True)
#: Whether it is worth looking for doubts at all.
is_examined = _examined.get
_reported = ContextVar("reported", default=True)
#: Whether it is worth waiting for a device, to report a bad value.
is_reported = _reported.get


def unexamined() -> AbstractContextManager[None]:
    """Inside, the p-values are resampled or simulated, and a few odd ones are to be expected."""
    return _switched_off(_examined)


def unreported() -> AbstractContextManager[None]:
    """Inside, the values are drawn from some that have been checked."""
    return _switched_off(_reported)


@contextmanager
def _switched_off(switch: ContextVar[bool]) -> Iterator[None]:
    token = switch.set(False)
    try:
        yield
    finally:
        switch.reset(token)


def _never(m: int) -> float:
    return 0.0


def _rarely(longest: float = 1000) -> Callable[[int], float]:
    """For a guard that wants a departure both significant and large, which a long family lacks."""
    return lambda m: 0.001 if m < longest else 0.0


def _no_null_above(t: float) -> Callable[[int], float]:
    """The chance that no null p-value is above t, if a test is null with chance ⅕."""
    return lambda m: (1 - (1 - t) / 5) ** m


class _Doubt(NamedTuple):
    message: str
    category: type[Warning]
    #: At most how often a sound family of m tests raises it.
    chance: Callable[[int], float] = _never


_FULL_LIST = "call fdrx.adjust(p, n_tests=N), where N is the full number of tests"
_NO_ESTIMATE = (
    "the estimate of π0 is undefined or not positive for at least one family, so 1 is used "
    "there; this usually means that it has no large p-values. If that is because the list was "
    f"cut off, even 1 gives too many discoveries: {_FULL_LIST}"
)
_OTHER_RATIO = (
    "among the lowest scores of at least one family, where nearly all targets are false, there are "
    "far {} decoys for each target than decoy_ratio says. The q-values are then too {}. Keep every "
    "score, and give as decoy_ratio the size of the decoys' database over that of the targets'"
)
_DOUBTS = {
    Status.FELL_BACK: _Doubt(_NO_ESTIMATE, FallbackWarning, _no_null_above(0.95)),
    Status.CUT_OFF: _Doubt(_NO_ESTIMATE, FallbackWarning, _no_null_above(0.5)),
    Status.MISFIT: _Doubt(
        "the p-values of at least one family have a hump, or stop short as if the list had been "
        "cut off. Its estimate of π0 is then too low, and gives too many discoveries. For a hump, "
        "use the method 'bh' or pi0=1, or if you have z-values, fdrx.empirical_null. If tests were "
        f"left out, {_FULL_LIST}",
        MisfitWarning,
        _rarely(),
    ),
    Status.NO_DECOYS: _Doubt(
        "at least one family has no decoys, so every target passes for true. Keep the decoys among "
        "the scores, and mark them with is_decoy; without it, only a negative score is a decoy. "
        "If the decoys' database is the smaller, give decoy_ratio",
        MisfitWarning,
    ),
    Status.DECOYS_WIN: _Doubt(
        "the decoys outscore the targets in at least one family, so discoveries are lost. Check "
        "that is_decoy is given and is True for the decoys, and that a larger score is better; if "
        "a smaller one is, negate the scores",
        MisfitWarning,
        _rarely(),
    ),
    Status.FAILED: _Doubt(
        "the method failed in at least one family: it gave NaN for a test that has a p-value. NaN "
        "counts as not significant, so discoveries may be lost",
        UserWarning,
    ),
    Status.NO_FIT: _Doubt(
        "the empirical null could not be fitted for at least one family, so N(0, 1) is used there, "
        "and `fallback` is set. Its central z-values are too few, tied, or spread flat",
        FallbackWarning,
    ),
    Status.FEW_NULLS: _Doubt(
        "the fitted π0 is under 0.85 for at least one family. With so many effects, some pass for "
        "a wide or shifted null, and discoveries are lost; prefer the p-values of N(0, 1)",
        MisfitWarning,
        _rarely(),
    ),
    Status.TOO_SHORT: _Doubt(
        "at least one family has fewer than 500 tests. An empirical null from so few is noisy, and "
        "can give too many discoveries",
        MisfitWarning,
    ),
    Status.UNSIGNED: _Doubt(
        "at least one family has no negative value, so it looks like p-values or |z|. An empirical "
        "null needs signed z-values",
        MisfitWarning,
    ),
    Status.POINT_MASS: _Doubt(
        "at least one family has a spike: many z-values are equal, as when features that could not "
        "be tested are given 0. They are left out of the empirical null's fit. Make them NaN, so "
        "that they are not counted as tests either",
        MisfitWarning,
    ),
    Status.NARROW: _Doubt(
        "the empirical null of at least one family looks too narrow, so its discoveries may all be "
        "false. That happens when some z-values crowd at the centre, as those of features with few "
        "counts do. Filter those out, fit them apart with groups=, or use the p-values of N(0, 1)",
        MisfitWarning,
        _rarely(5000),
    ),
    Status.WIDE: _Doubt(
        "the empirical null of at least one family is very wide, or is fitted to z-values that are "
        "not normal at their centre. It may have swallowed the effects, so that discoveries are "
        "lost. Look at fdrx.plot.empirical_null(z); give a window that holds only nulls, or use "
        "the p-values of N(0, 1) or of permutation_test",
        MisfitWarning,
        _rarely(),
    ),
    Status.TIED_COVARIATE: _Doubt(
        "the covariate of at least one family seems tied to its null p-values: it follows those "
        "above ½, or parts the small ones from the large. IHW then gives too many discoveries. Use "
        "a covariate that is not made from the test's statistic or its fold change, such as the "
        "mean of all samples; or the method 'bh'",
        MisfitWarning,
        _rarely(5000),
    ),
    Status.NOT_E_VALUES: _Doubt(
        "at least one family has many values just above 1 and none below, as 1/p has. A null "
        "e-value has a mean of at most 1, so these are none, and the FDR is not controlled. For "
        "p-values under any dependence, use fdrx.reject(p, method='by'). If these are only the "
        "largest e-values, give n_tests",
        MisfitWarning,
        _rarely(),
    ),
    Status.FEW_DECOYS: _Doubt(_OTHER_RATIO.format("fewer", "small"), MisfitWarning, _rarely()),
    Status.MANY_DECOYS: _Doubt(_OTHER_RATIO.format("more", "large"), MisfitWarning, _rarely()),
    Status.STALLED: _Doubt(
        "the p-values of at least one stream are discrete, and too few lie between λ and τ. The "
        "clock of ADDIS then stalls, and it gives too many discoveries. Use 'saffron' or 'lord'",
        MisfitWarning,
        _rarely(),
    ),
    Status.SORTED: _Doubt(
        "the p-values of at least one stream look sorted. An online method takes their order for "
        "that of time, and one that follows the results voids its guarantee. Give the tests in the "
        "order in which they arrived, or use the method 'bh'",
        MisfitWarning,
    ),
    Status.READS_ORDER: _Doubt(
        "the statistic depends on the order of the tests, which resampling changes, so its error "
        "and interval are wrong. If it closes over weights or covariates, pass those as side, and "
        "name them after p: lambda p, w: ... with side={'w': w}",
        MisfitWarning,
    ),
    Status.FEW_BLOCKS: _Doubt(
        "at least one family has fewer than three blocks' worth of tests, so its resamples barely "
        "differ, and its error is far too small. Give a shorter block, or leave that family out",
        MisfitWarning,
    ),
    Status.RESAMPLES_FELL_BACK: _Doubt(
        "the estimate of π0 failed in over 1% of the resamples of at least one family, and 1 "
        "stands in its place there, which distorts the error and the interval. It has too few "
        "large p-values for this estimator; use 'storey'",
        FallbackWarning,
    ),
}


def warn_of(status: HostArray, batch: Iterable[tuple[int, int]]) -> None:
    """Give the warnings that the `status` of some families holds, each once.

    They are all or some of a `batch`, which is so many families of so many tests, for each size.
    """
    from scipy.special import pdtrc

    batch = tuple(batch)
    n = sum(count for count, _ in batch)
    share, seen = status.size / n, int(np.bitwise_or.reduce(status, axis=None))
    due = {}
    for bit, (message, category, chance) in _DOUBTS.items():
        if not seen & bit:
            continue
        expected = share * sum(count * chance(m) for count, m in batch)
        if n == 1 or pdtrc(np.count_nonzero(status & int(bit)) - 1, expected) < _RISK * share:
            due[message] = category
    for message, category in due.items():
        warn(message, category)


def tell(doubt: Status) -> None:
    """Give one of the warnings."""
    warn(*_DOUBTS[doubt][:2])
