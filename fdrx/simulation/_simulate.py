"""`simulate`: check the design of a study, and run it."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fdrx_backends import NAMES

from .._core import faults, settings
from .._core.files import PathLike
from .._core.types import Numbers
from ..methods import Adaptive, Procedure
from ..methods._names import Method, name_of, split_method
from ..models import Model
from ..models._base import float_type
from ..pi0._base import Given
from ._checkpoint import Checkpoint
from ._describe import describe
from ._program import Program
from ._schedule import Executor, Schedule
from ._storage import Design, Entry
from ._study import Study
from ._tally import Tally
from ._work import Work

_ORACLE = Adaptive(Given())


def simulate(
    model: Model | Iterable[Model] | Mapping[str, Model],
    methods: Method | Iterable[Method] | Mapping[str, Method],
    alpha: Numbers = 0.05,
    *,
    replicates: int = 10_000,
    seed: int = 0,
    backend: str = "numpy",
    dtype: DTypeLike | None = None,
    fdp: float = 0.1,
    target_se: float | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> Study:
    """Measure the error rates and power of methods, on a grid of models × methods × levels.

    All methods and levels see the same draws, and all models use the same random numbers, so the
    errors of different records are correlated. The result depends on the seed, but not on
    `chunk_size`, `executor`, the number of threads or any interruption.

    Parameters
    ----------
    model
        A value from `fdrx.models`, a list of them, or a dict that gives them labels.
    methods
        A method as in `fdrx.reject`, a list, or a dict. "oracle" is BH told the true π0. A
        function can ask for the model's side data, as in `fdrx.methods.Custom`.
    alpha
        A level, or a list of them.
    replicates
        The number of data sets for each model; with `target_se`, the most.
    seed
        An integer from 0 to 2**64 − 1.
    backend
        "numpy", "jax" or "cupy".
    dtype
        "float64" or "float32"; by default, the backend's own.
    fdp
        The proportion of false discoveries that the reported FDX and pFDX are about.
    target_se
        Stop a model at the first multiple of 1,000 replicates at which the standard error of every
        FDR is this small, allowing for false discoveries that are too rare to have been seen yet.
    checkpoint
        A file to save progress in, every second or so. The same call again goes on from there.
    executor
        A Dask client or a `concurrent.futures` executor to run on.
    chunk_size
        The number of replicates in a task. Memory is bounded whatever it is.
    progress
        Whether to show a progress bar on standard error.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8, effect=3.0)
    >>> for record in fdrx.simulate(model, ["bh", "oracle"], replicates=2000).records():
    ...     print(f"{record['method']} {record['fdr']:.2f}")
    bh 0.04
    oracle 0.05
    """
    models = _labelled("model", model, _as_model, settings.brief)
    procedures = _labelled("methods", methods, _as_procedure, _name)
    levels = tuple(settings.number("alpha", x, 0, 1) for x in np.ravel(np.asarray(alpha, object)))
    if not levels:
        raise ValueError("alpha must not be empty")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a Dask client or an Executor, not {type(executor).__name__}"
        )
    design = Design(
        models=[Entry(label=label, definition=describe(x)) for label, x in models.items()],
        methods=[Entry(label=label, definition=describe(x)) for label, x in procedures.items()],
        alpha=list(levels),
        fdp=settings.number("fdp", fdp, 0, 1, "[)"),
        replicates=settings.integer("replicates", replicates, 1),
        target_se=None
        if target_se is None
        else settings.number("target_se", target_se, 0, math.inf),
        seed=settings.seed(seed),
        backend=settings.choice("backend", backend, NAMES),
        dtype=float_type(backend, dtype),
    )
    works = [
        Work(
            Program(x, tuple(procedures.values()), tuple(procedures), levels, design["dtype"]),
            design["fdp"],
            design["seed"],
            backend,
        )
        for x in models.values()
    ]
    for work in works:
        work.check_side()
    tallies = [Tally.empty(len(procedures) * len(levels)) for _ in works]
    size = None if chunk_size is None else settings.integer("chunk_size", chunk_size, 1)
    store = None if checkpoint is None else Checkpoint(checkpoint, design, works, tallies)
    schedule = Schedule(works, tallies, design["replicates"], design["target_se"], size)

    with _progress_bar(progress, design["replicates"] * len(works), schedule.remaining) as redraw:

        def after_each() -> None:
            redraw()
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
    for label, tally in zip(models, tallies, strict=True):
        if tally.incomplete:
            faults.warn(
                f"{label} gave NaN for an effect, or for every test, in {tally.incomplete:,} of "
                f"{tally.replicates:,} replicates. NaN means 'not tested', so the rates leave "
                "those tests out, which flatters power. To count a test as a miss, give it p = 1"
            )
    return Study(design, tallies, list(models.values()))


def _as_model(value: Any) -> Model:
    if not isinstance(value, Model):
        raise TypeError(
            f"expected a model, such as Gaussian(1000, 0.8) or Sampler(function, m), not {value!r}"
        )
    if not isinstance(value, Hashable):
        raise TypeError(f"{type(value).__name__} must be hashable: use @dataclass(frozen=True)")
    settings.integer("the model's m", getattr(value, "m", None), 1)
    return value


def _as_procedure(value: Any) -> Procedure:
    if isinstance(value, str) and value.strip().lower() == "oracle":
        return _ORACLE
    procedure, known = split_method(value)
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
        values = [
            check(x)
            for x in (
                given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            )
        ]
        pairs = [(label(value), value) for value in values]
    if not pairs:
        raise ValueError(f"{name} must not be empty")
    return settings.numbered(pairs)


@contextmanager
def _progress_bar(
    shown: bool, total: int, remaining: Callable[[], int]
) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Simulating", total=total, completed=total - remaining())
        yield lambda: bar.update(task, completed=total - remaining())
