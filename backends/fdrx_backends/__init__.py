"""Array code for fdrx. Private: nothing here is a public promise.

A backend is a folder with two classes. Its `Primitives` compute on arrays, and its `Runner` runs
work: it compiles, cuts into chunks, and shares among threads and devices. `portable` defines both,
and the others override what their library does better. None of them knows any statistics.
"""

from . import switches, trees
from .aliases import Array, Arrays, HostArray, Namespace, Native, Natives, Outputs
from .portable.primitives import Primitives
from .portable.runner import Replicator, RowFunction, Runner
from .select import NAMES, describe_backends, primitives_of, runner_named, runner_of

__all__ = [
    "NAMES", "Array", "Arrays", "HostArray", "Namespace", "Native", "Natives", "Outputs",
    "Primitives", "Replicator", "RowFunction", "Runner", "describe_backends", "primitives_of",
    "runner_named", "runner_of", "switches", "trees",
]  # fmt: skip
