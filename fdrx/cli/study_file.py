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
from ..methods._names import ALIASES, PROCEDURES
from ..pi0._names import ESTIMATORS
from ..simulation._setup import as_study_method, method_label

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
        models.Informative, models.CorrelatedTTest, models.Conformal, models.GuoRao,
        models.ModeratedTTest,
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
    content = Path(path).read_bytes()
    try:
        study = tomllib.loads(_text(content))
    except ValueError as error:
        hint = ". A backslash starts an escape, so write paths with /" if b"\\" in content else ""
        raise ValueError(f"{path} is not valid TOML: {error}{hint}") from None
    if study.pop("version", VERSION) != VERSION:
        raise ValueError(f"{path} is not a study file of version {VERSION}; upgrade fdrx")
    _check_keys(f"key in {path}", study, (*KEYS, "model"))
    study["model"] = _as_list(study.get("model", []))
    if not study["model"] or not all(isinstance(table, dict) for table in study["model"]):
        raise ValueError(f"{path} needs at least one [[model]] table")
    if stray := [key for table in study["model"] for key in table if key in (*KEYS, "version")]:
        raise ValueError(
            f"{stray[0]} in {path} lies below [[model]], so TOML makes it a setting of that "
            "model; move it above the first [[model]]"
        )
    if "checkpoint" in study:
        if not isinstance(study["checkpoint"], str) or not study["checkpoint"]:
            raise ValueError(f'checkpoint in {path} must name a file: checkpoint = "progress.json"')
        study["checkpoint"] = str(Path(path).parent / study["checkpoint"])
    return study


def build_models(tables: list[dict[str, Any]]) -> dict[str, Any]:
    """The models, by label. A list of values for any setting makes a grid."""
    built = []
    for table in tables:
        given = ({"name": "gaussian"} | table).items()
        grid = {key: _choices(key, value) for key, value in given if key != "label"}
        label = _label(table)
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
            method = _method({key: value for key, value in item.items() if key != "label"})
            label = _label(item)
            built.append((method_label(method) if label is None else label, method))
        else:
            built.append((str(item), item))
    return settings.numbered(built)


def _method(table: dict[str, Any]) -> Any:
    """A table may also hold any name that could stand alone, such as "oracle" or R's "fdr"."""
    name = str(table.get("name")).strip().lower().replace("-", "_")
    if name == "oracle":
        _check_keys("setting of oracle", table, ("name",))
        return as_study_method(name)
    return _build("method", table | {"name": ALIASES[name]} if name in ALIASES else table, _METHODS)


def _label(table: dict[str, Any]) -> str | None:
    labels = _as_list(table.get("label"))
    if len(labels) != 1 or isinstance(labels[0], dict | list):
        raise ValueError(
            f"label must be one text, not {table['label']!r}. A grid adds its settings to it; for "
            "a label each, write a table each"
        )
    return None if labels[0] is None else str(labels[0])


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _choices(name: str, value: Any) -> list[Any]:
    """A setting's values. Inside a part such as a dependence, a list makes a grid too."""
    choices = []
    for item in _some(name, value):
        if not isinstance(item, dict):
            choices.append(item)
            continue
        grid = [[x] if key in ("matrix", "shape") else _some(key, x) for key, x in item.items()]
        choices += [dict(zip(item, values, strict=True)) for values in product(*grid)]
    return choices


def _some(name: str, value: Any) -> list[Any]:
    if value == []:
        raise ValueError(f"{name} = [] would leave its model out; give it a value, or remove it")
    return _as_list(value)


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
    if values.get("dependence") == "none":  # TOML has no null.
        values["dependence"] = None
    return cls(**values)


def _text(content: bytes) -> str:
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    with suppress(UnicodeDecodeError):
        if "\0" not in (text := content.decode("utf-16" if marked else "utf-8-sig")):
            return text
    raise ValueError("its encoding is not known; save it as UTF-8")
