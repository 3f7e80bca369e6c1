"""Finding the methods that gain or lose because a built-in model puts its effects first."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from fdrx_backends import Array, Arrays, HostArray, Outputs, Runner

from .._engine import faults
from .._inputs import settings
from .._statistics.resamples import taken
from .._util.executors import Executor, Task, run_on
from ..models import Equicorrelated
from ..models._base import stream_for
from ..models._mixtures import Mixture, is_ordered
from ..models._sample import Checked
from . import _program
from ._design import Design
from ._program import Case, Program
from ._tally import FAILED, Outcomes
from ._work import ModelWork

_MOST_MODELS = 3
#: Replicates are run in both orders, so many at a time.
_STEP, _ENOUGH, _MOST = 8, 32, 128
#: So many replicates with discoveries, and no difference in any, clear a method.
_ALIKE = 6
#: In standard errors: a difference that counts, and one that is worth more than `_ENOUGH`.
_CLEAR, _PROMISING = 3.5, 1.5


def warn_of_order(design: Design, works: Sequence[ModelWork], executor: Executor | None) -> None:
    """Try the user's methods, at their highest level, on a few of the models."""
    ordered = [i for i, work in enumerate(works) if _puts_effects_first(work.program.model)]
    spread = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_MODELS)).astype(int)
    told: set[str] = set()
    for index in (ordered[i] for i in spread):
        work, highest = works[index], max(design["alpha"])
        cases = work.program.cases
        cells = [
            cell
            for cell, case in enumerate(cases)
            if case.level.alpha == highest and case.label not in told and _can_try(case, work)
        ]
        trial = _Trial(replace(work, program=work.program._replace(metrics=())))
        tasks = (Task(trial, (cell, design["spans"][0][0]), cases[cell].label) for cell in cells)
        with closing(run_on(executor, tasks)) as results:
            for label in [task.tag for task, depends in results if depends]:
                told.add(label)
                option = "shuffle=True" if hasattr(work.program.model, "shuffle") else ""
                faults.warn(
                    f"the decisions of the method {label!r} depend on the order of the tests, and "
                    f"{design['models'][index]['label']} puts its effects first, so its rates may "
                    f"mislead. To mix them, give the model {option or 'fixed_count=False'}"
                )


def _puts_effects_first(model: object) -> bool:
    return isinstance(model, Mixture) and settings.is_built_in(model) and is_ordered(model)


def _can_try(case: Case, work: ModelWork) -> bool:
    """What a method reads from the model of where a test lies cannot be reordered with it."""
    dependence = getattr(work.program.model, "dependence", None)
    has_places = not isinstance(dependence, Equicorrelated | None)
    is_placed = has_places and "model" in dict(case.rule.needs.side)
    return case.rule.needs.reads_order or (case.holds_code and not is_placed)


@dataclass(frozen=True)
class _Trial:
    work: ModelWork

    def run(self, part: tuple[int, int], parallel: bool) -> bool:
        """Whether the cell's discoveries shift when the tests are shuffled.

        One that draws random numbers or folds differs too, but as often one way as the other.
        """
        cell, first = part
        work = self.work.of_cells([cell])
        if work.program.cases[0].rule.needs.reads_order:
            return True
        seen = np.empty((0, 2, 3))
        with suppress(Exception):  # The method need not work on data that the study lacks.
            for start in range(first, first + _MOST, _STEP):
                found = work.on_host(_both_orders, range(start, start + _STEP))[0]
                seen = np.vstack([seen, found[(found[..., 0] != FAILED).all(axis=1)]])
                shift = _shift(seen[:, 0] - seen[:, 1])
                is_alike = np.array_equal(seen[:, 0], seen[:, 1])
                if shift > _CLEAR or (is_alike and np.count_nonzero(seen[:, 0, 0]) >= _ALIKE):
                    return shift > _CLEAR
                if start + _STEP - first >= _ENOUGH and shift < _PROMISING:
                    break
        return False


def _shift(differences: HostArray) -> float:
    """The largest of the columns' sums, each in units of its root sum of squares."""
    scale = np.sqrt(np.maximum(np.sum(differences**2, axis=0), 1))
    return float(np.max(np.abs(differences.sum(axis=0)) / scale))


def _both_orders(runner: Runner, program: Program, arrays: Arrays) -> Outputs:
    """For each replicate, as drawn and shuffled: the discoveries, their score, and the true ones.

    None may change if one of two tied tests is rejected in place of the other, so the last is left
    at 0 where there are ties.
    """
    ops, xp = runner.ops, runner.ops.xp
    drawn, random = _program.draw(runner, program, arrays)
    order = ops.stable_order(random.for_method("order").uniform(program.model.m))

    def twice(x: Array) -> Array:
        return xp.concat([x, ops.take(x, order)], axis=0)

    is_effect = drawn.is_effect & xp.ones_like(drawn.p, dtype=xp.bool)

    def reordered(name: str, x: Array) -> Array:
        if drawn.side.form(name).owner == "family":
            return xp.concat([x, x], axis=0)
        return xp.concat([x, taken(ops, x, order[None, ...])[0, ...]], axis=0)

    side = drawn.side.changed(reordered)
    both = Checked(twice(drawn.p), twice(is_effect), side, None)
    ids = xp.concat([arrays["ids"]] * 2)
    random = stream_for(runner, arrays | {"ids": ids}, program.dtype)
    (_, *outcomes), _, rows, (verdict,) = _program.run(runner, program, both, random)
    found, true, *_ = Outcomes.of(outcomes)
    has_ties = xp.any(rows.sorted[:, 1:] == rows.sorted[:, :-1], axis=-1, keepdims=True)
    scores = xp.astype(-4 * xp.log(xp.maximum(rows.p, 1e-30)), found.dtype)
    score = xp.sum(xp.where(_program.mask_of(rows, verdict), scores, 0), axis=-1, keepdims=True)
    pairs = xp.concat([found, xp.astype(score, found.dtype), xp.where(has_ties, 0, true)], axis=-1)
    return (xp.stack([pairs[: order.shape[0], :], pairs[order.shape[0] :, :]], axis=1),)
