"""The compiled programs that fdrx keeps.

A program holds megabytes, and hundreds of memory mappings, of which Linux allows a process 65,530.
JAX frees it only with the jitted function that made it. So each program has a function of its own,
and those that have gone unused the longest are dropped. JAX's own caches are left alone.
"""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Any

from jax.extend.core import ClosedJaxpr, Jaxpr

# What a program holds grows with its number of equations.
_MOST_PROGRAMS, _MOST_EQUATIONS = 128, 50_000
# One call may take turns with several programs. However large, they must not push each other out.
_FEWEST_PROGRAMS = 8
_programs: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()


def find(key: Hashable) -> Any:
    """The function that was kept under `key`, or None."""
    with _lock:
        if (found := _programs.get(key)) is None:
            return None
        _programs.move_to_end(key)
        return found[0]


def keep(key: Hashable, jitted: Any, jaxpr: Any) -> None:
    size = sum(1 for _ in equations(jaxpr))
    with _lock:
        _programs[key] = jitted, size
        while len(_programs) > _MOST_PROGRAMS or (
            len(_programs) > _FEWEST_PROGRAMS
            and sum(n for _, n in _programs.values()) > _MOST_EQUATIONS
        ):
            _programs.popitem(last=False)


def equations(jaxpr: Any) -> Iterator[Any]:
    """Those of a traced program, and of the programs inside it."""
    for equation in jaxpr.eqns:
        yield equation
        for setting in equation.params.values():
            for inner in setting if isinstance(setting, tuple) else (setting,):
                if isinstance(inner, Jaxpr | ClosedJaxpr):
                    yield from equations(inner)
