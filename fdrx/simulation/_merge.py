"""Joining studies of one design that ran on different replicates."""

from collections.abc import Sequence
from functools import reduce

from fdrx_backends import HostArray

from .._engine import faults
from . import _digests, _released
from ._design import Design, Entry, differences, identity
from ._storage import Contents
from ._tally import Tally

_SHARED = ("alpha", "fdp", "seed", "backend", "dtype", "baseline", "keep")


def merge(parts: Sequence[tuple[str, Contents]]) -> Contents:
    """`parts` have names, for errors."""
    if not parts:
        raise ValueError("there are no studies to merge")
    # Old files can be told apart by their hashes, so the others are compared with one that has any.
    first, reference = max(parts, key=lambda named: _released.has_hashes(named[1].design))
    design = reference.design
    for name, part in parts:
        if faulty := _differences(design, part.design):
            raise ValueError(f"{name} has a different design from {first}: {', '.join(faulty)}")
        if part.design["target_se"] is not None:
            raise ValueError(f"{name} has a target_se, so its models stopped at different points")
        if any(x.replicates.min() < part.design["replicates"] for x in part.tallies):
            raise ValueError(f"{name} is a checkpoint that is not finished; run it to its end")
    spans: list[list[int]] = []
    runs = sorted((a, b, name) for name, part in parts for a, b in part.design["spans"])
    for i, (start, stop, name) in enumerate(runs):
        if spans and start < spans[-1][1]:
            raise ValueError(
                f"{runs[i - 1][2]} and {name} overlap: both have replicate {start}. Give each "
                "part its own first_replicate"
            )
        spans.append([spans.pop()[0] if spans and spans[-1][1] == start else start, stop])
    in_order = sorted((part for _, part in parts), key=lambda part: part.design["spans"])
    tallies = zip(*(part.tallies for part in in_order), strict=True)
    merged = design.copy()
    merged["spans"], merged["replicates"] = spans, sum(stop - start for start, stop in spans)
    models = range(len(design["models"]))
    digests, probes, unknown = zip(*(_same_code(parts, model) for model in models), strict=True)
    if len(parts) > 1 and (names := list(filter(None, unknown))):
        advice = "Make sure that all the parts ran the same code"
        faults.warn(f"{_digests.unverified(names[0])}. {advice}")
    totals = [reduce(Tally.plus, each) for each in tallies]
    return Contents(merged, totals, digests, _released.OldChecks(format_3=probes))


def _same_code(
    parts: Sequence[tuple[str, Contents]], model: int
) -> tuple[HostArray | None, list[_released.Probe], str | None]:
    """A model's digests and old probes for the whole, and a part that cannot be checked, if any.

    Raise if any two parts disagree.
    """
    design = parts[0][1].design
    nothing, comparer = _digests.blank(design), _digests.Comparer.of(design, model)
    if not _digests.are_needed(design, model):
        return nothing, [], None
    digests = {name: x for name, part in parts if (x := part.digests[model]) is not None}
    if varying := [name for name, _ in parts if name not in digests]:
        return None, [], varying[0]
    probes = {name: part.old_checks.probes(model) for name, part in parts}
    fullest = max(digests, key=lambda name: _digests.is_known(digests[name]).sum())
    longest = max(probes, key=lambda name: len(probes[name]))
    for name, _ in parts:
        if found := comparer.difference(digests[fullest], digests[name]):
            raise _other_code(name, fullest, found.culprit)
        if culprit := _released.difference(design, model, probes[name], probes[longest]):
            raise _other_code(name, longest, culprit)
    if all(probes.values()):
        return nothing, probes[longest], None
    lacking = [name for name, x in digests.items() if not _digests.overlap(x, digests[fullest])]
    return (nothing, [], lacking[0]) if lacking else (digests[fullest], [], None)


def _other_code(first: str, second: str, culprit: str) -> ValueError:
    return ValueError(
        f"{first} and {second} ran different code: on the same replicates, {culprit} computes "
        "something else. Code that draws random numbers must take them from its argument `random`"
    )


def _differences(first: Design, second: Design) -> list[str]:
    def fault(kind: str, mine: list[Entry], theirs: list[Entry]) -> list[str]:
        if list(map(identity, mine)) != list(map(identity, theirs)):
            return [kind + _released.why_methods_differ(first, second) * (kind == "methods")]
        return [
            f"the source, globals or closure of {a['label']}"
            for a, b in zip(mine, theirs, strict=True)
            if _released.differ_in_hashes(a, b)
        ]

    return [
        *fault("models", first["models"], second["models"]),
        *fault("methods", first["methods"], second["methods"]),
        *fault("metrics", first["metrics"], second["metrics"]),
        *differences(first, second, _SHARED),
    ]
