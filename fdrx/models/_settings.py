"""The settings that the classes of this package share, for `_util.docstrings`."""

SHARED = """
m
    The number of tests.
pi0
    The share of them that are null.
effect
    The mean of an effect: a number, or `Uniform`, `Normal` or a frozen distribution of
    scipy.stats, from which each effect is drawn afresh.
sides
    1 tests the upper tail, and 2 both.
dependence
    `Equicorrelated`, `Blocks`, `AR1`, `Grid` or `Covariance`; None for independent tests.
fixed_count
    Whether exactly round(m·π0) tests are null, or each is null with probability π0.
shuffle
    Whether a fixed number of effects lie at random places in each replicate, or come first.
groups
    1 tests a mean against 0, and 2 compares two groups by their pooled variance.
n
    The number of samples, or of trials, in each group.
null
    The chance of success under the null.
rho
    The correlation.
matrix
    A symmetric, positive semidefinite matrix.
"""
