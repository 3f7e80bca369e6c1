"""Running a method on scenarios until each has a verdict."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._inputs import settings
from ..methods import BH, Procedure
from ..models import Model
from ..simulation._rounds import Rounds
from ..simulation._setup import method_label
from ..simulation._simulate import Running
from ..simulation._tally import Moments, Tally
from . import bounds
from .promise import Promise

#: The chance that an audit accuses a valid method, and that a scenario's bound is too low.
RISK = 0.01
USUAL_MARGIN = 0.1
#: A scenario is settled once its rate is known to be within the margin, and its power no further
#: than this below that of BH.
_CLOSE_POWER = 0.02
_FIRST_ROUND = 1000
#: At the usual margin a scenario stops at so many replicates, or p-values, divided by the level.
_MOST_REPLICATES, _MOST_VALUES = 4000, 2_500_000

Record = dict[str, Any]


@dataclass(frozen=True)
class Subject:
    """A method under audit, and how to run it."""

    procedure: Procedure
    promise: Promise
    alpha: float
    margin: float
    #: The most for a scenario, if the caller has said.
    replicates: int | None
    seed: int
    backend: str
    dtype: Any
    running: Running

    def rounds(self, with_bh: bool = True) -> Rounds:
        pairs = [(method_label(self.procedure), self.procedure), ("bh", BH())]
        methods = settings.numbered(pairs[: 1 + with_bh])
        return Rounds(
            methods, self.alpha, self.running,
            seed=self.seed, backend=self.backend, dtype=self.dtype, fdp=self.promise.fdp,
            metrics=self.promise.metrics, baseline=list(methods)[1] if with_bh else None,
            errors="count",
        )  # fmt: skip

    def apart(self, folder: str, seed: int) -> "Subject":
        """On another seed, with its own folder in the checkpoint's, and no progress bar."""
        path = self.running.checkpoint and Path(self.running.checkpoint, folder)
        return replace(
            self, seed=seed, running=self.running._replace(checkpoint=path, progress=False)
        )

    def here(self) -> "Subject":
        """In this process, and leaving no trace."""
        return replace(self, running=Running(None, None, None, False))

    def usual_most(self, model: Model) -> float:
        """Half the default limit on replicates, because the last round can double them."""
        most = min(_MOST_REPLICATES, _MOST_VALUES / model.m) / max(self.alpha, 1e-4) / 2
        return most * (USUAL_MARGIN / self.margin) ** 2


def tried(
    subject: Subject,
    rounds: Rounds,
    models: Mapping[str, Model],
    among: int,
    most: int | None = None,
    after_each: Callable[[], None] = lambda: None,
) -> dict[str, Record]:
    """The records of these models, which share the risk of a false verdict `among` so many."""
    records: dict[str, Record] = {}
    most = min(filter(None, (most, subject.replicates)), default=None)
    going, (done,) = dict(models), set(map(rounds.done, models))
    while going:
        stop = max(2 * done, _FIRST_ROUND)
        if (stop := min(stop, most or stop)) > done:
            rounds.advance(going, done := stop, f"Auditing {len(going)} scenarios")
            after_each()
        for name, model in list(going.items()):
            records[name], settled = _judged(subject, model, rounds.tallies[name], among)
            is_usual_end = not subject.replicates and done >= subject.usual_most(model)
            if settled or is_usual_end or done == most:
                del going[name]
    return {
        name: {"scenario": name, "covered": subject.promise.covers(model), **records[name]}
        for name, model in models.items()
    }


def is_upheld(subject: Subject, rounds: Rounds, name: str, model: Model, among: int) -> bool:
    """Whether an excess stands `among` more scenarios than it was found in. It may run on."""
    record, _ = _judged(subject, model, rounds.tallies[name], among)
    return bool(
        record["exceeded"] or tried(subject, rounds, {name: model}, among)[name]["exceeded"]
    )


def _judged(subject: Subject, model: Model, tally: Tally, among: int) -> tuple[Record, bool]:
    """A scenario's record, and whether more replicates would be wasted on it."""
    rate, gains = subject.promise.rate(tally, model), tally.moments(0, "power_diff")
    losses = Moments(gains.n, -gains.total, gains.squares)
    record = {
        "replicates": int(tally.replicates[0]),
        "failures": int(tally.failures[0]),
        **dict(zip(("error", "error_se"), rate.ratio.estimate(), strict=True)),
        "error_bound": rate.upper_bound(RISK),
        **dict(zip(("power", "power_se"), tally.estimate(0, "power"), strict=True)),
        **dict(zip(("power_diff", "power_diff_se"), gains.estimate(), strict=True)),
        "bh_power": tally.estimate(1, "power")[0],
        "exceeded": rate.evidence_above(subject.alpha) >= among / RISK,
        "weaker": bounds.evidence_below(gains, 0.0) >= among / RISK,
    }
    is_within = record["error_bound"] <= (1 + subject.margin) * subject.alpha
    is_close = not gains.n or bounds.evidence_below(losses, _CLOSE_POWER) >= 1 / RISK
    knows_both = (record["exceeded"] or is_within) and (record["weaker"] or is_close)
    return record, bool(knows_both or record["failures"] == record["replicates"])
