"""`simulate`: run a study."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Literal, NamedTuple

from numpy.typing import DTypeLike

from fdrx_backends import primitives_of

from .._engine import doubts, faults
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.types import Numbers, Seed
from .._statistics.streams import stalls
from .._util.executors import Executor, check_executor
from .._util.files import PathLike
from .._util.progress import progress_bar
from ..methods import ADDIS
from ..methods._names import Method
from ..models import Model
from ..models._discrete import Discrete
from ._checkpoint import Checkpoint
from ._code import Record
from ._design import cells_of
from ._digests import blank
from ._metrics import Metric
from ._order import warn_of_order
from ._schedule import Schedule
from ._setup import Setup, set_up
from ._storage import Contents
from ._study import Study, warn_of_failures
from ._tally import Tally
from ._work import ModelWork


def simulate(
    model: Model | Iterable[Model] | Mapping[str, Model],
    methods: Method | Iterable[Method] | Mapping[str, Method],
    alpha: Numbers = 0.05,
    *,
    replicates: int = 10_000,
    seed: Seed = 0,
    backend: str = "numpy",
    dtype: DTypeLike | None = None,
    fdp: float = 0.1,
    target_se: float | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    chunk_size: int | None = None,
    progress: bool = False,
    baseline: Method | None = None,
    metrics: Mapping[str, Metric] | None = None,
    keep: bool = False,
    first_replicate: int = 0,
    errors: Literal["raise", "count"] = "raise",
) -> Study:
    r"""Measure the error rates and power of methods, on a grid of models × methods × levels.

    All methods and levels see the same draws, and all models use the same random numbers, so the
    errors of different records are correlated. The result depends on the seed, but not on
    `chunk_size`, `executor`, the number of threads or any interruption.

    Parameters
    ----------
    model
        A value from `fdrx.models`, a list of them such as `fdrx.models.vary` makes, or a dict that
        gives them labels.
    methods
        A method as in `fdrx.reject`, a list, or a dict. "oracle" is BH told the true π0. A
        function can ask for side data, `random` and `model`, as in `fdrx.methods.Custom`.
    alpha
        A level, or a list of them.
    replicates
        The number of data sets for each model; with `target_se`, the most.
    fdp
        The proportion of false discoveries that the reported FDX and pFDX are about.
    target_se
        Stop a model at the first multiple of 1,000 replicates at which the standard error of every
        FDR is this small. A rate with fewer than ten events counts as having an error of at least
        √3/n, so that a run does not stop merely because it has seen none.
    checkpoint
        A file to save progress in, every second or so. The same call again goes on from there, and
        so does one with more replicates, models, methods or levels. A file that another study is
        writing is refused.
    baseline
        One of the methods, or its label. Each record gains ``power_diff`` and ``fdr_diff``: its
        own rate less the baseline's at that level, with the paired standard error.
    metrics
        Your own rates by name. Each is a ``function(rejected, is_effect)`` of the backend's boolean
        arrays, shape (replicates, m), that gives a number or a vector for each replicate; NaN
        leaves a value out. Further parameters without a default name side data, `p` or `model`.
    keep
        Whether to keep each replicate's results, for `Study.outcomes`. That takes about 50 bytes
        for each replicate, model, method and level.
    first_replicate
        Where the replicates start, so that parts of a study can run apart, for `Study.merge`.
    errors
        With "count", a function of one family that raises has failed in that replicate, as if it
        had given NaN. `MemoryError` is always raised.

    Returns
    -------
    Study
        The rates of each model, method and level, with their standard errors.

    Notes
    -----
    With R discoveries in a replicate, of which V are false,

    .. math:: \mathrm{FDR} = E[V / \max(R, 1)].

    `Study.records` lists the other rates. They hold for the model, and say nothing of data that
    are unlike it. Their standard errors need independent replicates, so it warns of a sampler that
    repeats itself. It also warns if a method of yours reads the order of the tests, and a built-in
    model puts its effects first.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8, effect=3.0)
    >>> for record in fdrx.simulate(model, ["bh", "oracle"], replicates=2000).records():
    ...     print(f"{record['method']} {record['fdr']:.2f}")
    bh 0.04
    oracle 0.05
    """
    setup = design, works = set_up(
        model, methods, alpha,
        replicates=replicates, first_replicate=first_replicate, seed=seed, backend=backend,
        dtype=dtype, fdp=fdp, baseline=baseline, metrics=metrics, target_se=target_se, keep=keep,
        errors=errors,
    )  # fmt: skip
    running = Running(checkpoint, executor, chunk_size, progress)
    contents, of_samplers = run(setup, running, "Simulating")
    warn_of_order(design, works, executor)
    _warn_of_stalls(works)
    return finished(contents, [work.program.model for work in works], of_samplers)


def _warn_of_stalls(works: list[ModelWork]) -> None:
    """A study's replicates are not examined, so ADDIS is tried on a few of a discrete model's."""
    for work in works:
        model, methods = work.program.model, [x.procedure for x in work.program.cases]
        if isinstance(model, Discrete) and (addis := [x for x in methods if isinstance(x, ADDIS)]):
            p = model.draw(work.seed, range(1 + 5000 // model.m)).p.ravel()
            rows = Rows(ops := primitives_of(p), p, ops.asarray([p.size]))
            if any(stalls(rows, x.lam, x.tau) for x in addis):
                doubts.tell(faults.Status.STALLED)
                return


class Running(NamedTuple):
    """The arguments of `simulate` that do not change its result."""

    checkpoint: PathLike | None
    executor: Executor | None
    chunk_size: int | None
    progress: bool


def run(
    setup: Setup, running: Running, title: str, records_code: bool = True
) -> tuple[Contents, list[str]]:
    """Do the work. It also gives the warnings about samplers."""
    (design, works), (checkpoint, executor, chunk_size, progress) = setup, running
    check_executor(executor)
    tallies = [Tally.empty(len(cells_of(design))) for _ in works]
    size = None if chunk_size is None else settings.integer("chunk_size", chunk_size, 1)
    records = {
        index: Record(work, design, index, executor, work.task_size(size))
        for index, work in enumerate(works)
        if records_code and work.program.holds_code
    }
    schedule = Schedule(works, tallies, design, size, records)

    def contents() -> Contents:
        digests = [records[i].digests if i in records else blank(design) for i in range(len(works))]
        return Contents(design, tallies, digests)

    total = design["replicates"] * len(works)
    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            store = stack.enter_context(Checkpoint(checkpoint, contents))
            store.take_over(works, records)
        show = stack.enter_context(progress_bar(progress, title, total))

        def after_each() -> None:
            show(total - schedule.remaining)
            if store:
                store.save_if_due()

        for index, record in records.items():
            record.catch_up(int(tallies[index].replicates.max()))
        schedule.run(executor, after_each)
        of_samplers = [warning for x in records.values() if (warning := x.finish())]
    return contents(), of_samplers


def finished(contents: Contents, models: list[Model], of_samplers: list[str]) -> Study:
    """The study, with a warning of whatever its rates leave out."""
    warn_of_failures(contents)
    for entry, tally in zip(contents.design["models"], contents.tallies, strict=True):
        if incomplete := tally.incomplete.max():
            faults.warn(
                f"{entry['label']} gave NaN for an effect, or for every test, in {incomplete:,} of "
                f"{tally.replicates.max():,} replicates. NaN is 'not tested', so rates leave "
                "those tests out, which flatters power. To count a test as a miss, give it p = 1"
            )
    if of_samplers:
        faults.warn(of_samplers[0])
    return Study(contents, models)
