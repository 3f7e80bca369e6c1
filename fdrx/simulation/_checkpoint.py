"""Keeping a study's progress on disk."""

import os
import time
from collections.abc import Sequence

import numpy as np

from .._core.files import PathLike
from . import _storage
from ._storage import Contents, Design
from ._tally import Tally
from ._work import Work

_SECONDS_BETWEEN_SAVES = 1.0


class Checkpoint:
    """A file that `tallies` are read from, if it exists, and saved to as they grow."""

    def __init__(
        self, path: PathLike, design: Design, works: Sequence[Work], tallies: list[Tally]
    ) -> None:
        self._path = path
        self._contents = Contents(design, tallies, [work.fingerprint() for work in works])
        self._due = 0.0
        self._saved: list[int] | None = None
        if os.path.exists(path):
            tallies[:] = self._matching(_storage.read(path))
            self._saved = [tally.replicates for tally in tallies]
        self.save()  # An unwritable path should fail now, not after hours.

    def _matching(self, stored: Contents) -> list[Tally]:
        differences = [
            k for k, value in self._contents.design.items() if stored.design.get(k) != value
        ]
        if not differences and stored.fingerprints:
            pairs = zip(stored.fingerprints, self._contents.fingerprints or (), strict=True)
            if not all(np.allclose(old, new, rtol=1e-6) for old, new in pairs):
                differences = ["what its models or methods compute"]
        if differences:
            raise ValueError(
                f"{os.fspath(self._path)} is the checkpoint of a different study: it differs in "
                f"{', '.join(differences)}. It has been left as it is; choose another path"
            )
        return stored.tallies

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        progress, start = [tally.replicates for tally in self._contents.tallies], time.monotonic()
        if progress != self._saved:
            _storage.write(self._path, self._contents)
            self._saved = progress
        # On a slow disk, saving takes at most a twentieth of the time.
        self._due = start + max(_SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - start))
