"""The file format of saved studies and checkpoints. docs/simulation.md documents it."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np

from .._core.files import PathLike, atomic_write
from ._tally import FDP_BINS, TOTALS, Tally

FORMAT, VERSION = "fdrx-study", 1


class Entry(TypedDict):
    """A model or a method."""

    label: str
    definition: Any


class Design(TypedDict):
    """Everything that decides a study's result."""

    models: list[Entry]
    methods: list[Entry]
    alpha: list[float]
    fdp: float
    replicates: int
    target_se: float | None
    seed: int
    backend: str
    dtype: str


class Contents(NamedTuple):
    design: Design
    tallies: list[Tally]
    #: In a checkpoint, `Work.fingerprint` of each model.
    fingerprints: list[list[float]] | None = None
    #: In a checkpoint, the first `Work.probe`s of each model; none where no code is the user's.
    probes: list[list[list[float]]] | None = None


def write(path: PathLike, contents: Contents) -> None:
    body = {
        "design": contents.design,
        "results": [
            {
                "replicates": tally.replicates,
                "totals": {
                    name: [str(x) for x in column]
                    for name, column in zip(TOTALS, tally.totals.T, strict=True)
                },
                "fdp_histogram": tally.histogram.tolist(),
                "incomplete": tally.incomplete,
            }
            for tally in contents.tallies
        ],
        "fingerprints": contents.fingerprints,
        "probes": contents.probes,
    }
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(body), "study": body}
    with atomic_write(path) as file:
        file.write(json.dumps(document, allow_nan=False).encode() + b"\n")


def read(path: PathLike) -> Contents:
    name = os.fspath(path)
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise ValueError(f"{name} is damaged, or is not an fdrx study: it is not JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is damaged, or is not an fdrx study")
    if document.get("version") != VERSION:
        raise ValueError(
            f"{name} has format version {document.get('version')!r}, but this fdrx reads version "
            f"{VERSION}; upgrade fdrx"
        )
    body = document.get("study")
    if document.get("sha256") != _digest(body):
        raise ValueError(f"{name} is damaged: its checksum does not match")
    try:
        return _contents(body)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{name} is damaged: {error!r}") from None


def _contents(body: Any) -> Contents:
    design = body["design"]
    cells = len(design["methods"]) * len(design["alpha"])
    tallies = [
        Tally(
            int(result["replicates"]),
            np.array([[int(x) for x in result["totals"][name]] for name in TOTALS], object)
            .reshape(len(TOTALS), cells)
            .T,
            np.array(result["fdp_histogram"], np.int64).reshape(cells, FDP_BINS),
            int(result.get("incomplete", 0)),
        )
        for _, result in zip(design["models"], body["results"], strict=True)
    ]
    return Contents(design, tallies, body["fingerprints"], body.get("probes"))


def _digest(body: Any) -> str:
    return hashlib.sha256(
        json.dumps(body, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()
