"""The file format of saved studies and checkpoints. docs/formats.md documents it."""

import base64
import hashlib
import json
import os
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.files import PathLike, atomic_write
from ._design import Design, cells_of, extras_of
from ._tally import FDP_BINS, KEPT, TOTALS, Tally, in_order, lists

FORMAT, VERSION = "fdrx-study", 2

# Totals are too large for JSON's numbers.
_texts: Any = np.frompyfunc(str, 1, 1)
_integers: Any = np.frompyfunc(int, 1, 1)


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
        "results": [_as_json(tally) for tally in contents.tallies],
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
    if document.get("version") not in (1, VERSION):
        raise ValueError(
            f"{name} has format version {document.get('version')!r}, but this fdrx reads up to "
            f"version {VERSION}; upgrade fdrx"
        )
    body = document.get("study")
    if document.get("sha256") != _digest(body):
        raise ValueError(f"{name} is damaged: its checksum does not match")
    try:
        return _contents(_upgraded(body) if document["version"] == 1 else body)
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{name} is damaged: {error!r}") from None


def _as_json(tally: Tally) -> dict[str, Any]:
    return {
        "replicates": tally.replicates.tolist(),
        "incomplete": tally.incomplete.tolist(),
        "totals": dict(zip(TOTALS, _texts(tally.totals.T).tolist(), strict=True)),
        "fdp_histogram": tally.histogram.tolist(),
        "extras": _texts(tally.extras).tolist(),
        "outcomes": [_packed(matrices) for matrices in tally.kept],
    }


def _packed(matrices: list[Any]) -> str:
    if not matrices:
        return ""
    return base64.b64encode(zlib.compress(in_order(matrices).astype("<f8").tobytes(), 1)).decode()


def _contents(body: Any) -> Contents:
    design = body["design"]
    cells, width = len(cells_of(design)), len(KEPT) + len(design["metrics"])

    def unpacked(text: str) -> list[Any]:
        data = text and zlib.decompress(base64.b64decode(text))
        return [np.frombuffer(data, "<f8").reshape(-1, width)] if data else []

    tallies = [
        Tally(
            np.array(result["replicates"], np.int64).reshape(cells),
            np.array(result["incomplete"], np.int64).reshape(cells),
            _integers([result["totals"][name] for name in TOTALS]).reshape(len(TOTALS), cells).T,
            np.array(result["fdp_histogram"], np.int64).reshape(cells, FDP_BINS),
            _integers(result["extras"]).reshape(cells, len(extras_of(design)), 3),
            lists([unpacked(text) for text in result["outcomes"]]).reshape(cells),
        )
        for _, result in zip(design["models"], body["results"], strict=True)
    ]
    return Contents(design, tallies, body["fingerprints"], body["probes"])


def _upgraded(body: Any) -> Any:
    """A study of format 1, in format 2."""
    design = body["design"]
    design |= {"spans": [[0, design["replicates"]]], "baseline": None, "metrics": [], "keep": False}
    cells = len(cells_of(design))
    for result in body["results"]:
        same = {"replicates": result["replicates"], "incomplete": 0, "extras": [], "outcomes": ""}
        result |= {key: [value] * cells for key, value in same.items()}
    return body | {"probes": None}


def _digest(body: Any) -> str:
    return hashlib.sha256(
        json.dumps(body, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()
