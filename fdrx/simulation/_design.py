"""Everything that decides a study's result, as plain JSON data."""

from collections.abc import Iterable
from itertools import product
from typing import Any, NotRequired, TypedDict

from ._tally import PAIRED


class Entry(TypedDict):
    """A model, a method or a metric."""

    label: str
    definition: Any
    #: For a model from `vary`, the arguments of its factory.
    varied: NotRequired[dict[str, Any]]
    #: For code from a file of format 1 or 2: its definition with hashes of its source, and a hash
    #: of the constants that it read.
    hashed: NotRequired[Any]
    reads: NotRequired[str]


class Design(TypedDict):
    models: list[Entry]
    methods: list[Entry]
    alpha: list[float]
    fdp: float
    replicates: int
    #: The runs of replicates, each as its first and the one after its last.
    spans: list[list[int]]
    target_se: float | None
    seed: int
    backend: str
    dtype: str
    #: The label of the method that the others are compared with.
    baseline: str | None
    metrics: list[Entry]
    keep: bool


def cells_of(design: Design) -> list[tuple[Entry, float]]:
    """The method and level of each of a model's records."""
    return list(product(design["methods"], design["alpha"]))


def extras_of(design: Design) -> list[str]:
    """The names of the rates that a study has beyond the usual ones."""
    paired = () if design["baseline"] is None else PAIRED
    return [*paired, *(metric["label"] for metric in design["metrics"])]


def identity(entry: Entry) -> tuple[Any, ...]:
    """What makes an entry the same in a later run."""
    return entry["label"], entry["definition"]


def differences(first: Design, second: Design, keys: Iterable[str]) -> list[str]:
    mine: dict[str, Any] = dict(first)
    return [key for key in keys if mine[key] != dict(second)[key]]
