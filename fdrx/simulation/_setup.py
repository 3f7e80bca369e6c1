"""Checking the design of a study, and turning it into work."""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from fdrx_backends import NAMES, trees

from .._inputs import settings, stream
from .._inputs.floats import on_host
from .._inputs.types import Numbers, Seed
from ..methods import Adaptive, Procedure
from ..methods._names import Method, name_of
from ..methods._rule import resolve, rule_of
from ..models import Model
from ..models._base import float_type
from ..models._vary import label_of, varied
from ..pi0._base import Given
from ._describe import describe, holds_code
from ._design import Design, Entry
from ._digests import are_needed
from ._metrics import Metric, measures_of
from ._program import AsGiven, Case, Level, Program
from ._study import RESERVED
from ._work import ModelWork

T = TypeVar("T")
_ORACLE = Adaptive(Given())


class Setup(NamedTuple):
    """A study that is ready to run."""

    design: Design
    #: One for each model.
    works: list[ModelWork]


def set_up(
    model: Any,
    methods: Any,
    alpha: Numbers,
    *,
    replicates: int,
    first_replicate: int,
    seed: Seed,
    backend: str,
    dtype: DTypeLike | None,
    fdp: float,
    baseline: Method | None,
    metrics: Mapping[str, Metric] | None,
    target_se: float | None = None,
    keep: bool = False,
    errors: str = "raise",
) -> Setup:
    """The arguments are those of `simulate`."""
    models = _labelled("model", model, _as_model, label_of)
    procedures = _labelled("methods", methods, as_study_method, method_label)
    given = np.ravel(np.asarray(on_host(_untraced(alpha)), object))
    levels = tuple(settings.number("alpha", x, 0, 1) for x in given)
    if not levels:
        raise ValueError("alpha must not be empty")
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
    counts_errors = settings.choice("errors", errors, ("raise", "count")) == "count"
    return Setup(design, _works(design, list(models.values()), procedures, own, counts_errors))


def _works(
    design: Design,
    models: list[Model],
    procedures: dict[str, Procedure],
    metrics: dict[str, Metric],
    counts_errors: bool,
) -> list[ModelWork]:
    levels, baselines = design["alpha"], None
    cases = tuple(
        Case(label, rule, Level(alpha), holds_code(describe(rule.procedure)))
        for label, rule in zip(procedures, map(rule_of, procedures.values()), strict=True)
        for alpha in levels
    )
    if design["baseline"] is not None:
        start = list(procedures).index(design["baseline"]) * len(levels)
        baselines = tuple(range(start, start + len(levels))) * len(procedures)
    works, measures = [], measures_of(metrics)
    names = {name for case in cases for name, _ in case.rule.needs.side}
    names |= {name for measure in measures for name in measure.names}
    for index, model in enumerate(models):
        has_code = are_needed(design, index)
        program = Program(
            model, cases, measures, design["dtype"], has_code, has_code and counts_errors,
            AsGiven(model) if "model" in names else None,
        )  # fmt: skip
        shared = design["fdp"], design["seed"], design["backend"], baselines, design["keep"]
        works.append(work := ModelWork(program, *shared))
        # Tracing a sampler may be slow, so there its first chunk is left to find out.
        if not (work.runner.traces and holds_code(design["models"][index])):
            work.check_side()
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
        wanted = as_study_method(baseline)
        # Objects of a user's class may be equal, and yet compute different things.
        for is_same in (operator.is_, _have_one_state):
            for label, procedure in procedures.items():
                if is_same(procedure, wanted):
                    return label
    raise ValueError(f"baseline must be one of the methods ({', '.join(labels)}), not {baseline!r}")


def _have_one_state(a: Any, b: Any) -> bool:
    """Whether they are equal, and so are the numbers and text that `==` may leave out."""
    if isinstance(a, str | int | float | np.generic | np.ndarray):
        return np.array_equal(a, b) or bool(np.all(a != a))
    if not isinstance(a, trees.Node):
        return True  # Helpers such as functions and generators differ even between twins.
    if a != b:
        return False
    shared = [name for name in vars(a) if name in vars(b) and not name.startswith("__")]
    return all(_have_one_state(vars(a)[name], vars(b)[name]) for name in shared)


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


def as_study_method(value: Any) -> Procedure:
    """The procedure that `value` is or names in a study, where "oracle" is one."""
    if isinstance(value, str) and value.strip().lower() == "oracle":
        return _ORACLE
    rule, known = resolve(_untraced(value))
    if known is not None:
        raise TypeError("in a study, pi0 must be one number or an estimator, not an array")
    return rule.procedure


def method_label(procedure: Procedure) -> str:
    return "oracle" if trees.is_ours(procedure) and procedure == _ORACLE else name_of(procedure)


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
