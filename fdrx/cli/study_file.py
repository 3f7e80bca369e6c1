"""Study files: TOML that names models and methods and gives their settings."""

import codecs
import dataclasses
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from .. import methods, models
from .._inputs import settings
from ..methods._names import PROCEDURES, name_of
from ..pi0._names import ESTIMATORS

VERSION = 1
#: The keys that are passed to `simulate`.
KEYS = (
    "methods",
    "alpha",
    "replicates",
    "target_se",
    "fdp",
    "seed",
    "backend",
    "dtype",
    "checkpoint",
    "baseline",
    "keep",
    "first_replicate",
)
MODELS = {
    cls.__name__.lower(): cls
    for cls in (
        models.Gaussian, models.Beta, models.Cauchy, models.TTest, models.Binomial, models.Fisher,
        models.Informative, models.CorrelatedTTest,
    )
}  # fmt: skip

_METHODS = {name: type(x) for name, x in PROCEDURES.items()} | {
    "adaptive": methods.Adaptive,
    "weighted": methods.Weighted,
    "empirical_null": methods.EmpiricalNull,
}
# The settings whose value can be a table of its own.
_PARTS: dict[str, Mapping[str, type]] = {
    "effect": {"uniform": models.Uniform, "normal": models.Normal},
    "dependence": {
        cls.__name__.lower(): cls
        for cls in (
            models.Equicorrelated,
            models.Blocks,
            models.AR1,
            models.Grid,
            models.Covariance,
        )
    },
    "pi0": {name: type(x) for name, x in ESTIMATORS.items()},
}


def read(path: str) -> dict[str, Any]:
    """The file's keys, with `model` as a list of tables."""
    try:
        study = tomllib.loads(_text(Path(path).read_bytes()))
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    if study.pop("version", VERSION) != VERSION:
        raise ValueError(f"{path} is not a study file of version {VERSION}; upgrade fdrx")
    _check_keys(f"key in {path}", study, (*KEYS, "model"))
    study["model"] = _as_list(study.get("model", []))
    if not study["model"] or not all(isinstance(table, dict) for table in study["model"]):
        raise ValueError(f"{path} needs at least one [[model]] table")
    if "checkpoint" in study:
        study["checkpoint"] = str(Path(path).parent / study["checkpoint"])
    return study


def build_models(tables: list[dict[str, Any]]) -> dict[str, Any]:
    """The models, by label. A list of values for any setting makes a grid."""
    built = []
    for table in tables:
        grid = {key: _choices(value) for key, value in ({"name": "gaussian"} | table).items()}
        (label,) = grid.pop("label", [None])
        for values in product(*grid.values()):
            point = dict(zip(grid, values, strict=True))
            model = _build("model", point, MODELS)
            varied = [
                f"{key}={settings.brief(getattr(model, key, point[key]))}"
                for key in grid
                if len(grid[key]) > 1
            ]
            built.append(
                (
                    settings.brief(model) if label is None else ", ".join([str(label), *varied]),
                    model,
                )
            )
    return settings.numbered(built)


def build_methods(items: Any) -> dict[str, Any]:
    """The methods, by label. Each is a name, or a table with a name and settings."""
    built = []
    for item in _as_list(items):
        if isinstance(item, dict):
            method = _build("method", {k: v for k, v in item.items() if k != "label"}, _METHODS)
            built.append((str(item.get("label", name_of(method))), method))
        else:
            built.append((str(item), item))
    return settings.numbered(built)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _choices(value: Any) -> list[Any]:
    """A setting's values. Inside a part such as a dependence, a list makes a grid too."""
    choices = []
    for item in _as_list(value):
        if not isinstance(item, dict):
            choices.append(item)
            continue
        grid = [[x] if key in ("matrix", "shape") else _as_list(x) for key, x in item.items()]
        choices += [dict(zip(item, values, strict=True)) for values in product(*grid)]
    return choices


def _check_keys(kind: str, given: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in given:
        if key not in known:
            raise settings.unknown(kind, key, known)


def _build(kind: str, table: dict[str, Any], classes: Mapping[str, type]) -> Any:
    values = dict(table)
    name = values.pop("name", None)
    if not isinstance(name, str):
        raise ValueError(f"the {kind} {table} needs a name: {', '.join(classes)}")
    cls = settings.look_up(kind, name, classes)
    fields = dataclasses.fields(cls)
    _check_keys(f"setting of {name}", values, tuple(field.name for field in fields))
    if missing := [
        f.name for f in fields if f.default is dataclasses.MISSING and f.name not in values
    ]:
        raise ValueError(f"the {kind} {name} needs {' and '.join(missing)}")
    for key in values.keys() & _PARTS.keys():
        if isinstance(values[key], dict):
            values[key] = _build(key, values[key], _PARTS[key])
    return cls(**values)


def _text(content: bytes) -> str:
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    with suppress(UnicodeDecodeError):
        if "\0" not in (text := content.decode("utf-16" if marked else "utf-8-sig")):
            return text
    raise ValueError("its encoding is not known; save it as UTF-8")
