"""The result of an audit."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._util import text
from .._util.files import PathLike, atomic_write
from .._version import __version__
from ..models import Model
from ..simulation import Study, _display
from ..simulation._setup import method_label
from .hunt import Finding
from .promise import MANY_TESTS
from .scenarios import public
from .source import source_of
from .space import AXES
from .trials import RISK, Record, Subject


class Audit:
    """What `fdrx.audit` found. It prints as a table, and `fdrx.plot.audit` draws it.

    Attributes
    ----------
    method, alpha, guarantee
        The method's label, its level, and the promise that it was held to.
    study
        The replicates behind the scenarios' records, of the method and of BH; not the search's.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.audit("by", scenarios="few_tests").weaker
    ['few_tests']
    """

    def __init__(
        self,
        subject: Subject,
        models: Mapping[str, Model],
        records: Mapping[str, Record],
        study: Study,
        findings: Sequence[Finding],
        budget: int,
    ) -> None:
        self.method, self.alpha = method_label(subject.procedure), subject.alpha
        self.guarantee, self.study = subject.promise.guarantee, study
        self._fdp, self._findings = subject.promise.fdp, list(findings)
        self._words = sorted(subject.promise.words)
        self._settings = {
            "version": __version__,
            "seed": subject.seed,
            "margin": subject.margin,
            "budget": budget or None,
            "most_replicates": subject.replicates,
            "backend": subject.backend,
        }
        models = {name: public(model) for name, model in models.items()}
        for finding in findings:
            models, records = {**models, **finding.models}, {**records, **finding.records}
        self._sources = {name: source_of(model) for name, model in models.items()}
        self._rows: list[Record] = [x | {"verdict": self._verdict(x)} for x in records.values()]
        self._example = _simplest(self.broken, models)
        self._counterexample = models[self._example] if self._example else None

    @property
    def exceeded(self) -> list[str]:
        """The scenarios in which the error rate is above the level, beyond Monte Carlo error."""
        return [row["scenario"] for row in self._rows if row["exceeded"]]

    @property
    def broken(self) -> list[str]:
        """Those of `exceeded` that meet the method's stated assumptions."""
        return [row["scenario"] for row in self._rows if row["verdict"] == "BROKEN"]

    @property
    def counterexample(self) -> Model | None:
        """The simplest model found in which the promise is broken, for `fdrx.simulate`."""
        return self._counterexample

    @property
    def weaker(self) -> list[str]:
        """The scenarios in which it has less power than BH on the same draws."""
        return [row["scenario"] for row in self._rows if row["weaker"]]

    def records(self) -> list[dict[str, Any]]:
        """One dict for each scenario.

        ``error`` is the method's own rate, and ``error_bound`` a 99% upper bound on it. ``error``,
        ``power`` and ``power_diff``, which is that less ``bh_power``, have standard errors under
        their names and ``_se``. ``covered`` says whether the scenario meets the method's
        assumptions, and is None if fdrx cannot tell. The others are ``scenario``, ``replicates``,
        ``failures``, ``exceeded``, ``weaker`` and ``verdict``.
        """
        return [dict(row) for row in self._rows]

    def to_json(self, path: PathLike | None = None) -> str:
        """The report as JSON, with all that is needed to repeat it. The manual lists the keys.

        Parameters
        ----------
        path
            A file to write it to as well.
        """
        report = {
            "method": self.method,
            "alpha": self.alpha,
            "guarantee": self.guarantee._asdict() | {"fdp": self._fdp, "read_as": self._words},
            **self._settings,
            "risk": RISK,
            "counterexample": self._sources.get(self._example),
            "records": [x | {"model": self._sources[x["scenario"]]} for x in self._rows],
            "space": {name: list(x) for name, x in AXES.items()} if self._findings else None,
            "search": {x.region.name: x.summary for x in self._findings},
        }
        written = json.dumps(_without_nan(report), indent=1, allow_nan=False)
        if path is not None:
            with atomic_write(path) as file:
                file.write(written.encode())
        return written

    def __repr__(self) -> str:
        table = _display.as_text(self._title(), self._table(), 2, self._notes())
        return "\n".join([table, *map(text.printable, self._code())])

    def _repr_html_(self) -> str:
        return _display.as_html(self._title(), self._table(), [*self._notes(), *self._code()])

    def _verdict(self, row: Record) -> str:
        if not row["exceeded"]:
            return "failed" if row["failures"] == row["replicates"] else "no excess found"
        if row["covered"]:
            return "exceeded, as stated" if self.guarantee.proof == "refuted" else "BROKEN"
        return "exceeded" if row["covered"] is None else "exceeded, outside"

    def _code(self) -> list[str]:
        """The models that were found, each on one line so that it can be pasted."""
        found = (name for finding in self._findings for name in finding.models)
        lines = [f"{name} = {self._sources[name]}" for name in found if name != self._example]
        if self._example:
            lines.append(f"counterexample = {self._sources[self._example]}  # {self._example}")
        return ["", *lines] if lines else []

    def _title(self) -> str:
        rate, dependence, proof = self.guarantee[:3]
        about = f" for an FDP of {self._fdp:g}" * rate.endswith("FDX")
        limit = f", from {MANY_TESTS:,} tests with effects" * (proof == "asymptotic")
        return f"{self.method}: {rate}{about} at {self.alpha:g}; dependence: {dependence}{limit}"

    def _table(self) -> list[list[str]]:
        counts = ["replicates"] + ["failures"] * any(row["failures"] for row in self._rows)
        header = ["scenario", "verdict", self.guarantee.error_rate, "at most", "power", "less BH's"]
        return [header + counts] + [
            [
                row["scenario"],
                row["verdict"],
                _display.with_error(row["error"], row["error_se"]),
                _bound(row["error_bound"]),
                "" if math.isnan(row["power"]) else f"{row['power']:.3f}",
                "" if math.isnan(row["power"]) else f"{row['power_diff']:+.3f}",
                *(f"{row[key]:,}" for key in counts),
            ]
            for row in self._rows
        ]

    def _notes(self) -> list[str]:
        def named(verdict: str) -> list[str]:
            return [row["scenario"] for row in self._rows if row["verdict"] == verdict]

        lists = {
            "The promise is broken in": self.broken,
            "It exceeds the level, as its guarantee says it can, in": named("exceeded, as stated"),
            "It exceeds the level outside its stated assumptions, in": named("exceeded, outside"),
            "It exceeds the level where fdrx cannot tell if its assumptions hold, in": named(
                "exceeded"
            ),
            "It has less power than BH in": self.weaker,
            "It failed on every replicate in": named("failed"),
            "Its rates leave out replicates on which it failed, which can inflate them, in": [
                x["scenario"] for x in self._rows if 0 < x["failures"] < x["replicates"]
            ],
        }
        notes = [f"{words}: {', '.join(names)}." for words, names in lists.items() if names]
        if [self.guarantee.dependence] != self._words:
            notes.insert(0, f"The dependence was read as: {', '.join(self._words)}.")
        if rest := [row for row in self._rows if row["verdict"] == "no excess found"]:
            worst = max(rest, key=lambda row: row["error_bound"])
            notes.append(
                f"No excess was found in {len(rest)} of {len(self._rows)} scenarios. That is no "
                f"proof: there, a rate of up to {_bound(worst['error_bound'])} could have been "
                f"missed ({worst['scenario']}), and other data were not tried."
            )
        cited = "fdrx {version}, seed {seed}, margin {margin:g}".format_map(self._settings)
        if self._findings:
            cited += f", budget {self._settings['budget']:,}"
            notes += [_SPACE, *(note for x in self._findings for note in _searched(x))]
        return [*notes, f'Standard errors are in brackets, and "at most" is a 99% bound. {cited}.']


_SPACE = (
    f"The search ranged over {min(AXES['m'])} to {max(AXES['m']):,} tests; the share, size and "
    "spread of effects; sides; order; uniform, conservative and discrete nulls; and the kind and "
    "strength of dependence. Its worst cases were judged on a fresh seed."
)


def _searched(finding: Finding) -> list[str]:
    note = (
        f"{finding.region.name.capitalize()} the assumptions it tried {finding.searched:,} models, "
        f"with {finding.replicates:,} replicates."
    )
    if not any(record["exceeded"] for record in finding.records.values()):
        note += f" In those that it left early, a rate of up to {_bound(finding.bound)} could hide."
    if finding.failed:
        note += f" The method failed in {len(finding.failed):,}, such as {finding.failed[0]}."
    return [note]


def _simplest(names: list[str], models: Mapping[str, Model]) -> str:
    """The name of the model with the fewest tests, and then the shortest code; or ""."""
    return min(names, key=lambda x: (models[x].m, len(source_of(models[x]))), default="")


def _bound(value: float) -> str:
    return f"{math.ceil(value * 1e4) / 1e4:.4f}"


def _without_nan(value: Any) -> Any:
    """JSON has null in its place."""
    if isinstance(value, dict):
        return {key: _without_nan(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(x) for x in value]
    return None if value != value else value
