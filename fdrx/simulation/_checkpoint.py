"""Keeping a study's progress on disk."""

import math
import os
import time
from collections.abc import Sequence

import numpy as np

from .._core import faults
from .._core.files import PathLike
from . import _storage
from ._describe import holds_code
from ._storage import Contents, Design
from ._tally import Tally
from ._work import Work

_SECONDS_BETWEEN_SAVES = 1.0
_SECONDS_FOR_PROBES, _MOST_PROBES = 2.0, 64


class Checkpoint:
    """A file that `tallies` are read from, if it exists, and saved to as they grow."""

    def __init__(
        self, path: PathLike, design: Design, works: Sequence[Work], tallies: list[Tally]
    ) -> None:
        self._path = path
        self._due = 0.0
        self._saved: list[int] | None = None
        self._contents = Contents(design, tallies, [work.fingerprint() for work in works])
        stored = _storage.read(path) if os.path.exists(path) else None
        if stored:
            self._check(stored, works)
            tallies[:] = stored.tallies
            self._saved = [tally.replicates for tally in tallies]
        probes = (stored and stored.probes) or [
            _probes(work, design["replicates"], _SECONDS_FOR_PROBES / len(works))
            if holds_code([model, design["methods"]])
            else []
            for work, model in zip(works, design["models"], strict=True)
        ]
        self._contents = self._contents._replace(probes=probes)
        self.save()  # An unwritable path should fail now, not after hours.

    def _check(self, stored: Contents, works: Sequence[Work]) -> None:
        """Raise unless the file is of this study."""
        design, name = self._contents.design, os.fspath(self._path)
        differences = [key for key, value in design.items() if stored.design.get(key) != value]
        if not differences and not self._computes_the_same(stored, works):
            differences = ["what its models or methods compute"]
        if differences:
            raise ValueError(
                f"{name} is the checkpoint of a different study: it differs in "
                f"{', '.join(differences)}. It has been left as it is; choose another path"
            )
        if not stored.fingerprints and holds_code(design):
            faults.warn(
                f"{name} is a saved study, which has no record of what your code computed. If "
                "that has changed, these are the old results; choose another path"
            )

    def _computes_the_same(self, stored: Contents, works: Sequence[Work]) -> bool:
        pairs = zip(stored.fingerprints or (), self._contents.fingerprints or (), strict=False)
        rounding = 1e-9 if stored.design["dtype"] == "float64" else 1e-5
        return all(np.allclose(old, new, rtol=1e-6) for old, new in pairs) and all(
            np.allclose(old, work.probe(number), rtol=rounding, atol=0)
            for work, probes in zip(works, stored.probes or (), strict=False)
            for number, old in enumerate(probes)
        )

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


def _probes(work: Work, replicates: int, seconds: float) -> list[list[float]]:
    """As many probes as fit in the time, not counting the first, which may have to compile."""
    probes, deadline = [work.probe(0)], time.monotonic() + seconds
    most = min(math.ceil(replicates / work.probe_size), _MOST_PROBES)
    while len(probes) < most and time.monotonic() < deadline:
        probes.append(work.probe(len(probes)))
    return probes
