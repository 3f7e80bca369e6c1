"""Columns of a study's table: one for each setting of its models, or each value of a vector."""

import hashlib
import re
from collections.abc import Collection
from itertools import zip_longest
from typing import Any

import numpy as np

from .._inputs.settings import numbered
from ._design import Entry

Settings = dict[str, Any]


def settings_of(models: list[Entry], taken: Collection[str]) -> list[Settings]:
    """The same keys for every model; None where it has no such setting.

    A key that is `taken` by something else gets "model_" in front.
    """
    own = [_flat(model) for model in models]
    names = list(dict.fromkeys(name for settings in own for name in settings))
    for settings in own:
        if "rho" in names and settings.get("dependence", "") is None:
            settings.setdefault("rho", 0.0)
    return [{_free(name, taken): settings.get(name) for name in names} for settings in own]


def varying(models: list[Entry], settings: list[Settings], taken: Collection[str]) -> list[str]:
    """The columns that tell the models apart. The last is "model" if only their labels do."""

    def n_kinds(names: list[str]) -> int:
        return len({tuple(x[name] for name in names) for x in settings})

    names = [name for name in settings[0] if n_kinds([name]) > 1]
    # What a factory works out from its own arguments says nothing more.
    chosen = {_free(name, taken) for model in models for name in model.get("varied", ())}
    if n_kinds(given := [name for name in names if name in chosen]) == n_kinds(names):
        names = given
    return names if n_kinds(names) == len(models) else [*names, "model"]


def has_own_labels(models: list[Entry]) -> bool:
    """Whether the user chose any label. An automatic one is a call, and says nothing new."""
    return not all(re.fullmatch(r"\w+\(.*\)( #\d+)?", model["label"]) for model in models)


def spread(records: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """The records by column, with one for each value of a vector. A short one ends in None."""
    pairs = []
    for key in records[0]:
        column = [record[key] for record in records]
        if not any(isinstance(x, np.ndarray) for x in column):
            pairs.append((key, column))
            continue
        rows = zip_longest(*(np.ravel(x).tolist() for x in column))
        pairs += [(f"{key}[{i}]", list(values)) for i, values in enumerate(rows)]
    return numbered(pairs)


def _free(name: str, taken: Collection[str]) -> str:
    return f"model_{name}" if name in taken else name


def _flat(model: Entry) -> Settings:
    """A part such as AR1(0.5) gives its name as `dependence`, and its settings, as `rho`."""
    definition = model["definition"]
    flat = {name: _shown(x, whole=True) for name, x in model.get("varied", {}).items()}
    for name, value in definition["settings"].items():
        flat.setdefault(name, _shown(value, whole=False))
    for name, value in definition["settings"].items():
        for key, inner in value.get("settings", {}).items() if isinstance(value, dict) else ():
            clashes = key in definition["settings"]
            flat.setdefault(f"{name}_{key}" if clashes else key, _shown(inner, whole=True))
    return flat | {"model_type": _shown(definition, whole=False)}


def _shown(value: Any, whole: bool) -> Any:
    """A number as it is, and anything else as short text."""
    if isinstance(value, list):
        return f"({', '.join(str(_shown(item, whole)) for item in value)})"
    if not isinstance(value, dict):
        return value
    if "matrix" in value:
        return f"matrix {hashlib.sha256(value['matrix'].encode()).hexdigest()[:6]}"
    if value.get("custom") in ("inf", "-inf", "nan"):
        return value["custom"] if value["custom"] == "nan" else float(value["custom"])
    name = (value.get("type") or value["custom"]).rpartition(".")[2]
    inner = ", ".join(f"{key}={_shown(x, whole)}" for key, x in value.get("settings", {}).items())
    return f"{name}({inner})" if whole and inner else name
