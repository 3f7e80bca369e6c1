"""`audit`: try a method where procedures are known to break, and search for where it does."""

import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

from numpy.typing import DTypeLike

from .._inputs import settings, stream
from .._inputs.types import Seed
from .._util.executors import Executor
from .._util.files import PathLike
from .._util.progress import progress_bar
from ..methods import Guarantee
from ..methods._names import Method
from ..models import Gaussian, Model
from ..simulation._setup import as_study_method, method_label
from ..simulation._simulate import Running, simulate
from .hunt import TRIALS, Finding, hunt
from .promise import promise_of
from .report import Audit
from .scenarios import Wants, chosen
from .space import UNIT_TESTS, Region
from .trials import USUAL_MARGIN, Subject, is_upheld, tried

#: The search's budget is this over the level, at the usual margin.
_BUDGET = 250_000
#: It is so many times smaller if each test brings a whole support.
_SUPPORT_COST = 10
#: Its share inside the assumptions, if there is an outside.
_INSIDE = 0.7
#: An audit that may take so many seconds says so.
_LONG = 60
#: The calls of a method that is like BH: per replicate that a scenario may have, and per budget.
_BATTERY_CALLS, _SEARCH_CALLS = 8, 0.45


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
    margin: float = 0.1,
    search: bool = True,
    budget: int | None = None,
) -> Audit:
    """Judge a method's error rate and power in a battery of scenarios, and search for its worst.

    A method that holds its level is accused in at most 1 audit in 100, the search included. An
    audit that finds nothing is no proof. For a function of one family that may take over a minute,
    it says on standard error how long.

    Parameters
    ----------
    method
        As in `fdrx.reject`. If a function of one family raises, that counts as a failure. The
        search passes over a model in which any other method raises, and says so.
    alpha
        The level that the method is run at, and held to.
    scenarios
        Names from the battery that the manual lists, your own models, or a dict that labels them.
        By default, the whole battery and the search.
    replicates
        The most for a scenario. Each starts with 1,000, and doubles them while its verdict is
        close. At the default margin it stops by 4,000/α, or sooner if it has over 625 tests.
    guarantee
        The rate to judge and the assumptions, in place of the method's own. A method that has none
        is taken to promise the FDR for independent tests.
    fdp
        The proportion that FDX is about; by default the method's own `fdp`, or else 0.1.
    checkpoint
        A folder to save each round in. The same call again goes on from there.
    margin
        The smallest excess worth replicates to find, as a share of the level. The battery's work
        grows as its inverse square. A smaller excess is still reported, if it is proved.
    search
        Whether to search, if no scenarios are named.
    budget
        The most replicates for the search, where one of over 100 tests counts as m/100. By default
        five million at α = 0.05, more at a lower level or margin, and a tenth of that for a method
        that requires `support`.

    Returns
    -------
    Audit
        A verdict for each scenario and for the worst cases, and any counterexample.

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
    subject = Subject(
        procedure, promise_of(procedure, guarantee, fdp), alpha,
        settings.number("margin", margin, 0.001, 1, "[]"),
        None if replicates is None else settings.integer("replicates", replicates, 1),
        stream.as_seed(seed), backend, dtype, Running(checkpoint, executor, chunk_size, progress),
    )  # fmt: skip
    groups = chosen(scenarios, procedure, alpha)
    models = {name: model for group in groups for name, model in group.items()}
    searches = settings.flag("search", search) and scenarios is None
    budget = _budget(subject, budget, searches)
    among = len(models) + 2 * TRIALS * searches
    if scenarios is None:
        _tell_the_time(subject, budget)

    rounds = subject.rounds()
    # The first group is run as if it were alone, so that its records never change.
    records = tried(subject, rounds, groups[0], len(groups[0]))
    if all(x["failures"] == x["replicates"] for x in records.values()):
        # A function that always raises has a fault of its own, which its author needs to see.
        simulate(next(iter(models.values())), procedure, alpha, replicates=1)
    for group in groups[1:]:
        records |= tried(subject, rounds, group, among)
    study = rounds.study(list(models))
    for name, record in records.items():
        record["exceeded"] = record["exceeded"] and is_upheld(
            subject, rounds, name, models[name], among
        )
    findings = _search(subject, budget, among) if searches else []
    return Audit(subject, models, records, study, findings, budget)


def _budget(subject: Subject, given: int | None, searches: bool) -> int:
    if given is not None:
        if not searches:
            raise ValueError("budget is for the search, which needs search=True and no scenarios")
        return settings.integer("budget", given, 10_000)
    effort = min(USUAL_MARGIN / subject.margin, 10) / max(subject.alpha, 0.01)
    if "support" in Wants.of(subject.procedure).side:
        effort /= _SUPPORT_COST
    return round(_BUDGET * effort) * searches


def _search(subject: Subject, budget: int, among: int) -> list[Finding]:
    promise, wants = subject.promise, Wants.of(subject.procedure)
    has_outside = "any" not in promise.words or promise.in_the_limit
    shares = {True: _INSIDE, False: 1 - _INSIDE} if has_outside else {True: 1.0}
    findings = []
    for is_inside, share in shares.items():
        region, allowance = Region(promise, subject.alpha, wants, is_inside), int(share * budget)
        title = f"Searching {region.name} the assumptions"
        with progress_bar(subject.running.progress, title, allowance) as show:
            findings.append(hunt(subject, region, allowance, among, show))
    return [finding for finding in findings if finding]


def _tell_the_time(subject: Subject, budget: int) -> None:
    """Time a function of one family on a few replicates. Its faults are left for the audit."""
    if not subject.procedure.__needs__().on_host:
        return
    model = Wants.of(subject.procedure).named(Gaussian(UNIT_TESTS, 0.9, 3.0))

    def seconds(n: int) -> float:
        rounds = subject.here().rounds(with_bh=False)
        start = time.perf_counter()
        rounds.advance({"": model}, n, "", checks_code=False)
        return time.perf_counter() - start

    with suppress(Exception):
        seconds(1)
        n = 1
        while (taken := seconds(n)) < 0.2 and n < 4096:
            n *= 8
        calls = _BATTERY_CALLS * subject.usual_most(model) + _SEARCH_CALLS * budget
        if (total := calls * taken / n) > _LONG and not subject.replicates:
            print(
                f"fdrx.audit: {method_label(subject.procedure)!r} takes {1e3 * taken / n:.2g} ms "
                f"for {UNIT_TESTS} tests, so this audit will take about {_duration(total)} on one "
                "core. For less, make it a batched function, or pass an executor, a smaller "
                "budget, or search=False.",
                file=sys.stderr,
            )


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{round(seconds, -1):.0f} seconds"
