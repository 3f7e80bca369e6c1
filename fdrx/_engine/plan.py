"""All that is known of a call before its values are."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from fdrx_backends import Outputs

from .._inputs.axes import Axes
from .faults import Domain
from .side import Form

#: The kinds of a job's outputs: one value for each test, one for each family, or a vector for each.
PER_TEST, PER_FAMILY, VECTOR = "test", "family", "vector"
#: What the names of side data, and of the maps of `Groups`, start with among a call's arrays.
SIDE, MAP = "side:", "map:"


class Job(NamedTuple):
    """A computation on a batch of families. Hashable, so that a compiler can cache it.

    `function(rows, options, *settings)` returns a tuple of arrays, one of each of the `kinds`.
    """

    function: Callable[..., Outputs]
    kinds: tuple[str, ...]
    settings: tuple[Hashable, ...] = ()
    #: Whether the backend may hand the function a few rows at a time.
    divisible: bool = True
    #: Whether it reads its arrays, so that it runs step by step, and on the caller's thread.
    on_host: bool = False
    #: With groups, `across(ops, *outputs, alpha, *settings)` makes a row's groups one family.
    #: `function` then gives only the first of the outputs.
    across: Callable[..., Outputs] | None = None
    #: How many values it works on for each family, if that is more than the family has.
    room: int = 0


class Plan(NamedTuple):
    job: Job
    axes: Axes
    #: The shapes of the batches of `Groups`, if there are groups.
    groups: tuple[tuple[int, int], ...] | None
    domain: Domain
    nan_policy: str
    validate: bool
    #: Options whose values the host has not seen.
    unchecked: tuple[str, ...]
    #: The form of each array besides p that is no option. Those have a vector for each family.
    forms: tuple[tuple[str, Form], ...]
    #: Whether a warning can reach the user.
    warnings_on: bool

    @property
    def n_groups(self) -> int:
        return sum(n for n, _ in self.groups or ())
