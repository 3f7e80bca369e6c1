"""The plain linear procedures."""

from dataclasses import dataclass
from itertools import accumulate

from fdrx_backends import Array

from .._engine.family import Family
from ._base import Guarantee, Procedure
from ._lines import Line, Linear

NOT_PRDS = (
    "Two-sided correlated tests are outside the proof, and so are negatively correlated ones."
)
_EULER = 0.5772156649015329
_FIRST_HARMONICS = tuple(accumulate(1 / i for i in range(1, 33)))


@dataclass(frozen=True)
class BH(Linear):
    """Benjamini–Hochberg: step up with critical values αk/m.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.BH()).n_rejected)
    289
    """

    honours = ("log", "n_tests", "weights")
    guarantee = Guarantee(
        "FDR", "independent or positively dependent (PRDS)", "finite",
        "Benjamini and Hochberg 1995; under dependence, Benjamini and Yekutieli 2001", NOT_PRDS,
    )  # fmt: skip

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(family.size)

    pi0_used = Procedure.pi0_used  # π0 is always 1 here, so skip working it out from the line.


@dataclass(frozen=True)
class BY(Linear):
    """Benjamini–Yekutieli: `BH` at level α/(1 + 1/2 + … + 1/m).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.BY()).n_rejected)
    153
    """

    honours = ("log", "n_tests", "weights")
    guarantee = Guarantee("FDR", "any", "finite", "Benjamini and Yekutieli 2001")

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(family.size, penalty=harmonic(family, family.m))


def harmonic(family: Family, n: Array) -> Array:
    """1 + 1/2 + … + 1/n, from a short table and then from a series that is exact to rounding."""
    xp, n = family.xp, family.xp.maximum(n, 1)
    x = family.real(n)
    y = 1 / (x * x)
    series = xp.log(x) + _EULER + 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))
    known = len(_FIRST_HARMONICS)
    listed = family.take(family.real(_FIRST_HARMONICS), xp.minimum(n, known) - 1)
    return xp.where(n <= known, listed, series)
