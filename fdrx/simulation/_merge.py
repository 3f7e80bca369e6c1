"""Joining studies of one design that ran on different replicates."""

from collections.abc import Sequence
from functools import reduce

from .._engine import faults
from . import _released
from ._design import Design, Entry, cells_of, differences, identity
from ._probes import Probe, difference, needs_probes, unverified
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
    return Contents(merged, [reduce(Tally.plus, each) for each in tallies], _shared_probes(parts))


def _shared_probes(parts: Sequence[tuple[str, Contents]]) -> list[list[Probe]]:
    """For each model, the probes that every part vouches for. Raise if any two disagree."""
    design, shared, unknown = parts[0][1].design, [], []
    cells = range(len(cells_of(design)))
    for model in range(len(design["models"])):
        probes = [(name, part.probes[model]) for name, part in parts]
        fullest, longest = max(probes, key=lambda named: len(named[1]))
        for name, own in probes:
            if culprit := difference(design, model, own, longest, cells):
                raise ValueError(
                    f"{name} and {fullest} ran different code: on the same replicates, {culprit} "
                    "computes something else"
                )
        unknown += [name for name, own in probes if not own and needs_probes(design, model)]
        shared.append(min((own for _, own in probes), key=len))
    if unknown and len(parts) > 1:
        faults.warn(f"{unverified(unknown[0])}. Make sure that all the parts ran the same code")
    return shared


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
