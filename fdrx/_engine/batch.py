"""The path that every public function takes: from the user's input to a job, and back."""

import math
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from fdrx_backends import Native, Natives, Outputs, Runner, primitives_of, runner_of, trees

from .._inputs import settings, stream
from .._inputs.axes import axes_of, fits
from .._inputs.containers import container_of
from .._inputs.floats import as_array, as_floats, is_foreign_array, on_host
from .._inputs.groups import Groups, groups_of
from .._inputs.marked import Marked, aligned, unlabelled
from .._inputs.types import Seed
from . import faults, grouped
from .doubts import is_examined, is_reported
from .evaluate import act_on, arrange, evaluate
from .faults import Domain, Status
from .gradients import warn_of_thresholds
from .plan import MAP, PER_FAMILY, PER_TEST, SIDE, Job, Plan
from .side import MARKERS, Form, form_of


class Batch:
    """The user's p-values and options, checked as far as that needs no pass over the data.

    It hands a job to the right backend, and gives the results the user's shapes and labels.
    """

    def __init__(
        self,
        p: Any,
        axis: Any,
        nan_policy: str,
        log: bool,
        validate: bool,
        *,
        groups: Any = None,
        domain: Domain | None = None,
    ) -> None:
        self._domain = domain or (faults.LOG_P if settings.flag("log", log) else faults.P)
        self._container = container = container_of(p)
        data = container.p_values(self._domain.argument)
        self.runner = runner_of(data)
        if isinstance(axis, (tuple, list)):
            axis = tuple(map(container.axis, axis))
        elif type(axis) is not int:
            axis = container.axis(axis)
        self._axes = axes = axes_of(tuple(data.shape), axis)
        self._nan_policy = settings.choice("nan_policy", nan_policy, ("omit", "raise", "propagate"))
        self._validate = bool(validate) or nan_policy == "raise"
        self._arrays: Natives = {"p": data}
        self._unchecked: tuple[str, ...] = ()
        self._forms: tuple[tuple[str, Form], ...] = ()
        #: The shape of the batch, and the number of tests that a family has room for.
        self.shape, self.width = axes.batch, axes.width
        self._groups: Groups | None = None
        if groups is not None:
            matched = container.along(groups, axes.tests)
            self._groups = groups_of(matched, tuple(axes.shape[i] for i in axes.tests))
            self._arrays |= {MAP + name: x for name, x in self._groups.maps.items()}
            self.shape = (*axes.batch, len(self._groups.labels))
            self.width = self._groups.batches[-1][1]

    @property
    def labels(self) -> Native:
        """Those of the groups."""
        return self._groups.labels if self._groups else ()

    def option(self, name: str, value: Any) -> Any:
        """The numbers in an option that has a value for each family."""
        if self._groups:
            return container_of(value).for_labels(name, self._groups.labels)
        return self._container.align(name, value, self._axes.tests, per_test=False)

    def add(self, name: str, value: Any, vector: bool = False) -> None:
        """Pass the job an option with one number, or one vector, for each family."""
        if value is None:
            return
        if type(value) is float and name != "n_tests":
            faults.check_option(name, value)
            self._arrays[name] = value
            return
        value = self._numbers(name, value if vector else self.option(name, value))
        shape = tuple(value.shape[:-1] if vector else value.shape)
        if not fits(shape, self.shape):
            raise ValueError(
                f"{name} has shape {shape}, which does not broadcast to {self.shape}, "
                "the shape of the batch (that of p without its axis of tests)"
            )
        self._arrays[name] = value

    def add_across_groups(self, name: str, value: Any) -> None:
        """Pass the job an option with one number for all the groups of a row."""
        value = as_floats(name, self._container.align(name, value, self._axes.tests, False))
        if not fits(tuple(value.shape), self._axes.batch):
            raise ValueError(
                f"{name} has shape {tuple(value.shape)}, but must be one number for all the "
                f"groups, or have the shape of the batch, {self._axes.batch}"
            )
        self._arrays[name] = self._numbers(name, value)

    def add_for_each_group(self, name: str, values: Any) -> None:
        """Pass the job a number for each group. None may stand for another, or be left over."""
        given = tuple(unlabelled(name, values).shape)
        values = self._by_label(name, values, "family")
        if math.prod(given) != math.prod(self.shape) or tuple(values.shape) != self.shape:
            raise ValueError(
                f"{name} has shape {given}, but needs a value for each of the {self.shape[-1]} "
                f"groups that p has, in shape {self.shape}"
            )
        self._arrays[name] = self._numbers(name, values)

    def add_weights(self, weights: Any) -> None:
        """Weigh the tests, by a vector along their axis or an array like p."""
        self._arrays["weights"] = self._per_test("weights", weights, as_floats)
        self._forms += (("weights", Form()),)

    def add_side(
        self, name: str, values: Any, convert: Callable[[str, Any], Native] = as_array
    ) -> None:
        """Pass the job side data: a vector along the axis of tests, an array like p, or marked."""
        if isinstance(values, Marked):
            x, form = self._marked(name, values)
        else:
            x, form = self._per_test(name, values, convert, f". {MARKERS}"), Form()
        self._arrays[SIDE + name] = x
        self._forms += ((SIDE + name, form),)

    def _per_test(
        self, name: str, values: Any, convert: Callable[[str, Any], Native], advice: str = ""
    ) -> Native:
        shape, tests, *_ = self._axes
        x = self._adopt(convert(name, self._container.align(name, values, tests, True)))
        given = tuple(x.shape)
        if x.ndim == 1 and len(tests) == 1 and (later := len(shape) - tests[0] - 1):
            ops = primitives_of(x)
            x = ops.apply(ops.xp.reshape, x, (*given, *[1] * later))
        if not fits(tuple(x.shape), shape):
            raise ValueError(f"{name} of shape {given} do not fit p, of shape {shape}{advice}")
        return x

    def _marked(self, name: str, marked: Marked) -> tuple[Native, Form]:
        values, owner, shape = marked.values, marked.owner, self._axes.shape
        if owner == "test" and len(shape) > 1 and unlabelled(name, values).ndim == 1:
            return self._per_test(name, values, as_array, f". {MARKERS}"), Form()
        x = self._by_label(name, values, owner)
        if owner == "all" and self.runner.deferred:
            x = on_host(x)  # Each block needs all of it.
        return self._adopt(x), form_of(name, tuple(x.shape), owner, shape, self.shape)

    def _by_label(self, name: str, values: Any, owner: str) -> Native:
        container, (shape, tests, *_) = self._container, self._axes
        everything = range(len(shape))
        axes = {"test": everything, "family": [i for i in everything if i not in tests], "all": ()}
        dims = [dim for i, dim in enumerate(container.names()) if i in axes[owner]]
        labels = [container.index(i) for i in axes[owner]]
        if owner == "family" and self._groups:
            dims, labels = [*dims, "group"], [*labels, self._groups.labels]
        of_tests = container.index(tests[0]) if len(tests) == 1 else None
        return aligned(name, values, dims if len(dims) == len(labels) else [], labels, of_tests)

    def add_key(self, key: Native) -> None:
        """Pass the job a key of the random stream."""
        self._arrays["key"] = self._adopt(key)
        self._forms += (("key", Form("all")),)

    def add_random(self, seed: Seed) -> None:
        """Give each family the random numbers that a study gives the replicate in its place."""
        self.add_key(stream.key_of(seed))
        self._arrays["ids"] = np.arange(math.prod(self.shape), dtype=np.int32).reshape(self.shape)
        self._forms += (("ids", Form("family")),)

    def _numbers(self, name: str, value: Any) -> Native:
        if is_foreign_array(value := self._adopt(value)):
            self._unchecked += (name,)
            if name != "n_tests":
                return as_floats(name, value)
            if not self.runner.ops.xp.isdtype(value.dtype, "integral"):
                raise TypeError(f"n_tests must hold integers, not {value.dtype}")
            return value
        value = as_floats(name, value)
        faults.check_option(name, value)
        if name != "n_tests":
            return value
        integers = self.runner.ops.default_dtype("indexing", self._arrays["p"])
        most = min(self.runner.ops.xp.iinfo(integers).max - 1, 2**53)
        if np.any((value > most) | (np.floor(value) != value)):
            raise ValueError(f"n_tests must be a whole number up to {most}, not {value}")
        return value.astype(np.int64)

    def _adopt(self, option: Any) -> Any:
        """An option of another library comes by way of the host. If it is traced, p goes to it."""
        if not is_foreign_array(option) or (runner := runner_of(option)) is self.runner:
            return option
        if runner.ops.is_concrete(option):
            return option if runner.ops.xp is self.runner.ops.xp else on_host(option)
        if isinstance(self._arrays["p"], np.ndarray):
            self.runner, self._arrays["p"] = runner, runner.ops.asarray(self._arrays["p"])
        return option

    def run(self, job: Job, bare: bool = False) -> list[Any]:
        """The outputs of the job in the user's shapes, and unless `bare`, containers."""
        if not (is_fixed := trees.is_fixed(job.settings)):
            self._add_traced(job.settings)
        runner, ops = self.runner, self.runner.ops
        if runner.deferred and not job.divisible:
            raise ValueError("this function needs an array in memory; call compute() first")
        concrete = all(map(ops.is_concrete, self._arrays.values()))
        waits = not runner.asynchronous or (self._validate and is_reported())
        plan, apply = (_planned if is_fixed else _planned.__wrapped__)(
            runner, job, self._axes, self._groups and self._groups.batches, self._domain,
            self._nan_policy, self._validate, self._unchecked, self._forms,
            is_examined() and (runner.deferred or (concrete and waits)),
        )  # fmt: skip
        with ops.scope(self._arrays["p"]):
            *outputs, status, worst = apply(self._arrays)
            if not (concrete and ops.is_concrete(worst)):
                if self._validate:
                    runner.report(worst > int(Status.WARNINGS), faults.TRACED_MESSAGE)
            elif waits and (code := int(worst)):
                act_on(code, status, plan, lambda: arrange(ops, plan, self._arrays), ())
        single_test = self.width == 1 and "n_tests" not in self._arrays and not job.across
        if single_test and (not self._axes.shape or math.prod(self.shape) > 1):
            faults.warn_of_single_tests(None if self._groups else self._axes.shape)
        for i, kind in enumerate(() if bare else job.kinds):
            if kind == PER_TEST:
                outputs[i] = self._container.per_test(outputs[i])
            elif kind == PER_FAMILY:
                outputs[i] = self.per_family(outputs[i])
        return outputs

    def per_family(self, x: Native) -> Any:
        """A value for each family, in the user's container."""
        if self._groups:
            return self._container.per_group(x, self._axes.tests, self._groups.labels)
        return self._container.per_family(x, self._axes.tests)

    def _add_traced(self, values: tuple[Hashable, ...]) -> None:
        for setting in values:
            if isinstance(setting, trees.Node) and (traced := trees.tracers(setting)):
                self.add("setting", settings.validity(traced))
                warn_of_thresholds(setting)


@lru_cache(maxsize=256)
def _planned(runner: Runner, *fields: Any) -> tuple[Plan, Callable[[Natives], Outputs]]:
    """A plan, and what runs it. One is kept only if its job `is_fixed`, so none goes stale."""
    plan = Plan(*fields)
    function = grouped.evaluate if plan.groups else evaluate
    if plan.job.on_host:
        return plan, partial(runner.call, function, plan)
    return plan, runner.prepare(function, plan)
