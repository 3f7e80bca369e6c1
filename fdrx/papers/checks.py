"""Comparing a simulated rate with a printed one, or with a claim."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from fdrx_backends import HostArray

from ..simulation import Study, simulate

#: A cell reproduces if it is within this many combined standard errors.
TOLERANCE = 4.0

Record = dict[str, Any]
_SHARES = ("any_discovery", "fdx", "pfdx")
_FEWEST_EVENTS = 20


class Check(NamedTuple):
    """One cell of a table, or one instance of a claim."""

    label: str
    ours: float
    paper: str
    #: In combined standard errors; NaN if either side has too few rejections to tell.
    distance: float
    #: Whether it is a known difference from the paper, which docs/papers.md explains.
    known: bool = False

    @property
    def is_far(self) -> bool:
        return abs(self.distance) > TOLERANCE and not self.known


class Panel(NamedTuple):
    """Part of a figure, drawn from our numbers."""

    title: str
    x: str
    y: str
    #: By label, the x and y of each line.
    lines: Mapping[str, tuple[ArrayLike, ArrayLike]]
    #: Where to draw a dashed line across.
    level: float | None = None
    log_x: bool = False

    @classmethod
    def of(cls, title: str, records: list[Record], x: str, y: str, **options: Any) -> "Panel":
        """A line for each method."""
        lines = {}
        for method in dict.fromkeys(record["method"] for record in records):
            points = sorted((r[x], r[y]) for r in records if r["method"] == method)
            lines[method] = [x for x, _ in points], [y for _, y in points]
        return cls(title, x, y, dict(lines), **options)


Results = Iterator[Check | Panel]


@dataclass(frozen=True)
class Runner:
    """How to run the studies: `share` scales the papers' numbers of replicates."""

    share: float = 1.0
    seed: int = 0
    backend: str = "numpy"
    progress: bool = False
    #: The p-values of Hedenfalk et al. (2001), if the user has them.
    hedenfalk: HostArray | None = None

    def __call__(
        self, model: Any, methods: Any, alpha: Any, replicates: int, **options: Any
    ) -> list[Record]:
        return self.study(model, methods, alpha, self.scaled(replicates), **options).records()

    def study(self, model: Any, methods: Any, alpha: Any, replicates: int, **options: Any) -> Study:
        """A study of exactly so many replicates."""
        return simulate(
            model, methods, alpha, replicates=replicates, seed=self.seed, backend=self.backend,
            progress=self.progress, **options,
        )  # fmt: skip

    def scaled(self, replicates: int) -> int:
        return max(200, round(replicates * self.share))


def cell(
    label: str, record: Record, rate: str, printed: str, replicates: int, error: float | None = None
) -> Check:
    """Compare a rate with a figure that a paper printed, from so many replicates.

    The figure stands for every value that rounds to it. If the paper gives no standard `error`, it
    is ours, scaled to the paper's number of replicates.
    """
    ours, n = record[rate], record["replicates"]
    share = record["any_discovery"] if rate in ("pfdr", "pfdx") else 1.0
    if printed == "NA" or min(n, replicates) * share < _FEWEST_EVENTS:
        return Check(label, ours, printed, math.nan)
    value = float(printed.lstrip("<"))
    rounding = 0.5 * 10.0 ** -len(printed.partition(".")[2]) if "." in printed else 0.5 / replicates
    low, high = (0.0, value) if printed.startswith("<") else (value - rounding, value + rounding)
    nearest = min(max(ours, low), high)
    if ours == nearest:
        return Check(label, ours, printed, 0.0)
    spread = record[f"{rate}_se"] * math.sqrt(n)
    if rate in _SHARES or record["any_discovery"] * n < _FEWEST_EVENTS:
        # A spread seen in few events is unreliable; that of a share follows from its pooled mean.
        pooled = (ours * n + nearest * replicates) / (n + replicates)
        spread = math.sqrt(pooled * (1 - pooled) / share)
    theirs = spread / math.sqrt(replicates) if error is None else error
    return Check(
        label, ours, printed, _ratio(ours - nearest, math.hypot(spread / math.sqrt(n), theirs))
    )


def at_most(label: str, ours: float, error: float, limit: float) -> Check:
    """A claim that a rate is at most `limit`. Only an excess counts as distance."""
    return Check(label, ours, f"<= {limit:.4g}", _ratio(max(ours - limit, 0), error))


def at_least(label: str, ours: float, error: float, limit: float) -> Check:
    """A claim that a rate is at least `limit`."""
    return Check(label, ours, f">= {limit:.4g}", _ratio(min(ours - limit, 0), error))


def between(label: str, ours: float, error: float, low: float, high: float) -> Check:
    """A claim that a rate lies from `low` to `high`."""
    gap = ours - min(max(ours, low), high)
    return Check(label, ours, f"{low:.3g}" + f" to {high:.3g}" * (high > low), _ratio(gap, error))


def rate_of(record: Record, rate: str) -> tuple[float, float]:
    """A rate and its standard error."""
    return record[rate], record[f"{rate}_se"]


def _ratio(gap: float, error: float) -> float:
    if not gap:
        return 0.0
    if math.isnan(gap):  # A claim about a rate that has no value has not been borne out.
        return math.inf
    return gap / error if error else math.copysign(math.inf, gap)
