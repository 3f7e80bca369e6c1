"""Keeping a study's progress on disk, and going on from it."""

import math
import os
import time
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from .._core import faults
from .._core.files import PathLike
from . import _storage
from ._describe import holds_code
from ._design import Design, cells_of, differences, identity
from ._storage import Contents
from ._tally import Tally
from ._work import Work

_SECONDS_BETWEEN_SAVES = 1.0
_SECONDS_FOR_PROBES, _MOST_PROBES = 2.0, 64


class Checkpoint:
    """A file that mirrors `tallies`. If it exists, they start from what it holds."""

    def __init__(
        self, path: PathLike, design: Design, works: Sequence[Work], tallies: list[Tally]
    ) -> None:
        self._path = path
        self._due = 0.0
        self._saved: list[int] | None = None
        stored = _storage.read(path) if os.path.exists(path) else None
        if stored:
            self._take_over(stored, design, works, tallies)
        if stored and stored.design == design:
            self._saved = _progress(tallies)
        code = [design["methods"], design["metrics"]]
        probes = (self._saved and stored and stored.probes) or [
            _probes(work, design["replicates"], _SECONDS_FOR_PROBES / len(works))
            if holds_code([model, code])
            else []
            for work, model in zip(works, design["models"], strict=True)
        ]
        self._contents = Contents(design, tallies, [work.fingerprint() for work in works], probes)
        self.save()  # An unwritable path should fail now, not after hours.

    def _take_over(
        self, stored: Contents, design: Design, works: Sequence[Work], tallies: list[Tally]
    ) -> None:
        """Put the file's totals in their places. Raise unless this study is it, or grew from it."""
        old, name = stored.design, os.fspath(self._path)
        models = _places(map(identity, old["models"]), map(identity, design["models"]))
        cells = _places(*([(identity(x), a) for x, a in cells_of(d)] for d in (old, design)))
        faulty = _obstacles(stored, design)
        if not faulty and not _computes_the_same(
            stored, [works[i].of_cells(cells) for i in models]
        ):
            faulty = ["what its models or methods compute"]
        if faulty:
            raise ValueError(
                f"{name} is the checkpoint of a different study: it differs in "
                f"{', '.join(faulty)}. A study can gain replicates, models, methods and levels, "
                "but not lose them. The file has been left as it is; choose another path"
            )
        if not stored.fingerprints and holds_code(old):
            faults.warn(
                f"{name} is a saved study, which has no record of what your code computed. If "
                "that has changed, these are the old results; choose another path"
            )
        if stored.fingerprints and (changed := _with_other_constants(old, design)):
            faults.warn(
                f"a global or closure of {changed[0]} has changed since {name} was written. The "
                "first replicates give the same results, so it is used; if later ones could "
                "differ, choose another path"
            )
        for index, tally in zip(models, stored.tallies, strict=True):
            tallies[index] = tallies[index].plus(tally, cells)

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        progress, start = _progress(self._contents.tallies), time.monotonic()
        if progress != self._saved:
            _storage.write(self._path, self._contents)
            self._saved = progress
        # On a slow disk, saving takes at most a twentieth of the time.
        self._due = start + max(_SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - start))


def _progress(tallies: list[Tally]) -> list[int]:
    return [int(tally.replicates.sum()) for tally in tallies]


def _places(old: Iterable[Any], new: Iterable[Any]) -> list[int]:
    """Where each old item lies among the new ones, if it does. None is used twice."""
    free, places = list(new), []
    for item in old:
        if item in free:
            places.append(free.index(item))
            free[places[-1]] = None
    return places


def _obstacles(stored: Contents, new: Design) -> list[str]:
    """What keeps the new study from being the stored one, grown."""
    old = stored.design

    def kept(before: list[Any], after: list[Any]) -> bool:
        return len(_places(before, after)) == len(before)

    def named(design: Design) -> list[list[Any]]:
        return [
            [*map(identity, x)] for x in (design["models"], design["methods"], design["metrics"])
        ]

    models, methods, metrics = named(old)
    now = named(new)
    fine = {
        "models": kept(models, now[0]),
        "methods": kept(methods, now[1]),
        "metrics": metrics == now[2],
        "alpha": kept(old["alpha"], new["alpha"]),
        "first_replicate": [span[0] for span in old["spans"]] == [new["spans"][0][0]],
        "replicates": all(x.replicates.max() <= new["replicates"] for x in stored.tallies),
        # With a looser target, the study should have stopped sooner.
        "target_se": (new["target_se"] or 0) <= (old["target_se"] or 0),
    }
    fixed = differences(old, new, ("fdp", "seed", "backend", "dtype", "baseline", "keep"))
    return [key for key, holds in fine.items() if not holds] + fixed


def _with_other_constants(old: Design, new: Design) -> list[str]:
    """The labels of the code that reads other values than it did."""
    before, after = ([*x["models"], *x["methods"], *x["metrics"]] for x in (old, new))
    return [
        a["label"]
        for a, b in product(before, after)
        if "reads" in a and identity(a) == identity(b) and a["reads"] != b.get("reads")
    ]


def _computes_the_same(stored: Contents, works: Sequence[Work]) -> bool:
    rounding = 1e-9 if stored.design["dtype"] == "float64" else 1e-5
    return all(
        np.allclose(old, work.fingerprint(), rtol=1e-6)
        for work, old in zip(works, stored.fingerprints or (), strict=False)
    ) and all(
        np.allclose(old, work.probe(number), rtol=rounding, atol=0)
        for work, probes in zip(works, stored.probes or (), strict=False)
        for number, old in enumerate(probes)
    )


def _probes(work: Work, replicates: int, seconds: float) -> list[list[float]]:
    """As many probes as fit in the time, not counting the first, which may have to compile."""
    probes, deadline = [work.probe(0)], time.monotonic() + seconds
    most = min(math.ceil(replicates / work.probe_size), _MOST_PROBES)
    while len(probes) < most and time.monotonic() < deadline:
        probes.append(work.probe(len(probes)))
    return probes
