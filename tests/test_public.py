"""The public names, signatures and flags are a promise. Run this file to list today's."""

import inspect
from dataclasses import is_dataclass
from pathlib import Path

import fdrx
from fdrx import cli


def parameters_of(function):
    if not callable(function):
        return ""
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def public():
    for module in (fdrx, fdrx.methods, fdrx.pi0, fdrx.models, fdrx.theory, fdrx.plot):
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
                    if not member.startswith("_"):
                        yield f"{path}.{member}{parameters_of(attribute)}"
    for name, command in cli.parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions[1:]:
            flags = " ".join(action.option_strings) or action.metavar
            yield f"fdrx {name} {flags} = {action.default}"
    study = fdrx.simulate(fdrx.models.Beta(2, 0.5), "bh", replicates=2)
    yield f"record: {', '.join(study.records()[0])}"


def test_the_public_interface_is_pinned():
    assert (
        list(public()) == (Path(__file__).parent / "fixtures/public.txt").read_text().splitlines()
    )


if __name__ == "__main__":
    print("\n".join(public()))
