"""`simulate`: check the design of a study, and run it."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from fdrx_backends import NAMES, trees

from .._core import faults, settings, stream
from .._core.executors import Executor, check_executor
from .._core.files import PathLike
from .._core.floats import on_host
from .._core.progress import progress_bar
from .._core.types import Numbers, Seed
from ..methods import Adaptive, Procedure
from ..methods._names import Method, name_of, split_method
from ..models import Model
from ..models._base import float_type
from ..models._vary import label_of, varied
from ..pi0._base import Given
from ._checkpoint import Checkpoint
from ._describe import describe, holds_code
from ._design import Design, Entry, extras_of
from ._probes import probes_of
from ._program import Case, Level, Metric, Program
from ._schedule import Schedule
from ._storage import Contents
from ._study import RESERVED, Study, warn_of_failures
from ._tally import Tally
from ._work import Work

T = TypeVar("T")
_ORACLE = Adaptive(Given())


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
    """Measure the error rates and power of methods, on a grid of models × methods × levels.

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
    seed
        An integer from 0 to 2**64 − 1, a JAX key, or NumPy's `Generator` or `SeedSequence`. The
        study stores the integer that it stands for.
    backend
        "numpy", "jax", "cupy" or "torch".
    dtype
        "float64" or "float32"; by default, the backend's own.
    fdp
        The proportion of false discoveries that the reported FDX and pFDX are about.
    target_se
        Stop a model at the first multiple of 1,000 replicates at which the standard error of every
        FDR is this small, allowing for false discoveries that are too rare to have been seen yet.
    checkpoint
        A file to save progress in, every second or so. The same call again goes on from there, and
        so does one with more replicates, models, methods or levels.
    executor
        A Dask client or a `concurrent.futures` executor to run on.
    chunk_size
        The number of replicates in a task. Memory is bounded whatever it is.
    progress
        Whether to show a progress bar on standard error.
    baseline
        One of the methods, or its label. Each record gains ``power_diff`` and ``fdr_diff``: its
        own rate less the baseline's at that level, with the paired standard error.
    metrics
        Your own rates by name. Each is a ``function(rejected, is_effect)`` of the backend's boolean
        arrays, shape (replicates, m), that gives a number for each replicate; NaN leaves one out.
    keep
        Whether to keep each replicate's results, for `Study.outcomes`.
    first_replicate
        Where the replicates start, so that parts of a study can run apart, for `Study.merge`.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8, effect=3.0)
    >>> for record in fdrx.simulate(model, ["bh", "oracle"], replicates=2000).records():
    ...     print(f"{record['method']} {record['fdr']:.2f}")
    bh 0.04
    oracle 0.05
    """
    models = _labelled("model", model, _as_model, label_of)
    procedures = _labelled("methods", methods, _as_procedure, _name)
    given = np.ravel(np.asarray(on_host(_untraced(alpha)), object))
    levels = tuple(settings.number("alpha", x, 0, 1) for x in given)
    if not levels:
        raise ValueError("alpha must not be empty")
    check_executor(executor)
    replicates = settings.integer("replicates", replicates, 1)
    first = settings.integer("first_replicate", first_replicate, 0, 2**31 - replicates)
    if target_se is not None:
        target_se = settings.number("target_se", target_se, 0, math.inf)
        if first:
            raise ValueError("first_replicate cannot go with target_se, as parts would not merge")
    own = _checked_metrics(metrics or {})
    design = Design(
        models=_entries(models),
        methods=_entries(procedures),
        alpha=list(levels),
        fdp=settings.number("fdp", fdp, 0, 1, "[)"),
        replicates=replicates,
        spans=[[first, first + replicates]],
        target_se=target_se,
        seed=stream.as_seed(_untraced(seed)),
        backend=settings.choice("backend", backend, NAMES),
        dtype=float_type(backend, dtype),
        baseline=None if baseline is None else _label_of(baseline, procedures),
        metrics=_entries(own),
        keep=settings.flag("keep", keep),
    )
    works = _works(design, list(models.values()), procedures, own)
    cells = len(procedures) * len(levels)
    tallies = [Tally.empty(cells, len(extras_of(design))) for _ in works]
    size = None if chunk_size is None else settings.integer("chunk_size", chunk_size, 1)
    store = None if checkpoint is None else Checkpoint(checkpoint, design, works, tallies)
    schedule = Schedule(works, tallies, design, size)

    total = design["replicates"] * len(works)
    with progress_bar(progress, "Simulating", total) as show:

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
    if store:
        store.save()
        contents = store.contents
    else:
        contents = Contents(design, tallies, [probes_of(x, design, i) for i, x in enumerate(works)])
    warn_of_failures(contents)
    for label, tally in zip(models, tallies, strict=True):
        if incomplete := tally.incomplete.max():
            faults.warn(
                f"{label} gave NaN for an effect, or for every test, in {incomplete:,} of "
                f"{tally.replicates.max():,} replicates. NaN is 'not tested', so rates leave "
                "those tests out, which flatters power. To count a test as a miss, give it p = 1"
            )
    return Study(contents, list(models.values()))


def _works(
    design: Design,
    models: list[Model],
    procedures: dict[str, Procedure],
    metrics: dict[str, Metric],
) -> list[Work]:
    levels, baselines = design["alpha"], None
    cases = tuple(
        Case(label, procedure, Level(alpha), holds_code(describe(procedure)))
        for label, procedure in procedures.items()
        for alpha in levels
    )
    if design["baseline"] is not None:
        start = list(procedures).index(design["baseline"]) * len(levels)
        baselines = tuple(range(start, start + len(levels))) * len(procedures)
    works = []
    for model in models:
        program = Program(model, cases, tuple(metrics.items()), design["dtype"])
        shared = design["fdp"], design["seed"], design["backend"], baselines, design["keep"]
        works.append(Work(program, *shared))
        works[-1].check_side()
    return works


def _entries(labelled: Mapping[str, Any]) -> list[Entry]:
    entries = []
    for label, value in labelled.items():
        entries.append(entry := Entry(label=label, definition=describe(value)))
        if arguments := varied(value):
            entry["varied"] = {
                name: x.__name__ if isinstance(x, type) else describe(x)
                for name, x in arguments.items()
            }
    return entries


def _label_of(baseline: Method, procedures: dict[str, Procedure]) -> str:
    labels = list(procedures)
    if isinstance(baseline, str) and baseline in labels:
        return baseline
    with suppress(ValueError):
        return labels[list(procedures.values()).index(_as_procedure(baseline))]
    raise ValueError(f"baseline must be one of the methods ({', '.join(labels)}), not {baseline!r}")


def _checked_metrics(metrics: Mapping[str, Metric]) -> dict[str, Metric]:
    if not isinstance(metrics, Mapping):
        raise TypeError(f"metrics must be a dict of functions by name, not {metrics!r}")
    for name, metric in metrics.items():
        if not isinstance(name, str) or not callable(metric):
            raise TypeError(f"metrics must map names to functions, not {name!r} to {metric!r}")
        if name in RESERVED or (name.endswith("_se") and name[:-3] in metrics):
            raise ValueError(f"a metric cannot be called {name!r}: a study has that column")
    return dict(metrics)


def _untraced(value: T) -> T:
    if trees.tracers(value):
        raise TypeError("a study cannot be traced; in traced code, use model.draw and fdrx.reject")
    return value


def _as_model(value: Any) -> Model:
    if not isinstance(value, Model):
        raise TypeError(
            f"expected a model, such as Gaussian(1000, 0.8) or Sampler(function, m), not {value!r}"
        )
    if not isinstance(value, Hashable):
        raise TypeError(f"{type(value).__name__} must be hashable: use @dataclass(frozen=True)")
    settings.integer("the model's m", getattr(value, "m", None), 1)
    return trees.checked(_untraced(value))


def _as_procedure(value: Any) -> Procedure:
    if isinstance(value, str) and value.strip().lower() == "oracle":
        return _ORACLE
    procedure, known = split_method(_untraced(value))
    if known is not None:
        raise TypeError("in a study, pi0 must be one number or an estimator, not an array")
    return procedure


def _name(procedure: Procedure) -> str:
    return "oracle" if procedure == _ORACLE else name_of(procedure)


def _labelled(
    name: str, given: Any, check: Callable[[Any], Any], label: Callable[[Any], str]
) -> dict[str, Any]:
    """One value, a list or a dict, as a dict. Labels that would clash are numbered."""
    if isinstance(given, Mapping):
        pairs = [(str(key), check(value)) for key, value in given.items()]
    else:
        is_many = isinstance(given, Iterable) and not isinstance(given, str)
        values = [check(x) for x in (given if is_many else [given])]
        pairs = [(label(value), value) for value in values]
    if not pairs:
        raise ValueError(f"{name} must not be empty")
    return settings.numbered(pairs)
