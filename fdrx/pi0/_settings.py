"""The settings that the classes of this package share, for `_util.docstrings`."""

SHARED = """
alpha1
    The chance that the bound on π0 is too low.
kappa, tau
    The least and the greatest λ.
k
    The rank of the p-value that is λ; by default half of m.
max_steps
    The most stages; by default, as many as it takes to settle.
grid
    The candidates for λ, in (0, 1). The search starts from 0, and stops at the last at latest.
stop
    Your own rule, ``stop(counts, m)``. It is called for each grid point in turn with the
    integer counts of the bins so far, shape ``(..., i)``, and the number of tests, shape
    ``(...)``. It returns whether to stop there, shape ``(...)``.
alpha
    The level of the stages.
"""
