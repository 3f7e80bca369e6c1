"""The public names, signatures and flags are a promise. Run this file to pin new ones."""

import ast
import inspect
import re
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import pytest

import fdrx
from fdrx import cli
from fdrx.methods._names import PROCEDURES

PINNED = Path(__file__).parent / "fixtures/public.txt"
MODULES = (fdrx, fdrx.methods, fdrx.pi0, fdrx.models, fdrx.theory, fdrx.plot)


def parameters_of(function):
    if not callable(function):
        return ""
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def inherited(cls, member):
    """Whether it is a hook that is listed under a public base class."""
    bases = [x for x in cls.__mro__[1:] if x.__name__ in fdrx.methods.__all__]
    return member not in ("guarantee", "levels") and any(hasattr(x, member) for x in bases)


def public():
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(value):
                yield f"{path}{parameters_of(value)}"
            elif issubclass(value, tuple):
                yield f"{path}: {', '.join(value._fields)}"
            elif issubclass(value, Warning):
                yield f"{path}: {value.__base__.__name__}"
            else:
                # Classes that are not dataclasses are built by fdrx, or by a subclass.
                yield f"{path}{parameters_of(value) if is_dataclass(value) else ''}"
                for member in sorted(set(dir(value)) - set(getattr(value, "__match_args__", ()))):
                    attribute = getattr(value, member, None)
                    if not member.startswith("_") and not inherited(value, member):
                        yield f"{path}.{member}{parameters_of(attribute)}"
    for name, command in cli.parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions[1:]:
            flags = " ".join(action.option_strings) or action.metavar
            yield f"fdrx {name} {flags} = {action.default}"
    study = fdrx.simulate(fdrx.models.Beta(2, 0.5), "bh", replicates=2)
    yield f"record: {', '.join(study.records()[0])}"


def keeps(old, new):
    """Whether every use that a pinned line allows still works with today's line."""
    if old.startswith("record: ") and new.startswith("record: "):
        return set(old[8:].split(", ")) <= set(new[8:].split(", "))
    (path, _, before), (today, _, after) = old.partition("("), new.partition("(")
    if path != today or not (before and after):
        return old == new
    (was, was_named), (now, now_named) = map(_parameters, (before, after))
    added = [*now[len(was) :], *(now_named - was_named)]
    return now[: len(was)] == was and was_named <= now_named and all("=" in x for x in added)


def _parameters(text):
    """Those that can be passed by position, in order, and those that cannot."""
    arguments = ast.parse(f"def f({text}: ...").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults

    def spelt(names, values):
        pairs = zip(names, values, strict=True)
        return [x.arg + (f"={ast.unparse(value)}" if value else "") for x, value in pairs]

    return spelt(arguments.args, defaults), set(spelt(arguments.kwonlyargs, arguments.kw_defaults))


def test_everything_that_was_pinned_still_works():
    today = list(public())
    pinned = PINNED.read_text("utf-8").splitlines()
    assert [old for old in pinned if not any(keeps(old, new) for new in today)] == []
    # A new method is pinned at its release. Nothing else may become public unnoticed.
    paths = {re.match(r"[\w.]+", line)[0] for line in pinned}
    fresh = {f"fdrx.methods.{type(x).__name__}" for x in PROCEDURES.values()} - paths
    exempt = tuple(path + end for path in fresh for end in "(.")
    assert [new for new in today if new not in pinned and not new.startswith(exempt)] == []


@pytest.mark.parametrize(
    "new", ["g(a, b=1, *, c=2)", "f(a, *, c=2)", "f(a, b=3, *, c=2)", "f(a, x=0, b=1, *, c=2)",
            "f(a, b=1, *, c=2, d)", "f(a, b=1)"],
)  # fmt: skip
def test_a_break_is_noticed(new):
    assert keeps("f(a, b=1, *, c=2)", "f(a, b=1, x=0, *, d=None, c=2)")
    assert not keeps("f(a, b=1, *, c=2)", new)


def test_signatures_say_what_they_take():
    vague = []
    for module in MODULES:
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(value) or is_dataclass(value):
                parameters = inspect.signature(value).parameters.values()
                vague += [(value, x.name) for x in parameters if x.annotation in (Any, x.empty)]
    assert vague == []


if __name__ == "__main__":
    lines = PINNED.read_text("utf-8").splitlines()
    PINNED.write_text("".join(f"{line}\n" for line in dict.fromkeys([*lines, *public()])))
