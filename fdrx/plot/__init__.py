"""Pictures of p-values and of studies. Needs Matplotlib: install fdrx with the extra "plot".

`study` and `audit` return a figure. The others draw on `ax`, or on a new figure, and return the
axes. Those that take p-values take one family, and leave out missing values.
"""

from .._util.docstrings import complete as _complete
from ._bands import curve
from ._facets import study
from ._families import critical_values, discoveries, empirical_null, histogram, pi0_curve, qq
from ._questions import audit, sample_size
from ._rates import fdp_distribution, fdr, power
from ._settings import SHARED as _SHARED

__all__ = [
    "audit", "critical_values", "curve", "discoveries", "empirical_null", "fdp_distribution",
    "fdr", "histogram", "pi0_curve", "power", "qq", "sample_size", "study",
]  # fmt: skip

_complete(map(globals().get, __all__), _SHARED)
