"""The result of a simulation."""

import csv
import io
import math
from collections.abc import Sequence
from itertools import product
from typing import Any, Self

import numpy as np

from fdrx_backends import Array

from .._core import settings, text
from .._core.files import PathLike, atomic_write
from ..models import Draw, Model
from . import _display, _storage
from ._describe import rebuild
from ._storage import Design, Entry
from ._tally import FDP_BINS, Tally

_NO_PI0 = dict.fromkeys(("pi0_bias", "pi0_bias_se", "pi0_mse", "pi0_mse_se"), math.nan)


class Study:
    """Error rates and power for each model, method and level, from `simulate` or `Study.load`."""

    def __init__(self, design: Design, tallies: list[Tally], models: Sequence[Model] = ()) -> None:
        self._design = design
        self._tallies = tallies
        self._models = models

    def records(self) -> list[dict[str, Any]]:
        """One dict for each model, method and level, in that order.

        The keys are ``model``, ``method``, ``alpha``, ``replicates``, ``fdp_sd``, and these rates,
        each with its Monte Carlo standard error under the same name and ``_se``: ``fdr``, ``pfdr``,
        ``fdx``, ``pfdx``, ``fwer``, ``any_discovery``, ``power``, ``fnr``, ``discoveries``,
        ``pi0_bias`` and ``pi0_mse``. A rate whose condition never held is NaN.
        """
        design = self._design
        return [
            {
                "model": model["label"],
                "method": method["label"],
                "alpha": alpha,
                "replicates": tally.replicates,
                **tally.rates(cell),
                **(_NO_PI0 if _is_function(method) else {}),
            }
            for model, tally in zip(design["models"], self._tallies, strict=True)
            for cell, (method, alpha) in enumerate(product(design["methods"], design["alpha"]))
        ]

    def fdp_distribution(self) -> tuple[Array, Array]:
        """The points 0, 0.01, …, 1, and for each record a row with P(FDP ≤ point) at each."""
        counts = np.cumsum(np.vstack([tally.histogram for tally in self._tallies]), axis=1)
        with np.errstate(invalid="ignore"):
            return np.arange(FDP_BINS) / (FDP_BINS - 1), counts / counts[:, -1:]

    def draw(self, replicate: int, model: int = 0) -> Draw:
        """Draw one replicate again. `model` is the position of its model in the study."""
        design = self._design
        index = settings.integer("model", model, 0, len(self._tallies) - 1)
        settings.integer("replicate", replicate, 0, self._tallies[index].replicates - 1)
        try:
            source: Model = (
                self._models[index]
                if self._models
                else rebuild(design["models"][index]["definition"])
            )
        except LookupError as error:
            raise ValueError(
                f"a saved study does not hold your code ({error.args[0]}); call your model's "
                f"draw(seed={design['seed']}, replicate={replicate})"
            ) from None
        return source.draw(
            design["seed"], replicate, backend=design["backend"], dtype=design["dtype"]
        )

    def to_pandas(self) -> Any:
        """The records as a pandas DataFrame."""
        import pandas

        return pandas.DataFrame(self.records())

    def to_csv(self, path: PathLike) -> None:
        """Write the records as CSV. A label that looks like a formula gets an apostrophe first."""
        records, buffer = self.records(), io.StringIO()
        writer = csv.writer(buffer)
        writer.writerow(records[0])
        writer.writerows(
            [text.inert(x) if isinstance(x, str) else x for x in r.values()] for r in records
        )
        with atomic_write(path) as file:
            file.write(buffer.getvalue().encode())

    def save(self, path: PathLike) -> None:
        """Write the whole study as JSON, atomically."""
        _storage.write(path, _storage.Contents(self._design, self._tallies))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a saved study, or a checkpoint as far as it has come. No code in it is run."""
        contents = _storage.read(path)
        return cls(contents.design, contents.tallies)

    def __repr__(self) -> str:
        return _display.as_text(self.records(), self._design)

    def _repr_html_(self) -> str:
        return _display.as_html(self.records(), self._design)


def _is_function(method: Entry) -> bool:
    """A function does not say what π0 it used."""
    return bool(method["definition"].get("type") == "methods.Custom")
