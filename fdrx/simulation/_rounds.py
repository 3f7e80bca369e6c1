"""A study that grows in rounds, so that replicates can go where they are needed."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._inputs import stream
from ..models import Model
from ._design import Design, Entry
from ._digests import blank
from ._setup import set_up
from ._simulate import Running, finished, run
from ._storage import Contents
from ._study import Study
from ._tally import Tally


class Rounds:
    """Each round is a study of its own, with a file of its own in the checkpoint's folder.

    So a search that is run again makes the same decisions, from the files as far as they go.
    """

    def __init__(self, methods: Any, alpha: float, running: Running, **options: Any) -> None:
        """`options` are those of `set_up`, apart from the replicates."""
        self._methods, self._alpha, self._running = methods, alpha, running
        self._options = options | {"seed": stream.as_seed(options["seed"])}
        self._design: Design
        self._entries: dict[str, Entry] = {}
        self._models: dict[str, Model] = {}
        self._of_samplers: list[str] = []
        #: By the label of each model.
        self.tallies: dict[str, Tally] = {}

    def done(self, label: str) -> int:
        """The replicates that a model has had."""
        return int(self.tallies[label].replicates[0]) if label in self.tallies else 0

    def advance(
        self, models: Mapping[str, Model], stop: int, title: str, checks_code: bool = True
    ) -> None:
        """Bring models that have had equally many replicates up to `stop`."""
        (start,) = set(map(self.done, models))
        span: dict[str, Any] = {"first_replicate": start, "replicates": stop - start}
        setup = set_up(models, self._methods, self._alpha, **span, **self._options)
        running = self._running._replace(checkpoint=self._file(list(models), start, stop))
        # Only a file needs a later round to say what code it ran.
        records_code = (checks_code and not start) or bool(running.checkpoint)
        contents, of_samplers = run(setup, running, title, records_code)
        self._design, tallies, *_ = contents
        self._of_samplers += of_samplers
        for label, entry, tally in zip(models, setup.design["models"], tallies, strict=True):
            self._entries[label], self._models[label] = entry, models[label]
            self.tallies[label] = self.tallies[label].plus(tally) if start else tally

    def study(self, labels: Sequence[str]) -> Study:
        """All the rounds of these models, as one study."""
        design, most = self._design.copy(), max(map(self.done, labels))
        design["models"] = [self._entries[label] for label in labels]
        design["replicates"], design["spans"] = most, [[0, most]]
        unknown = [blank(design)] * len(labels)
        contents = Contents(design, [self.tallies[x] for x in labels], unknown)
        return finished(contents, [self._models[label] for label in labels], self._of_samplers)

    def _file(self, labels: list[str], start: int, stop: int) -> Path | None:
        if self._running.checkpoint is None:
            return None
        folder = Path(self._running.checkpoint)
        if folder.is_file():
            raise ValueError(f"checkpoint must be a folder here, but {folder} is a file")
        folder.mkdir(exist_ok=True)
        digest = hashlib.sha256(repr(labels).encode()).hexdigest()[:8]
        return folder / f"{start}-{stop}-{digest}.json"
