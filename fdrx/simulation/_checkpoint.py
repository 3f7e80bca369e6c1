"""Keeping a study's progress on disk, and going on from it."""

import os
import time
from collections.abc import Iterable, Sequence
from typing import Any

from .._engine import faults
from .._util.files import PathLike
from . import _released, _storage
from ._design import Design, cells_of, differences, identity
from ._probes import difference, needs_probes, probes_of, unverified
from ._storage import Contents
from ._tally import Tally
from ._work import ModelWork

_SECONDS_BETWEEN_SAVES = 1.0
_CODE = "what its models or methods compute"


class Checkpoint:
    """A file that mirrors `tallies`. If it exists, they start from what it holds."""

    def __init__(
        self, path: PathLike, design: Design, works: Sequence[ModelWork], tallies: list[Tally]
    ) -> None:
        self._path = path
        self._due = 0.0
        self._saved: list[int] | None = None
        self.contents = Contents(design, tallies, [[] for _ in works])
        if os.path.exists(path):
            self._take_over(_storage.read(path), works)
        for model, work in enumerate(works):
            probes = self.contents.probes
            probes[model] = probes[model] or probes_of(work, design, model)
        self.save()  # An unwritable path should fail now, not after hours.

    def _take_over(self, stored: Contents, works: Sequence[ModelWork]) -> None:
        """Put the file's totals in their places. Raise unless this study is it, or grew from it."""
        old, (design, tallies, probes, _) = stored.design, self.contents
        models = _places(map(identity, old["models"]), map(identity, design["models"]))
        cells = _places(*([(identity(x), a) for x, a in cells_of(d)] for d in (old, design)))
        if faulty := _obstacles(stored, design):
            self._refuse(
                f"{', '.join(faulty)}. A study can gain replicates, models, methods and levels, "
                "but not lose them"
            )
        for was, now in enumerate(models):
            probes[now] = probes_of(works[now], design, now, len(stored.probes[was]))
            if culprit := difference(old, was, stored.probes[was], probes[now], cells):
                self._refuse(f"{_CODE}: on the same replicates, {culprit} gives other results")
        self._check_without_probes(stored, [works[i].of_cells(cells) for i in models])
        for index, tally in zip(models, stored.tallies, strict=True):
            tallies[index] = tallies[index].plus(tally, cells)
        if old == design and stored.probes == probes:
            self._saved = _progress(tallies)

    def _check_without_probes(self, stored: Contents, works: Sequence[ModelWork]) -> None:
        design, checks = stored.design, stored.old_checks
        if checks and not _released.passes(checks, works):
            self._refuse(_CODE)
        if not (checks and checks.probes) and (
            edited := _released.with_other_source(design, works)
        ):
            self._refuse(f"the source of {edited[0]}, which is all that its format records")
        if not checks and any(
            not x and needs_probes(design, i) for i, x in enumerate(stored.probes)
        ):
            faults.warn(
                f"{unverified(os.fspath(self._path))}. If the code has changed, these are the old "
                "results; choose another path"
            )

    def _refuse(self, reason: str) -> None:
        raise ValueError(
            f"{os.fspath(self._path)} is the checkpoint of a different study: it differs in "
            f"{reason}. The file has been left as it is; choose another path"
        )

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        progress, start = _progress(self.contents.tallies), time.monotonic()
        if progress != self._saved:
            _storage.write(self._path, self.contents)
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
        "methods" + _released.why_methods_differ(old): kept(methods, now[1]),
        "metrics": metrics == now[2],
        "alpha": kept(old["alpha"], new["alpha"]),
        "first_replicate": [span[0] for span in old["spans"]] == [new["spans"][0][0]],
        "replicates": all(x.replicates.max() <= new["replicates"] for x in stored.tallies),
        # With a looser target, the study should have stopped sooner.
        "target_se": (new["target_se"] or 0) <= (old["target_se"] or 0),
    }
    fixed = differences(old, new, ("fdp", "seed", "backend", "dtype", "baseline", "keep"))
    return [key for key, holds in fine.items() if not holds] + fixed
