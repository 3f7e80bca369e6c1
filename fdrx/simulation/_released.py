"""Files of formats 1 and 2: bringing them up to date, and the checks of code that they allow."""

import hashlib
import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import HostArray

from ..methods._steps import Stepwise
from ._describe import describe, holds_code
from ._design import Design, Entry, cells_of
from ._work import ModelWork

#: Its weights have been corrected since, so its old totals must not be added to new ones.
_OLD_IHW = "methods.IHW of format 2"


class OldChecks(NamedTuple):
    """For each model of an old checkpoint."""

    #: Sums over the first four replicates.
    fingerprints: list[list[float]]
    #: Sums over further runs of replicates, if it is of format 2 and holds a user's code.
    probes: list[list[list[float]]] | None


def upgraded(body: Any, version: int) -> tuple[Any, OldChecks | None]:
    """The study in today's format, and its checks if it is a checkpoint."""
    design, cells = body["design"], len(cells_of(body["design"]))
    if version == 1:
        spans = [[0, design["replicates"]]]
        design |= {"spans": spans, "baseline": None, "metrics": [], "keep": False}
        for result in body["results"]:
            same = {"incomplete": 0, "extras": [], "outcomes": ""}
            same["replicates"] = result["replicates"]
            result |= {key: [value] * cells for key, value in same.items()}
    for result in body["results"]:
        result["failures"] = [0] * cells
    for entry in _entries(design):
        if holds_code(definition := entry["definition"]):
            entry["hashed"] = definition
        entry["definition"] = _without_source(definition)
    checks = body["fingerprints"] and OldChecks(body["fingerprints"], body.get("probes"))
    return body | {"probes": [[] for _ in body["results"]]}, checks or None


def _entries(design: Design) -> list[Entry]:
    return [*design["models"], *design["methods"], *design["metrics"]]


def _without_source(data: Any) -> Any:
    if isinstance(data, list):
        return [_without_source(item) for item in data]
    if not isinstance(data, dict):
        return data
    if data.get("type") == "methods.IHW":
        return data | {"type": _OLD_IHW}
    is_code = data.keys() == {"custom", "source", "settings"}
    return {k: _without_source(x) for k, x in data.items() if not (is_code and k == "source")}


def why_methods_differ(*designs: Design) -> str:
    """What to add to "methods" in a refusal, if the cause is not plain to see."""
    kinds = (method["definition"].get("type") for x in designs for method in x["methods"])
    return " (an earlier release ran ihw with other weights)" if _OLD_IHW in kinds else ""


def has_hashes(design: Design) -> bool:
    return any("hashed" in entry for entry in _entries(design))


def differ_in_hashes(first: Entry, second: Entry) -> bool:
    """Whether two old files hold other hashes of some code's source, or of the values it read."""
    mine, theirs = dict(first), dict(second)
    return any(
        mine[key] != theirs[key] for key in {"hashed", "reads"} & mine.keys() & theirs.keys()
    )


def with_other_source(design: Design, works: Sequence[ModelWork]) -> list[str]:
    """The labels of the code whose source has changed. `works` are the design's, as it is now."""
    program = works[0].program
    methods = [case.procedure for case in program.cases[:: len(design["alpha"])]]
    values = [*(x.program.model for x in works), *methods, *(x for _, x in program.metrics)]
    return [
        entry["label"]
        for entry, value in zip(_entries(design), values, strict=True)
        if "hashed" in entry and entry["hashed"] != describe(value, _source)
    ]


def _source(code: Any) -> dict[str, str | None]:
    try:
        return {"source": hashlib.sha256(inspect.getsource(code).strip().encode()).hexdigest()}
    except (OSError, TypeError):
        return {"source": None}


def passes(checks: OldChecks, works: Sequence[ModelWork]) -> bool:
    """Whether the code computes today what it did for the checkpoint."""
    for model, work in enumerate(works):
        if not np.allclose(checks.fingerprints[model], _fingerprint(work), rtol=1e-6):
            return False
        rounding = 1e-9 if work.program.dtype == "float64" else 1e-5
        for number, old in enumerate(checks.probes[model] if checks.probes else ()):
            if not np.allclose(old, _probe(work, number), rtol=rounding, atol=0):
                return False
    return True


def _fingerprint(work: ModelWork) -> HostArray:
    first, program = range(4), work.program
    drawn = program.model.draw(work.seed, first, backend=work.backend, dtype=program.dtype)
    totals = [x.sum(axis=0) for x in work.probe(first).outcomes[:5]]
    sums = np.nansum(work.runner.ops.to_numpy(drawn.p), axis=-1)
    return np.asarray(np.nan_to_num(np.hstack([sums, *totals])))


def _probe(work: ModelWork, number: int) -> HostArray:
    seen = work.probe(range(number * work.probe_size, (number + 1) * work.probe_size))
    stepwise = [isinstance(x.procedure, Stepwise) and x.holds_code for x in work.program.cases]
    *counts, metrics = seen.outcomes
    no_fault = np.zeros_like(seen.p)
    columns = [*counts, *metrics, no_fault, seen.p, seen.effect_p, seen.answers[:, stepwise]]
    return np.nan_to_num(np.asarray(np.nansum(np.hstack(columns), 0, np.float64)))
