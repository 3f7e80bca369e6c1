"""Reading and writing p-values as text, far below the smallest float if need be."""

import math
import re
from typing import NamedTuple

import numpy as np

from fdrx_backends import HostArray

from .records import readable

#: Below this, a p-value is handled as its logarithm.
TINY = 1e-300
LN10 = math.log(10)

_DIGITS = 15
_FIVES, _TENS = (np.array([base ** (_DIGITS + k) for k in range(4)]) for base in (5, 10))
# No leading zeros: "01" is what is left of "0,01" when the comma was taken for a separator.
_NUMBER = re.compile(r"([+-]?(?:(?:0|[1-9]\d*)(?:[.,]\d*)?|[.,]\d+))(?:[eE]([+-]?\d{1,15}))?")
#: What may stand before the sign, as in R's "p-value < 2.2e-16".
LABEL = r"(?i:p(?:[-_. ]?val(?:ue)?)?)"
_TRIMMINGS = re.compile(rf"^{LABEL} *[=:] *| ?\*{{1,4}}$| \.$")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.ASCII | re.IGNORECASE)
_TIMES_TEN = re.compile(r" *[×xX*·] *10 *(?:\^|\*\*)? *[({]?([+-]?\d+)[)}]?$")
_PRINTED = str.maketrans("−–⁻⁰¹²³⁴⁵⁶⁷⁸⁹\xa0\u2009\u202f", "---0123456789   ")
#: Most words fail this quick test of a value's start.
_START = re.compile(rf"[^a-z]|inf|{LABEL}[^a-z]", re.IGNORECASE)
_BOUND = re.compile(rf"^{LABEL}? *[<≤>≥]=? *")


class Scale(NamedTuple):
    wording: str
    #: What turns a value into the natural logarithm of p; 0 if it is p itself.
    factor: float
    low: float
    high: float


SCALES = {
    "p": Scale("p", 0, 0, 1),
    "neglog10": Scale("-log10 p", -LN10, 0, math.inf),
    "log10": Scale("log10 p", LN10, -math.inf, 0),
    "ln": Scale("ln p", 1, -math.inf, 0),
}


def parse(cell: str) -> tuple[float, float] | None:
    """The number in a cell and the logarithm of its size, or None if it holds none."""
    if not (text := readable(cell)).isascii():
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text.translate(_PRINTED))
    text = _TRIMMINGS.sub("", text).rstrip()
    match = _NUMBER.fullmatch(text) or _NUMBER.fullmatch(_TIMES_TEN.sub(r"e\1", text))
    if not match:
        return None
    digits, exponent = match[1].replace(",", "."), int(match[2] or 0)
    whole, _, fraction = digits.lstrip("+-").partition(".")
    significant = (whole + fraction).lstrip("0")
    if not significant:
        return 0.0, -math.inf
    power = exponent + len(significant) - len(fraction)
    value = float(f"{digits}e{exponent}")
    if value == 0 and digits.startswith("-"):
        value = -math.ulp(0.0)  # Still negative, however tiny.
    return value, math.log(float("." + significant)) + power * LN10


def parse_or_infinite(cell: str) -> tuple[float, float] | None:
    """`parse`, which also takes "inf": a logarithm can be that."""
    text = readable(cell)
    return (float(text), math.inf) if _INFINITY.fullmatch(text) else parse(text)


def value_of(cell: str) -> float:
    """A cell's number or bound, in any notation that is read; or NaN."""
    return (parse_or_infinite(without_bound(cell)) or [math.nan])[0]


def is_value(cell: str) -> bool:
    return bool(_START.match(readable(cell))) and not math.isnan(value_of(cell))


def without_bound(cell: str) -> str:
    """The x of "<x" or ">x", or else the cell."""
    return _BOUND.sub("", readable(cell))


def as_text(values: HostArray, log: bool) -> list[str]:
    """Adjusted p-values to 15 digits, with NA for a missing one."""
    plain = np.exp(values) if log else values
    texts: list[str] = (
        (f"%.{_DIGITS}g\n" * plain.size % tuple(plain.tolist())).replace("nan", "NA").split()
    )
    if log:
        for i in np.flatnonzero((plain < TINY) & (values > -math.inf)):
            exponent, part = divmod(float(values[i]) / LN10, 1)
            digits, _, carried = f"{10**part:.9e}".partition("e")
            texts[i] = f"{float(digits):.10g}e{int(exponent) + int(carried)}"
    return texts


def rounded(values: HostArray) -> HostArray:
    """The floats that `as_text` stands for, where it writes 0.0001 to 0.999…; otherwise NaN."""
    usual = (values >= 1e-4) & (values < 1)
    x = np.where(usual, values, 0.5)
    zeros = (x < 0.1).astype(np.intp) + (x < 0.01) + (x < 0.001)
    mantissa, exponent = np.frexp(x)
    # The float x·10^k is too coarse to round by. But 10^k is 5^k·2^k, and a product of integers
    # that wraps around keeps its low bits, which are exactly the excess over a whole number.
    product = (mantissa * 2.0**53).astype(np.int64) * _FIVES[zeros]
    excess = (product << (64 - 53 + _DIGITS + exponent + zeros)) / 2.0**64
    result = np.rint(x * _TENS[zeros] - excess) / _TENS[zeros]
    return np.where(usual & (excess != -0.5) & (result < 1), result, np.nan)
