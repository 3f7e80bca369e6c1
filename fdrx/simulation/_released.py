"""Files of formats 1 to 3: bringing them up to date, and the checks of code that they allow.

The checks must go on giving the sums that those releases stored, so they are frozen.
"""

import hashlib
import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fdrx_backends import Array, Arrays, HostArray, Outputs, Runner

from .._util import text
from ..methods._steps import Stepwise
from . import _digests, _program
from ._describe import describe, holds_code
from ._design import Design, Entry, cells_of, extras_of
from ._tally import PAIRED, UNIT, Outcomes, rates_from
from ._work import ModelWork

#: Its weights have been corrected since, so its old totals must not be added to new ones.
_OLD_IHW = "methods.IHW of format 2"


#: Format 3's sums over a run of replicates: a row for the model, and then one for each cell.
Probe: TypeAlias = list[list[float]]
#: A cell's row has so many sums of its method's, and then those of the metrics.
_OF_METHOD = 4


class OldChecks(NamedTuple):
    """What an old file has of a user's code. Each list has an item for each model, or none."""

    #: In a checkpoint of format 1 or 2, sums over the first four replicates.
    fingerprints: Sequence[list[float]] = ()
    #: In one of format 2 that holds a user's code, sums over further runs of replicates.
    format_2: Sequence[list[list[float]]] = ()
    format_3: Sequence[list[Probe]] = ()

    def probes(self, model: int) -> list[Probe]:
        return self.format_3[model] if self.format_3 else []

    def cover(self, model: int) -> bool:
        return bool(self.fingerprints or self.probes(model))


def upgraded(body: Any, version: int) -> tuple[Any, OldChecks]:
    """The study in today's format, but with its sums as arrays; and its checks."""
    checks = OldChecks(format_3=body["probes"]) if version == 3 else _to_format_3(body, version)
    names = extras_of(body["design"])
    for result in body["results"]:
        counted = np.subtract(result["replicates"], result["failures"], dtype=object)
        totals = {name: _integers(x) * (UNIT >> 64) for name, x in result["totals"].items()}
        extras = _integers(result["extras"]).reshape(len(counted), len(names), 1, 3)
        named = dict(zip(names, extras.swapaxes(0, 1), strict=True))
        paired = {name: named.pop(name) for name in PAIRED if name in named}
        result["rates"] = rates_from(totals | {"counted": counted * UNIT}) | paired
        result["metrics"], result["digests"] = named, ""
    return body, checks


def _integers(texts: list[Any]) -> HostArray:
    return np.asarray(np.frompyfunc(int, 1, 1)(texts), object)


def _to_format_3(body: Any, version: int) -> OldChecks:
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
    if not body["fingerprints"]:
        return OldChecks()
    return OldChecks(body["fingerprints"], body.get("probes") or ())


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
    values = [*(x.program.model for x in works), *methods, *(x.function for x in program.metrics)]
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


def what_has_changed(design: Design, checks: OldChecks, works: Sequence[ModelWork]) -> str | None:
    """Words for the code that no longer computes what it did for the file, if there is any."""
    for model, work in enumerate(works):
        if checks.fingerprints:
            if not np.allclose(checks.fingerprints[model], _fingerprint(work), rtol=1e-6):
                return "your code"
            for number, sums in enumerate(checks.format_2[model] if checks.format_2 else ()):
                if not _agree(sums, _probe_2(work, number), design):
                    return "your code"
        for number, probe in enumerate(checks.probes(model)):
            if culprit := difference(design, model, [probe], [_probe_3(work, number)]):
                return culprit
    return None


def difference(design: Design, model: int, mine: list[Probe], theirs: list[Probe]) -> str | None:
    """Words for what computes something else, as far as both have probes."""
    for own, other in zip(mine, theirs, strict=False):
        if not _agree(own[0], other[0], design):
            return text.printable(f"the model {design['models'][model]['label']}")
        for (method, _), first, second in zip(cells_of(design), own[1:], other[1:], strict=True):
            if not _agree(first[:_OF_METHOD], second[:_OF_METHOD], design):
                return text.printable(f"the method {method['label']}")
            for j, metric in enumerate(design["metrics"], _OF_METHOD):
                if not _agree(first[j : j + 1], second[j : j + 1], design):
                    return text.printable(f"the metric {metric['label']}")
    return None


def _agree(first: Any, second: Any, design: Design) -> bool:
    rounding = 1e-9 if design["dtype"] == "float64" else 1e-5
    return bool(np.allclose(first, second, rtol=rounding, atol=0))


class _Probed(NamedTuple):
    """For each replicate: the outcomes, and sums that move even if nothing is rejected."""

    counts: tuple[HostArray, ...]
    metrics: list[HostArray]
    p: HostArray
    effect_p: HostArray
    answers: HostArray


def _probed(work: ModelWork, replicates: range) -> _Probed:
    _, *outputs, p, effect_p, answers = work.on_host(_sums, replicates)
    *counts, metrics = Outcomes.of(outputs)
    return _Probed(tuple(counts), [x.sum(axis=-1) for x in metrics], p, effect_p, answers)


def _sums(runner: Runner, program: _program.Program, arrays: Arrays) -> Outputs:
    outputs, drawn, rows, _ = _program.run(runner, program, *_program.draw(runner, program, arrays))
    xp = rows.xp

    def total(x: Array | None) -> Array:
        if x is None:
            return xp.zeros_like(rows.size)
        logs = xp.log(xp.minimum(xp.maximum(x / 1000, 1e-30), 1.0))
        return xp.sum(xp.where(logs == logs, logs, 0.0), axis=-1, keepdims=True)

    answers = _program.joined(rows, [total(_digests.answer(rows, x)) for x in program.cases])
    return *outputs, total(drawn.p), total(xp.where(drawn.is_effect, drawn.p, xp.nan)), answers


def _run_length(work: ModelWork) -> int:
    return min(max((1 << 14) // work.program.model.m, 4), 64)


def _fingerprint(work: ModelWork) -> HostArray:
    first, program = range(4), work.program
    drawn = program.model.draw(work.seed, first, backend=work.backend, dtype=program.dtype)
    totals = [x.sum(axis=0) for x in _probed(work, first).counts[:5]]
    sums = np.nansum(work.runner.ops.to_numpy(drawn.p), axis=-1)
    return np.asarray(np.nan_to_num(np.hstack([sums, *totals])))


def _probe_2(work: ModelWork, number: int) -> HostArray:
    seen = _probed(work, range(number * _run_length(work), (number + 1) * _run_length(work)))
    stepwise = [isinstance(x.procedure, Stepwise) and x.holds_code for x in work.program.cases]
    no_fault = np.zeros_like(seen.p)
    sums = seen.p, seen.effect_p, seen.answers[:, stepwise]
    columns = np.hstack([*seen.counts, *seen.metrics, no_fault, *sums])
    return np.nan_to_num(np.asarray(np.nansum(columns, 0, np.float64)))


def _probe_3(work: ModelWork, number: int) -> Probe:
    stop = 4 + number * _run_length(work)
    run = range(stop - _run_length(work) if number else 0, stop)
    seen, weights = _probed(work, run), np.sqrt(np.arange(len(run)) + 2.0)[:, None]

    def sums(outputs: Sequence[HostArray]) -> Probe:
        rows: Probe = np.nan_to_num([np.nansum(x * weights, axis=0) for x in outputs]).T.tolist()
        return rows

    of_model = sums([*seen.counts[3:], seen.p, seen.effect_p])
    return of_model + sums([*seen.counts[:3], seen.answers, *seen.metrics])
