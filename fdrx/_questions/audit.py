"""`audit`: try a method where procedures are known to break."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import DTypeLike

from .._inputs import settings
from .._inputs.types import Seed
from .._util.executors import Executor
from .._util.files import PathLike
from ..methods import BH, Guarantee, Procedure
from ..methods._names import Method
from ..models import Model
from ..simulation._rounds import Rounds
from ..simulation._setup import as_study_method, method_label
from ..simulation._simulate import Running, simulate
from ..simulation._tally import Moments, Tally
from . import bounds
from .promise import Promise, promise_of
from .report import RISK, Audit
from .scenarios import chosen

#: A scenario is settled once its rate is known to be under so many times the level, and its power
#: no further than this below that of BH.
_CLOSE_RATIO, _CLOSE_POWER = 1.1, 0.02
_FIRST_ROUND = 1000
#: By default a scenario stops at so many replicates, or p-values, divided by the level.
_MOST_REPLICATES, _MOST_VALUES = 4000, 2_500_000


def audit(
    method: Method,
    alpha: float = 0.05,
    *,
    scenarios: str | Model | Iterable[str | Model] | Mapping[str, str | Model] | None = None,
    replicates: int | None = None,
    seed: Seed = 0,
    guarantee: Guarantee | None = None,
    fdp: float | None = None,
    backend: str = "numpy",
    dtype: DTypeLike | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> Audit:
    """Simulate a method where procedures are known to break, and judge its error rate and power.

    A method that holds its level in every scenario is accused in at most 1 audit in 100. An audit
    that finds nothing is no proof.

    Parameters
    ----------
    method
        As in `fdrx.reject`. If a function of one family raises, that counts as a failure.
    alpha
        The level that the method is run at, and held to.
    scenarios
        Names from the battery that the manual lists, your own models, or a dict that labels them.
        By default, the whole battery.
    replicates
        The most for a scenario. Each starts with 1,000, and doubles them while its verdict is
        close. By default it stops by 4,000/α, or sooner if it has over 625 tests.
    guarantee
        The rate to judge and the assumptions, in place of the method's own. A method that has none
        is taken to promise the FDR for independent tests.
    fdp
        The proportion that FDX is about; by default the method's own `fdp`, or else 0.1.
    checkpoint
        A folder to save each round in. The same call again goes on from there.

    Returns
    -------
    Audit
        A verdict for each scenario.

    Notes
    -----
    The test of an excess is an e-value for the mean of bounded terms, which holds at every look:
    Fan, Grama and Liu (2015).

    Examples
    --------
    >>> import fdrx
    >>> report = fdrx.audit("storey", scenarios=["dense_weak", "equal_one_sided"])
    >>> report.exceeded, report.broken
    (['equal_one_sided'], [])
    """
    procedure, alpha = as_study_method(method), settings.number("alpha", alpha, 0, 1)
    promise, models = promise_of(procedure, guarantee, fdp), chosen(scenarios, procedure)
    most = None if replicates is None else settings.integer("replicates", replicates, 1)
    methods = settings.numbered([(method_label(procedure), procedure), ("bh", BH())])
    rounds = Rounds(
        methods, alpha, Running(checkpoint, executor, chunk_size, progress),
        seed=seed, backend=backend, dtype=dtype, fdp=promise.fdp, metrics=promise.metrics,
        baseline=list(methods)[1], errors="count",
    )  # fmt: skip

    records: dict[str, dict[str, Any]] = {}
    going, stop = dict(models), min(_FIRST_ROUND, most or _FIRST_ROUND)
    while going:
        rounds.advance(going, stop, f"Auditing {len(going)} scenarios")
        for name, model in list(going.items()):
            records[name], settled = _judged(rounds.tallies[name], promise, alpha, len(models))
            if settled or stop >= (most or _default_most(model, alpha)):
                del going[name]
        stop = min(2 * stop, most or 2 * stop)
    if all(x["failures"] == x["replicates"] for x in records.values()):
        _raise_the_failure(procedure, next(iter(models.values())), alpha)
    rows = [{"scenario": x, "covered": promise.covers(models[x]), **records[x]} for x in models]
    return Audit(method_label(procedure), alpha, promise, rows, rounds.study(list(models)))


def _default_most(model: Model, alpha: float) -> float:
    """Half the limit on replicates, because the last round can double them."""
    return min(_MOST_REPLICATES, _MOST_VALUES / model.m) / max(alpha, 1e-4) / 2


def _judged(tally: Tally, promise: Promise, alpha: float, n: int) -> tuple[dict[str, Any], bool]:
    """The record of one of `n` scenarios, and whether more replicates would be wasted on it."""
    errors, gains = tally.moments(0, promise.key), tally.moments(0, "power_diff")
    losses = Moments(gains.n, -gains.total, gains.squares)
    record = {
        "replicates": int(tally.replicates[0]),
        "failures": int(tally.failures[0]),
        **dict(zip(("error", "error_se"), errors.estimate(), strict=True)),
        "error_bound": bounds.upper_bound(errors, RISK),
        **dict(zip(("power", "power_se"), tally.estimate(0, "power"), strict=True)),
        **dict(zip(("power_diff", "power_diff_se"), gains.estimate(), strict=True)),
        "bh_power": tally.estimate(1, "power")[0],
        "exceeded": bounds.evidence_above(errors, alpha) >= n / RISK,
        "weaker": bounds.evidence_below(gains, 0.0) >= n / RISK,
    }
    knows_error = record["exceeded"] or record["error_bound"] <= _CLOSE_RATIO * alpha
    is_close = not gains.n or bounds.evidence_below(losses, _CLOSE_POWER) >= 1 / RISK
    always_fails = record["failures"] == record["replicates"]
    return record, bool(always_fails or (knows_error and (record["weaker"] or is_close)))


def _raise_the_failure(procedure: Procedure, model: Model, alpha: float) -> None:
    """A function that always raises has a fault of its own, which its author needs to see."""
    simulate(model, procedure, alpha, replicates=1)
