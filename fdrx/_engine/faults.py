"""What can be wrong with a family: finding it on the device, and explaining it on the host.

Each family gets a status, and the largest status of a batch is the only value that an eager call
has to wait for.
"""

import inspect
import math
import os
import warnings
from collections.abc import Callable
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, primitives_of

from .._util import text


class FallbackWarning(UserWarning):
    """An estimate of π0 was undefined or not positive, so 1 was used; or N(0, 1), for a null.

    Examples
    --------
    >>> import fdrx
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     found = fdrx.qvalue([0.01, 0.02, 0.03])
    >>> caught[0].category is fdrx.FallbackWarning
    True
    """


class MisfitWarning(UserWarning):
    """The input contradicts what a method assumes, so its answer may be far off.

    Examples
    --------
    >>> import fdrx
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     found = fdrx.qvalue([i / 1000 for i in range(1, 700)], "storey")  # Cut off.
    >>> caught[0].category is fdrx.MisfitWarning
    True
    """


class GuessWarning(UserWarning):
    """The input can be read in two ways: numbers may be codes, or the samples on another axis.

    Examples
    --------
    >>> import fdrx
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     found = fdrx.permutation_test([[x] for x in range(9)], [0.0, 1.0, 2.0] * 3, seed=0)
    >>> caught[0].category is fdrx.GuessWarning
    True
    """


class SingleTestWarning(UserWarning):
    """Every family has one test, so nothing is adjusted. The axis is probably the wrong one.

    Examples
    --------
    >>> import fdrx
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     found = fdrx.adjust([[0.01], [0.5]])
    >>> caught[0].category is fdrx.SingleTestWarning
    True
    """


#: So many of the last bits of a status are warnings, and those above them an error.
WARNING_BITS = 22


class Status(IntEnum):
    """The state of a family. `doubts` has the words for its warnings."""

    FINE = 0
    FELL_BACK = 1 << 0
    CUT_OFF = 1 << 1
    MISFIT = 1 << 2
    NO_DECOYS = 1 << 3
    DECOYS_WIN = 1 << 4
    FAILED = 1 << 5
    NO_FIT = 1 << 6
    FEW_NULLS = 1 << 7
    TOO_SHORT = 1 << 8
    UNSIGNED = 1 << 9
    POINT_MASS = 1 << 10
    NARROW = 1 << 11
    WIDE = 1 << 12
    TIED_COVARIATE = 1 << 13
    FEW_DECOYS = 1 << 14
    MANY_DECOYS = 1 << 15
    NOT_E_VALUES = 1 << 16
    READS_ORDER = 1 << 17
    FEW_BLOCKS = 1 << 18
    RESAMPLES_FELL_BACK = 1 << 19
    STALLED = 1 << 20
    SORTED = 1 << 21
    WARNINGS = (1 << WARNING_BITS) - 1
    TOO_FEW_TESTS = 1 << WARNING_BITS
    BAD_LINE = 2 << WARNING_BITS
    BAD_ANSWER = 3 << WARNING_BITS
    NO_WEIGHT = 4 << WARNING_BITS
    BAD_WEIGHT = 5 << WARNING_BITS
    BAD_FOLD = 6 << WARNING_BITS
    BAD_NEW_P = 7 << WARNING_BITS
    BAD_E = 8 << WARNING_BITS
    BAD_SUPPORT = 9 << WARNING_BITS
    BAD_OPTION = 10 << WARNING_BITS
    MISSING = 11 << WARNING_BITS
    BAD_P = 12 << WARNING_BITS


#: What a method did wrong, or was given.
COMPLAINTS = {
    Status.BAD_LINE: "chose a line whose m0 or penalty is negative or NaN",
    Status.BAD_ANSWER: (
        "returned floats that are negative, or all 0 and 1, and so are no adjusted p-values "
        "(a mask must hold booleans)"
    ),
    Status.BAD_FOLD: "has a fold that is no whole number from 0 to n_folds − 1",
    Status.BAD_NEW_P: "gave `with_p` a value that is NaN or outside [0, 1]",
    Status.BAD_E: "was given an e-value that is negative",
    Status.BAD_SUPPORT: (
        "was given a p-value that is not in its support, or a support outside [0, 1] (both must "
        "come from the same test, in the same order, and unrounded)"
    ),
    Status.NO_WEIGHT: "has weights that are zero for every test",
    Status.BAD_WEIGHT: "has a weight that is negative, infinite or NaN",
}


class Rule(NamedTuple):
    """The values that an option may take."""

    holds: Callable[[Any], Any]
    wording: str


RULES = {
    "alpha": Rule(lambda x: (x > 0) & (x < 1), "lie strictly between 0 and 1"),
    "pi0": Rule(lambda x: (x > 0) & (x <= 1), "lie in (0, 1]"),
    "t": Rule(lambda x: (x >= 0) & (x <= 1), "lie in [0, 1]"),
    "weights": Rule(lambda x: (x >= 0) & (x < math.inf), "be finite and not negative"),
    "n_tests": Rule(lambda x: x >= 0, "not be negative"),
    "screening_p": Rule(lambda x: (x != x) | ((x >= 0) & (x <= 1)), "lie in [0, 1]"),
    "screening_p, as a logarithm,": Rule(lambda x: (x != x) | (x <= 0), "be at most 0"),
    "decoy_ratio": Rule(lambda x: (x > 0) & (x < math.inf), "be positive and finite"),
    # A traced setting that is out of range has been made NaN.
    "setting": Rule(lambda x: x == x, "lie in its range"),
}

TRACED_MESSAGE = (
    "fdrx: a p-value lies outside [0, 1], is NaN under nan_policy='raise', or an option, "
    "a setting or a method's answer is invalid"
)


class Domain(NamedTuple):
    """The values that a function's first argument can hold."""

    argument: str
    low: float
    high: float
    wording: str


P = Domain("p", 0.0, 1.0, "p-values must lie in [0, 1]")
LOG_P = Domain("p", -math.inf, 0.0, "log p-values must be at most 0")


def check_option(name: str, value: Any) -> None:
    """Raise if any of these host values breaks the option's rule."""
    fine = RULES[name].holds(value)
    if fine is not True and not np.all(fine):
        culprit = np.asarray(value)[~np.asarray(fine)].flat[0]
        raise ValueError(f"{name} must {RULES[name].wording}, not {culprit}")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the line that called fdrx."""
    package, frame, depth = f"{Path(__file__).parent.parent}{os.sep}", inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(text.printable(message), category, stacklevel=depth)


def warn_of_single_tests(shape: tuple[int, ...] | None) -> None:
    """Warn that p, of this shape or else by its groups, falls into families of one test."""
    if shape is None:
        warn("every group has one test, so nothing is adjusted", SingleTestWarning)
        return
    warn(
        f"p has shape {shape}, so each family has one test, and nothing is adjusted. To make a "
        "family of each column pass axis=0, or of everything, axis=None. In pandas, select the "
        "column first, as in frame.groupby('g')['p'].transform(fdrx.adjust)"
        if shape
        else "p is a single number, so nothing is adjusted. Pass all the p-values at once: in "
        "pandas, fdrx.adjust(series), since apply, map and transform pass one at a time",
        SingleTestWarning,
    )


def explain(
    status: int, arrays: dict[str, Array], domain: Domain, locate: Callable[[Any], Any]
) -> ValueError:
    """The error for a status, from arrays with their tests last; `locate` maps their indices."""
    p, ops = arrays["p"], primitives_of(arrays["p"])
    host = {name: primitives_of(x).to_numpy(x) for name, x in arrays.items() if name != "p"}
    if status in (Status.BAD_OPTION, Status.BAD_WEIGHT):
        if "weights" in host:
            host["weights"] = host["weights"][ops.to_numpy(p == p)]
        for name in host.keys() & RULES.keys():
            check_option(name, host[name])
    if status == Status.NO_WEIGHT:
        return ValueError("weights must not be zero for every test of a family")
    if status in COMPLAINTS:
        return ValueError(f"the method {COMPLAINTS[Status(status)]}")
    if status == Status.TOO_FEW_TESTS:
        given = ops.to_numpy(ops.count_and_check(p, domain.low, domain.high)[0]).ravel()
        wanted = host["n_tests"].ravel()
        row = np.argmax(given > wanted)
        return ValueError(f"n_tests is {wanted[row]}, fewer than the {given[row]} p-values given")
    position, value = ops.first_outside(p, domain.low, domain.high, status == Status.MISSING)
    index = locate(position)
    if status == Status.MISSING:
        return ValueError(
            f"the {domain.argument}-value at index {index} is NaN, and nan_policy is 'raise'"
        )
    return ValueError(f"{domain.wording}, but found {value!s} at index {index}")
