"""The result of an audit."""

import math
from typing import Any

from ..simulation import Study, _display
from .promise import MANY_TESTS, Promise

#: The chance that an audit accuses a valid method, and that a scenario's bound is too low.
RISK = 0.01


class Audit:
    """What `fdrx.audit` found. It prints as a table, and `fdrx.plot.audit` draws it.

    Attributes
    ----------
    method, alpha, guarantee
        The method's label, its level, and the promise that it was held to.
    study
        Every replicate that was run, of the method and of BH.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.audit("by", scenarios="few_tests").weaker
    ['few_tests']
    """

    def __init__(
        self, method: str, alpha: float, promise: Promise, rows: list[dict[str, Any]], study: Study
    ) -> None:
        self.method, self.alpha, self.guarantee = method, alpha, promise.guarantee
        self.study = study
        self._fdp = promise.fdp
        self._rows: list[dict[str, Any]] = [row | {"verdict": _verdict(row)} for row in rows]

    @property
    def exceeded(self) -> list[str]:
        """The scenarios in which the error rate is above the level, beyond Monte Carlo error."""
        return [row["scenario"] for row in self._rows if row["exceeded"]]

    @property
    def broken(self) -> list[str]:
        """Those of `exceeded` that meet the method's stated assumptions."""
        return [row["scenario"] for row in self._rows if row["exceeded"] and row["covered"]]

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

    def __repr__(self) -> str:
        return _display.as_text(self._title(), self._table(), 2, self._notes())

    def _repr_html_(self) -> str:
        return _display.as_html(self._title(), self._table(), self._notes())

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
                _bound(row),
                "" if math.isnan(row["power"]) else f"{row['power']:.3f}",
                "" if math.isnan(row["power"]) else f"{row['power_diff']:+.3f}",
                *(f"{row[key]:,}" for key in counts),
            ]
            for row in self._rows
        ]

    def _notes(self) -> list[str]:
        def named(covered: bool | None) -> list[str]:
            return [x["scenario"] for x in self._rows if x["exceeded"] and x["covered"] is covered]

        lists = {
            "The promise is broken in": self.broken,
            "It exceeds the level outside its stated assumptions, in": named(False),
            "It exceeds the level where fdrx cannot tell if its assumptions hold, in": named(None),
            "It has less power than BH in": self.weaker,
            "It failed on some replicates, which its rates leave out, in": [
                row["scenario"] for row in self._rows if row["failures"]
            ],
        }
        notes = [f"{words}: {', '.join(names)}." for words, names in lists.items() if names]
        if rest := [row for row in self._rows if not row["exceeded"]]:
            worst = max(rest, key=lambda row: row["error_bound"])
            notes.append(
                f"No excess was found in {len(rest)} of {len(self._rows)} scenarios. That is no "
                f"proof: there, a rate of up to {_bound(worst)} could have been missed "
                f"({worst['scenario']}), and other data were not tried."
            )
        return [*notes, 'Standard errors are in brackets, and "at most" is a 99% bound.']


def _bound(row: dict[str, Any]) -> str:
    return f"{math.ceil(row['error_bound'] * 1e4) / 1e4:.4f}"


def _verdict(row: dict[str, Any]) -> str:
    if row["exceeded"]:
        return {True: "BROKEN", False: "exceeded, outside", None: "exceeded"}[row["covered"]]
    return "failed" if row["failures"] == row["replicates"] else "no excess found"
