"""What a permutation test returns."""

from typing import NamedTuple

from .._inputs.types import Reduced
from .._util.results import WithAttributes


class _Values(NamedTuple):
    statistic: Reduced
    p: Reduced
    p_pooled: Reduced
    p_max_t: Reduced
    n_resamples: int


class PermutationResult(WithAttributes, _Values):
    """The result of `permutation_test`. It unpacks as its first five attributes.

    Attributes
    ----------
    statistic
        The observed statistic of each test.
    p
        From the test's own relabellings.
    p_pooled
        From those of all tests, which gives finer steps. It suits `fdrx.qvalue`.
    p_max_t
        Adjusted for the family-wise error, by the step-down maxT of Westfall and Young (1993).
    n_resamples
        The number of random relabellings, or if `exact`, of all the distinct ones.
    statistic_name
        The statistic that was used, such as "welch", or the name of your function.
    null_max
        The family's most extreme statistic under each relabelling, shape ``(..., relabellings)``.
        It is an absolute value if the test is two-sided, and negated for "less"; −inf where no
        test has a statistic. The observed labels are among them, and come first unless `exact`.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.permutation_test([[1], [2], [3], [4], [5], [6]], seed=0).p
    array([0.03125])
    """

    statistic_name: str | None = None
    null_max: Reduced = None

    @property
    def exact(self) -> bool:
        """Whether every distinct relabelling was used."""
        return isinstance(self, ExactPermutationResult)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, statistic_name={self.statistic_name!r})"


class ExactPermutationResult(PermutationResult):
    """A result from every distinct relabelling."""
