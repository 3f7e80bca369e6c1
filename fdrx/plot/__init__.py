"""Pictures of p-values and of studies. Needs Matplotlib: install fdrx with the extra "plot".

`study` returns a figure. Each other function draws on `ax`, or on a new figure, and returns the
axes. Those that take p-values take one family, and leave out missing values.
"""

from ._facets import study
from ._families import critical_values, discoveries, histogram, pi0_curve, qq
from ._rates import fdp_distribution, fdr, power

__all__ = [
    "critical_values", "discoveries", "fdp_distribution", "fdr", "histogram", "pi0_curve", "power",
    "qq", "study",
]  # fmt: skip
