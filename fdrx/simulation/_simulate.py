"""`simulate`: run a study."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from numpy.typing import DTypeLike

from .._engine import faults
from .._inputs import settings
from .._inputs.types import Numbers, Seed
from .._util.executors import Executor, check_executor
from .._util.files import PathLike
from .._util.progress import progress_bar
from ..methods._names import Method
from ..models import Model
from ._checkpoint import Checkpoint
from ._describe import holds_code
from ._design import cells_of, extras_of
from ._probes import probes_of, repeats_itself
from ._program import Metric
from ._schedule import Schedule
from ._setup import Setup, set_up
from ._storage import Contents
from ._study import Study, warn_of_failures
from ._tally import Tally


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
        function can ask for the model's side data, as in `fdrx.methods.Custom`.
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
        so does one with more replicates, models, methods or levels.
    baseline
        One of the methods, or its label. Each record gains ``power_diff`` and ``fdr_diff``: its
        own rate less the baseline's at that level, with the paired standard error.
    metrics
        Your own rates by name. Each is a ``function(rejected, is_effect)`` of the backend's boolean
        arrays, shape (replicates, m), that gives a number for each replicate; NaN leaves one out.
    keep
        Whether to keep each replicate's results, for `Study.outcomes`. That takes about 50 bytes
        for each replicate, model, method and level.
    first_replicate
        Where the replicates start, so that parts of a study can run apart, for `Study.merge`.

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
    repeats itself.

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
    )  # fmt: skip
    contents = run(setup, Running(checkpoint, executor, chunk_size, progress), "Simulating")
    if checkpoint is None:
        contents = contents._replace(probes=[probes_of(x, design, i) for i, x in enumerate(works)])
    return finished(contents, [work.program.model for work in works])


class Running(NamedTuple):
    """The arguments of `simulate` that do not change its result."""

    checkpoint: PathLike | None
    executor: Executor | None
    chunk_size: int | None
    progress: bool


def run(setup: Setup, running: Running, title: str) -> Contents:
    """Do the work. The result has probes only if a checkpoint needed them."""
    (design, works), (checkpoint, executor, chunk_size, progress) = setup, running
    check_executor(executor)
    tallies = [Tally.empty(len(cells_of(design)), len(extras_of(design))) for _ in works]
    size = None if chunk_size is None else settings.integer("chunk_size", chunk_size, 1)
    store = None if checkpoint is None else Checkpoint(checkpoint, design, works, tallies)
    schedule = Schedule(works, tallies, design, size)

    total = design["replicates"] * len(works)
    with progress_bar(progress, title, total) as show:

        def after_each() -> None:
            show(total - schedule.remaining())
            if store:
                store.save_if_due()

        try:
            schedule.run(executor, after_each)
        except BaseException:
            if store:
                with suppress(OSError):  # The first error is the one to report.
                    store.save()
            raise
    if not store:
        return Contents(design, tallies, [[] for _ in works])
    store.save()
    return store.contents


def finished(contents: Contents, models: list[Model]) -> Study:
    """The study, with a warning of whatever its rates leave out."""
    warn_of_failures(contents)
    for entry, tally in zip(contents.design["models"], contents.tallies, strict=True):
        if incomplete := tally.incomplete.max():
            faults.warn(
                f"{entry['label']} gave NaN for an effect, or for every test, in {incomplete:,} of "
                f"{tally.replicates.max():,} replicates. NaN is 'not tested', so rates leave "
                "those tests out, which flatters power. To count a test as a miss, give it p = 1"
            )
    for entry, model in zip(contents.design["models"], models, strict=True):
        if holds_code(entry) and repeats_itself(model, contents.design):
            faults.warn(
                f"{entry['label']} draws the same p-values for different replicates, so the rates "
                "rest on fewer data sets than they seem to, and their standard errors are too "
                "small. Take every random number from the sampler's argument, and do not seed a "
                "generator inside it"
            )
            break
    return Study(contents, models)
