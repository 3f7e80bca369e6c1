"""Keeping a study's progress on disk, and going on from it."""

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn, Self

from .._engine import faults
from .._util.files import FileInUseError, PathLike, sole_writer
from . import _digests, _released, _storage
from ._code import Record
from ._design import Design, cells_of, differences, identity
from ._storage import Contents
from ._work import ModelWork

_SECONDS_BETWEEN_SAVES = 1.0
_CODE = "what its models or methods compute"


class Checkpoint:
    """A file that mirrors a running study. Inside `with`, no other study can have it."""

    def __init__(self, path: PathLike, contents: Callable[[], Contents]) -> None:
        self._path, self._name, self._contents = path, os.fspath(path), contents
        self._stack = ExitStack()
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._saved: list[int] | None = None
        self._is_ours = self._is_new = False

    def __enter__(self) -> Self:
        self._stack.enter_context(sole_writer(self._path))
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        with self._stack:
            if kind is None:
                self.save()
                return
            with suppress(OSError):  # The first error is the one to report.
                if self._is_new and not any(x.replicates.any() for x in self._contents().tallies):
                    Path(self._path).resolve().unlink()  # It would refuse the mended call.
                elif self._is_ours:
                    self.save()

    def take_over(self, works: Sequence[ModelWork], records: Mapping[int, Record]) -> None:
        """Start from what the file holds, if it exists."""
        if exists := os.path.exists(self._path):
            self._go_on_from(_storage.read(self._path), works, records)
        self.save()  # An unwritable path should fail now, not after hours.
        self._is_ours, self._is_new = True, not exists

    def _go_on_from(
        self, stored: Contents, works: Sequence[ModelWork], records: Mapping[int, Record]
    ) -> None:
        """Put the file's totals in their places. Raise unless this study is it, or grew from it."""
        old, (design, tallies, *_) = stored.design, self._contents()
        models = _places(map(identity, old["models"]), map(identity, design["models"]))
        cells = _places(*([(identity(x), a) for x, a in cells_of(d)] for d in (old, design)))
        if faulty := _obstacles(stored, design):
            self._refuse(
                f"{', '.join(faulty)}. A study can gain replicates, models, methods and levels, "
                "but not lose them"
            )
        self._check_as_released(stored, [works[i].of_cells(cells) for i in models])
        unchecked = False
        for was, now in enumerate(models):
            digests, has_run = stored.digests[was], stored.tallies[was].replicates.any()
            if digests is not None and len(digests):
                if culprit := records[now].compare(digests, cells):
                    self._refuse(f"{_CODE}: on the same replicates, {culprit} gives other results")
                unchecked |= records[now].digests is None
            elif has_run and _digests.are_needed(old, was):
                unchecked |= not stored.old_checks.cover(was)
            tallies[now] = tallies[now].plus(stored.tallies[was], cells)
        if unchecked:
            faults.warn(
                f"{_digests.unverified(self._name)}. If the code has changed, these are the old "
                "results; choose another path"
            )
        for index, record in records.items():
            record.catch_up(int(tallies[index].replicates.max()))
        if old == design:
            self._saved = _progress(stored)

    def _check_as_released(self, stored: Contents, works: Sequence[ModelWork]) -> None:
        design, checks = stored.design, stored.old_checks
        if culprit := _released.what_has_changed(design, checks, works):
            self._refuse(f"{_CODE}: on the same replicates, {culprit} gives other results")
        if not checks.format_2 and (edited := _released.with_other_source(design, works)):
            self._refuse(f"the source of {edited[0]}, which is all that its format records")

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(
            f"{self._name} is the checkpoint of a different study: it differs in {reason}. The "
            "file has been left as it is; choose another path"
        )

    def save_if_due(self) -> None:
        if (start := time.monotonic()) >= self._due:
            with suppress(FileInUseError):  # Someone who reads the file must not end the study.
                self.save()
            # On a slow disk, saving takes at most a twentieth of the time.
            self._due = start + max(_SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - start))

    def save(self) -> None:
        contents = self._contents()
        if (progress := _progress(contents)) != self._saved:
            _storage.write(self._path, contents)
            self._saved = progress


def _progress(contents: Contents) -> list[int]:
    known = (-1 if x is None else _digests.is_known(x).sum() for x in contents.digests)
    return [*(int(tally.replicates.sum()) for tally in contents.tallies), *map(int, known)]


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
