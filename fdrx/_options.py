"""The parameters that the public functions share, for `_util.docstrings`."""

SHARED = """
p
    The p-values: a list, an array of any Array API library, or a pandas, Polars, Arrow, xarray
    or Dask object. Results come back in the same library. NaN, a null or a mask means
    "not tested".
alpha
    The level of the method's own error rate, in (0, 1): a number, or one for each family.
method
    A name that ``fdrx methods`` lists, a value from `fdrx.methods`, or a function of
    ``(p, alpha)`` as in `fdrx.methods.Custom`.
axis
    The axis, or the name of the dimension, that holds a family. A tuple of them makes one
    family of those together, and None of all.
nan_policy
    "omit" leaves missing values out of m, "raise" refuses them, and "propagate" gives NaN and
    no rejections for the families that have any.
weights
    Prior weights, not negative: a vector along `axis`, or an array that broadcasts to `p`. They
    are scaled to mean 1 in each family, and the method sees p/w. A function that names
    `weights` gets them as they are.
n_tests
    The full number of tests, if `p` holds only the smallest. The others count as p = 1. A
    function that takes `pi0` then needs it known, since a list that was cut off cannot give it.
log
    Whether `p` holds natural logarithms. Thresholds, adjusted values and q-values in the result
    are then logarithms too. Levels and thresholds that you pass never are.
validate
    False skips the report of bad values, and the wait for a device that it needs. A family with
    a bad value then gives NaN and no rejections, as it does under `jax.jit`.
side
    Side data by name, for a method that asks for it. Each is shaped like `weights`, or is marked
    with `fdrx.per_test`, `fdrx.per_family` or `fdrx.shared`.
groups
    A label for each test along `axis`. Each label is then a family of its own, and what belongs
    to a family gains a last axis, in the sorted order of the labels. For a pandas categorical,
    that is the order of the categories that occur.
covariate
    Short for ``side={"covariate": ...}``, which the method "ihw" takes: numbers or categories.
pi0
    An estimator from `fdrx.pi0`, its name, a number, or an array with a number for each family.
pfdr
    Whether to estimate the positive FDR, which is conditional on a rejection.
t
    A threshold for the p-values. It broadcasts with the shape of the batch, so one family can meet
    many thresholds.
confidence_level
    The coverage of the interval.
seed
    An integer from 0 to 2**64 − 1, a JAX key, or NumPy's `Generator` or `SeedSequence`. It draws
    the same on every backend. It may be traced, except in a study, which stores it as an integer.
max_support
    The most values in a support. A test that has more gets one of NaN, which "discrete_bh" takes
    as continuous. So supports take 8 bytes × the tests × the longest of them, and never more than
    this allows. Working memory grows as the root of the largest count.
backend
    "numpy", "jax", "cupy" or "torch".
dtype
    "float64" or "float32"; by default, the backend's own.
executor
    A Dask client or a `concurrent.futures` executor to run on.
chunk_size
    The number of replicates in a task. Memory is bounded whatever it is.
progress
    Whether to show a progress bar on standard error.
"""
