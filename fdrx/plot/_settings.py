"""The settings that the classes of this package share, for `_util.docstrings`."""

SHARED = """
p
    The p-values of one family.
study
    The result of `fdrx.simulate`.
alpha
    The level.
method
    A method, as in `fdrx.reject`.
n_tests
    The full number of tests, if `p` holds only the smallest.
ax
    The axes to draw on. By default pyplot makes a figure.
figure
    An empty figure to draw on, which is resized. By default pyplot makes one.
"""
