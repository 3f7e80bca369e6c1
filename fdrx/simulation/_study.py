"""The result of a simulation."""

import csv
import io
import math
import os
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any, Self

import numpy as np

from fdrx_backends import HostArray

from .._engine import faults
from .._inputs import settings
from .._util import text
from .._util.files import PathLike, atomic_write, sole_writer
from ..models import Draw, Model
from . import _columns, _display, _merge, _storage
from ._describe import rebuild
from ._design import Entry, cells_of, extras_of
from ._tally import FDP_BINS, KEPT, PAIRED, RATES, Tally, in_order

#: The keys of records and of outcomes, which no metric or setting may take.
RESERVED = frozenset(
    (
        *("model", "method", "alpha", "replicates", "fdp", "fdp_sd", "false_discoveries", *KEPT),
        *(name + end for name in (*RATES, *PAIRED) for end in ("", "_se")),
    )
)
_NO_PI0 = dict.fromkeys(("pi0_bias", "pi0_bias_se", "pi0_mse", "pi0_mse_se"), math.nan)


class Study:
    """Error rates and power for each model, method and level, from `simulate` or `Study.load`.

    Examples
    --------
    >>> import fdrx
    >>> len(fdrx.simulate(fdrx.models.Gaussian(10, 0.5), ["bh", "by"]).records())
    2
    """

    def __init__(self, contents: _storage.Contents, models: Sequence[Model] = ()) -> None:
        self._contents = contents
        self._design = design = contents.design
        self._tallies = contents.tallies
        self._models = models
        self._taken = RESERVED | {name + end for name in extras_of(design) for end in ("", "_se")}

    @cached_property
    def _settings(self) -> list[dict[str, Any]]:
        return _columns.settings_of(self._design["models"], self._taken)

    @property
    def _failures(self) -> str:
        """The key for their count. A metric or a setting has the first claim on the name."""
        taken = "failures" in self._taken or "failures" in self._settings[0]
        return "method_failures" if taken else "failures"

    @property
    def varying(self) -> tuple[str, ...]:
        """The keys of the records that tell the models apart."""
        return tuple(_columns.varying(self._design["models"], self._settings, self._taken))

    def records(self) -> list[dict[str, Any]]:
        """One dict for each model, method and level, in that order.

        The keys are ``model``, ``method``, ``alpha``, ``replicates``, ``fdp_sd``, and these rates,
        each with its Monte Carlo standard error under the same name and ``_se``: ``fdr``, ``pfdr``,
        ``fdx``, ``pfdx``, ``fwer``, ``any_discovery``, ``power``, ``fnr``, ``discoveries``,
        ``pi0_bias`` and ``pi0_mse``. A rate whose condition never held is NaN.

        After them come ``power_diff`` and ``fdr_diff``, if there is a baseline; the metrics, with
        NumPy arrays for a vector and its errors; and each of the models' settings, such as ``pi0``.

        Next is ``failures``: the replicates in which the method gave NaN. Its rates leave them out.
        If a metric or a setting has that name, the key is ``method_failures``.

        The last are ``mfdr``, which is E[V]/E[max(R, 1)], and ``mfdr_se``, unless a metric or a
        setting has that name. They are NaN if a release without them ran any of the replicates.
        """
        design, records = self._design, []
        for model, own, tally in zip(design["models"], self._settings, self._tallies, strict=True):
            for cell, (method, alpha) in enumerate(cells_of(design)):
                record = {
                    "model": model["label"],
                    "method": method["label"],
                    "alpha": alpha,
                    "replicates": int(tally.replicates[cell]),
                    **_estimates(tally, cell, RATES),
                    "fdp_sd": tally.fdp_sd(cell),
                    **_estimates(tally, cell, extras_of(design)),
                    **(_NO_PI0 if _is_function(method) else {}),
                    **own,
                    self._failures: int(tally.failures[cell]),
                }
                if not {"mfdr", "mfdr_se"} & record.keys():
                    record["mfdr"], record["mfdr_se"] = tally.mfdr(cell).estimate()
                records.append(record)
        return records

    def outcomes(self) -> Any:
        """A pandas DataFrame with a row for each model, method, level and replicate.

        It needs ``simulate(..., keep=True)``. The columns are ``model``, ``method``, ``alpha``,
        ``replicate``, ``discoveries``, ``true_discoveries``, ``false_discoveries``, ``effects``,
        ``tests``, ``fdp``, ``power``, ``pi0_used``, the metrics and the models' settings. Where a
        method failed, its discoveries and all that follows from them are NaN. A vector is one cell.
        """
        if not self._design["keep"]:
            raise ValueError("this study holds only totals; run it with keep=True")
        pandas, records = _pandas(), self.records()
        parts = [self._kept(tally, x) for tally in self._tallies for x in tally.kept]
        kept = pandas.concat([part for part in parts if len(part)] or parts, ignore_index=True)
        counts = [name for name in KEPT if name != "pi0_used" and not kept[name].hasnans]
        kept = kept.astype(dict.fromkeys(counts, np.int64))
        found, true, effects = kept["discoveries"], kept["true_discoveries"], kept["effects"]
        kept.insert(3, "false_discoveries", found - true)
        kept.insert(4, "fdp", (found - true) / found.clip(lower=1))
        kept.insert(5, "power", true / effects.where(effects > 0))
        owner = np.repeat(np.arange(len(records)), [len(part) for part in parts])
        labels = pandas.DataFrame(records).iloc[owner].reset_index(drop=True)
        columns = [labels[["model", "method", "alpha"]], kept, labels[list(self._settings[0])]]
        return pandas.concat(columns, axis=1)

    def _kept(self, tally: Tally, matrices: list[HostArray]) -> Any:
        lengths = dict.fromkeys(KEPT, 1)
        lengths |= {x["label"]: tally.length(x["label"]) for x in self._design["metrics"]}
        ends = np.cumsum(list(lengths.values()))
        columns = np.split(in_order(matrices).reshape(-1, ends[-1]), ends[:-1], axis=1)
        values = (x[:, 0] if x.shape[1] == 1 else list(x) for x in columns)
        return _pandas().DataFrame(dict(zip(lengths, values, strict=True)))

    def fdp_distribution(self) -> tuple[HostArray, HostArray]:
        """The points 0, 0.01, …, 1, and for each record a row with P(FDP ≤ point) at each."""
        counts = np.cumsum(np.vstack([tally.histogram for tally in self._tallies]), axis=1)
        with np.errstate(invalid="ignore"):
            return np.arange(FDP_BINS) / (FDP_BINS - 1), counts / counts[:, -1:]

    def draw(self, replicate: int, model: int = 0) -> Draw:
        """Draw one replicate again. `model` is the position of its model in the study."""
        design = self._design
        index = settings.integer("model", model, 0, len(self._tallies) - 1)
        spans, done = design["spans"], int(self._tallies[index].replicates.max())
        last = spans[-1][1] - 1 - (design["replicates"] - done)
        settings.integer("replicate", replicate, spans[0][0], last)
        if not any(start <= replicate < stop for start, stop in spans):
            raise ValueError(f"replicate {replicate} is in none of the parts that were merged")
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
        """The records as a pandas DataFrame. A vector is one cell, for ``explode`` to spread."""
        return _pandas().DataFrame(self.records())

    def to_csv(self, path: PathLike) -> None:
        """Write the records as CSV. A vector has a column for each value, such as ``curve[0]``.

        A label that looks like a formula gets an apostrophe first.
        """
        columns, buffer = _columns.spread(self.records()), io.StringIO()
        writer = csv.writer(buffer)
        writer.writerow(map(text.inert, columns))
        writer.writerows(
            [text.inert(x) if isinstance(x, str) else x for x in row]
            for row in zip(*columns.values(), strict=True)
        )
        with atomic_write(path) as file:
            file.write(buffer.getvalue().encode())

    def save(self, path: PathLike) -> None:
        """Write the whole study as JSON, atomically. A running study's checkpoint is refused."""
        with sole_writer(path) if os.path.isfile(path) else nullcontext():
            _storage.write(path, self._contents)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a saved study, or a checkpoint as far as it has come. No code in it is run."""
        return cls(_storage.read(path))

    @classmethod
    def merge(cls, studies: "Iterable[Study | PathLike]") -> Self:
        """Join studies, or their files, that differ only in their replicates.

        The result equals one study run on all of them, exactly. Parts that overlap, are not
        finished, or differ in design or in what your code computes are refused. Gaps are allowed.
        """
        parts = []
        models: tuple[Model, ...] = ()
        for number, study in enumerate([studies] if isinstance(studies, str) else studies, 1):
            if isinstance(study, Study):
                parts.append((f"study {number}", study._contents))  # noqa: SLF001
                models = models or tuple(study._models)  # noqa: SLF001
            else:
                parts.append((os.fspath(study), _storage.read(study)))
        merged = _merge.merge(parts)
        warn_of_failures(merged)
        return cls(merged, models)

    def _table(self) -> tuple[str, list[list[str]]]:
        names = list(self._settings[0])
        return _display.table(self.records(), self._design, names, self.varying, self._failures)

    def __repr__(self) -> str:
        title, rows = self._table()
        return _display.as_text(title, rows, left=rows[0].index("method") + 1)

    def _repr_html_(self) -> str:
        return _display.as_html(*self._table())


def warn_of_failures(contents: _storage.Contents) -> None:
    """Warn once for each method that has any."""
    design, shape = contents.design, (len(contents.tallies), len(contents.design["methods"]), -1)
    failures, runs = (
        np.reshape([getattr(tally, name) for tally in contents.tallies], shape).max(axis=2).sum(0)
        for name in ("failures", "replicates")
    )
    for method, failed, n in zip(design["methods"], failures, runs, strict=True):
        if failed:
            faults.warn(
                f"the method {method['label']!r} failed in {failed:,} of {n:,} replicates: it gave "
                "NaN for a test that has a p-value, or raised an error that was counted. Its rates "
                "leave those replicates out, and may be biased. To count a test as not rejected, "
                "give it 1; to see an error, run the study with errors='raise'"
            )


def _estimates(tally: Tally, cell: int, names: Sequence[str]) -> dict[str, Any]:
    estimates = {}
    for name in names:
        estimates[name], estimates[f"{name}_se"] = tally.estimate(cell, name)
    return estimates


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("a DataFrame needs pandas; install it") from error
    return pandas


def _is_function(method: Entry) -> bool:
    """A function does not say what π0 it used."""
    return bool(method["definition"].get("type") == "methods.Custom")
