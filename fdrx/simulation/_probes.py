"""Telling whether a user's code is the same in two studies, by what it computes.

Every study that holds such code also runs it on the first replicates of its seed, whichever ones it
is about, and keeps a few sums. A comment changes none of them, and an edited helper does.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from fdrx_backends import HostArray

from .._inputs.floats import on_host
from ..models import Model
from ._describe import holds_code
from ._design import Design, cells_of
from ._work import ModelWork

#: The sums over a run of replicates: a row for the model, and then one for each cell.
Probe: TypeAlias = list[list[float]]

_SECONDS, _SECONDS_FOR_A_MODEL = 2.0, 0.2
_FIRST_RUN, _MOST_RUNS, _MOST_VALUES = 4, 64, 1 << 16
_FEWEST_REPLICATES, _VALUES_TO_COMPARE = 256, 64
#: A cell's row has so many sums of its method's, and then those of the metrics.
_OF_METHOD = 4


def needs_probes(design: Design, model: int) -> bool:
    return holds_code([design["models"][model], design["methods"], design["metrics"]])


def probes_of(work: ModelWork, design: Design, model: int, at_least: int = 0) -> list[Probe]:
    """As many probes as are cheap, or `at_least` so many; none if the code does not repeat."""
    if not needs_probes(design, model):
        return []
    seconds = max(_SECONDS / len(design["models"]), _SECONDS_FOR_A_MODEL)
    wanted = max(_FEWEST_REPLICATES, design["replicates"] // 8)
    wanted = min(wanted, _MOST_VALUES // work.program.model.m)
    probes: list[Probe] = []
    pace = 0.0
    for run in _runs(work):
        seconds -= 2 * pace * len(run)
        if len(probes) >= max(at_least, 1) and (run.start >= wanted or seconds < 0):
            break
        try:
            probe = _probe(work, run)
            start = time.monotonic()  # The first call may have had to compile.
            again = _probe(work, run)
        except Exception:
            # The study may not use these replicates. If it does, it raises the error itself.
            break
        if not all(_agree(x, y, design) for x, y in zip(probe, again, strict=True)):
            return []
        probes.append(probe)
        pace = (time.monotonic() - start) / len(run)
    return probes


def repeats_itself(model: Model, design: Design) -> bool:
    """Whether replicates, or two runs of them, are the same, as when a sampler seeds itself."""
    n = max(_VALUES_TO_COMPARE // model.m, 2)
    if design["replicates"] < 2:
        return False
    options: dict[str, Any] = {"backend": design["backend"], "dtype": design["dtype"]}
    try:
        first = on_host(model.draw(design["seed"], range(n), **options).p)
        second = on_host(model.draw(design["seed"], range(n, 2 * n), **options).p)
    except Exception:
        return False  # The study did not use these replicates.
    first, second = (np.nan_to_num(x, nan=1.0) for x in (first, second))
    is_one_row = np.all(first == first[0]) and np.all(second == second[0])
    return bool(np.any(first < 1) and (is_one_row or np.all(first == second)))


def _runs(work: ModelWork) -> Iterator[range]:
    """The first is short, since a replicate may take minutes. The rest share one JAX program."""
    yield range(_FIRST_RUN)
    for start in range(_FIRST_RUN, _MOST_RUNS * work.probe_size, work.probe_size):
        yield range(start, start + work.probe_size)


def _probe(work: ModelWork, run: range) -> Probe:
    seen = work.probe(run)
    # With unequal weights, a discovery lost here cannot cancel one gained there.
    weights = np.sqrt(np.arange(len(run)) + 2.0)[:, None]

    def sums(outputs: Sequence[HostArray]) -> HostArray:
        return np.nan_to_num([np.nansum(x * weights, axis=0) for x in outputs]).T

    outcomes = seen.outcomes
    model = sums([outcomes.effects, outcomes.tests, outcomes.untested, seen.p, seen.effect_p])
    cells = sums([*outcomes[:3], seen.answers, *outcomes.metrics])
    return [*model.tolist(), *cells.tolist()]


def _agree(first: Sequence[float], second: Sequence[float], design: Design) -> bool:
    rounding = 1e-9 if design["dtype"] == "float64" else 1e-5
    return bool(np.allclose(first, second, rtol=rounding, atol=0))


def difference(
    design: Design, model: int, mine: list[Probe], theirs: list[Probe], cells: Sequence[int]
) -> str | None:
    """Words for what computes something else, as far as both have probes.

    `mine` are of `design`. Its cells lie at the places `cells` in `theirs`.
    """
    for own, other in zip(mine, theirs, strict=False):
        if not _agree(own[0], other[0], design):
            return f"the model {design['models'][model]['label']}"
        for (method, _), row, cell in zip(cells_of(design), own[1:], cells, strict=True):
            if not _agree(row[:_OF_METHOD], other[1 + cell][:_OF_METHOD], design):
                return f"the method {method['label']}"
            for j, metric in enumerate(design["metrics"], _OF_METHOD):
                if not _agree(row[j : j + 1], other[1 + cell][j : j + 1], design):
                    return f"the metric {metric['label']}"
    return None


def unverified(name: str) -> str:
    """The start of a warning about a study that lacks the probes that it needs."""
    return (
        f"{name} has no record of what your code computed: an earlier release saved it, or the "
        "code does not give the same results twice"
    )
