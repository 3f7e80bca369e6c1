"""The settings that the classes of this package share, for `_util.docstrings`."""

from ..pi0._settings import SHARED as ESTIMATORS

SHARED = (
    ESTIMATORS
    + """
pi0
    An estimator, its name, a number, or an array with a number for each family.
step
    "up" or "down".
k_n
    The first rank at which θ is estimated; by default ⌊ln m⌋.
lam
    λ, in (0, 1).
fdp
    The proportion of false discoveries that is tolerated.
any_dependence
    Whether to allow any dependence, at some cost in power.
wealth
    The wealth w at the start, as a share of α, in (0, 1].
gamma
    How wealth is spent: γ(1), γ(2), … as a sequence, which is 0 after its end; or a function of a
    NumPy vector of j, as floats. It must never rise, and must sum to at most 1.
method
    The method to run, or its name.
"""
)
