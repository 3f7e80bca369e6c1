"""What can be wrong with a family: finding it on the device, and explaining it on the host.

Each family gets a status, and the largest status of a batch is the only value that an eager call
has to wait for.
"""

import math
import sys
import warnings
from collections.abc import Callable
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, backend_of


class FallbackWarning(UserWarning):
    """An estimate of π0 was undefined or not positive, so 1 was used in its place."""


class Status(IntEnum):
    """The state of a family. Those above FELL_BACK are errors."""

    FINE = 0
    FELL_BACK = 1
    TOO_FEW_TESTS = 2
    NO_WEIGHT = 3
    BAD_OPTION = 4
    MISSING = 5
    BAD_P = 6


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
}

TRACED_MESSAGE = (
    "fdrx: a p-value lies outside [0, 1], is NaN under nan_policy='raise', or an option is invalid"
)


def p_range(log: bool) -> tuple[float, float]:
    """The values that a p-value, or its logarithm, can take."""
    return (-math.inf, 0.0) if log else (0.0, 1.0)


def check_option(name: str, value: Any) -> None:
    """Raise if any of these host values breaks the option's rule."""
    fine = RULES[name].holds(value)
    if fine is not True and not np.all(fine):
        culprit = np.asarray(value)[~np.asarray(fine)].flat[0]
        raise ValueError(f"{name} must {RULES[name].wording}, not {culprit}")


def warn_of_fallback() -> None:
    """Warn, pointing at the line that called fdrx."""
    package, frame, depth = str(Path(__file__).parent.parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(
        "the estimate of π0 is undefined or not positive for at least one family, so 1 is used "
        "there; this usually means that it has no large p-values",
        FallbackWarning,
        stacklevel=depth,
    )


def explain(
    status: int, arrays: dict[str, Array], log: bool, locate: Callable[[Any], Any]
) -> ValueError:
    """The error for a status, from arrays with their tests last; `locate` maps their indices."""
    host = {name: backend_of(x).to_numpy(x) for name, x in arrays.items()}
    p = host.pop("p")
    if status == Status.BAD_OPTION:
        if "weights" in host:
            host["weights"] = host["weights"][~np.isnan(p)]
        for name in host.keys() & RULES.keys():
            check_option(name, host[name])
    if status == Status.NO_WEIGHT:
        return ValueError("weights must not be zero for every test of a family")
    if status == Status.TOO_FEW_TESTS:
        given, wanted = np.sum(p == p, axis=-1).ravel(), host["n_tests"].ravel()
        row = np.argmax(given > wanted)
        return ValueError(f"n_tests is {wanted[row]}, fewer than the {given[row]} p-values given")
    low, high = p_range(log)
    wrong = np.isnan(p) if status == Status.MISSING else (p < low) | (p > high)
    position = np.unravel_index(np.argmax(wrong), p.shape)
    index = locate(position)
    if status == Status.MISSING:
        return ValueError(f"the p-value at index {index} is NaN, and nan_policy is 'raise'")
    expected = "log p-values must be at most 0" if log else "p-values must lie in [0, 1]"
    return ValueError(f"{expected}, but found {p[position]!s} at index {index}")
