"""The file format of saved studies and checkpoints. docs/formats.md documents it."""

import base64
import hashlib
import json
import os
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._util.files import PathLike, atomic_write
from . import _released
from ._design import Design, cells_of, extras_of
from ._probes import Probe
from ._tally import FDP_BINS, KEPT, TOTALS, Tally, in_order, lists

FORMAT, VERSION = "fdrx-study", 3

# Totals are too large for JSON's numbers.
_texts: Any = np.frompyfunc(str, 1, 1)
_integers: Any = np.frompyfunc(int, 1, 1)


class Contents(NamedTuple):
    design: Design
    tallies: list[Tally]
    #: For each model; none where no code is the user's, or where they are not known.
    probes: list[list[Probe]]
    old_checks: _released.OldChecks | None = None


def write(path: PathLike, contents: Contents) -> None:
    body = {
        "design": contents.design,
        "results": [_as_json(tally) for tally in contents.tallies],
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
    if (version := document.get("version")) not in (1, 2, VERSION):
        raise ValueError(
            f"{name} has format version {version!r}, but this fdrx reads up to "
            f"version {VERSION}; upgrade fdrx"
        )
    body = document.get("study")
    if document.get("sha256") != _digest(body):
        raise ValueError(f"{name} is damaged: its checksum does not match")
    try:
        return _contents(
            *((body, None) if version == VERSION else _released.upgraded(body, version))
        )
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{name} is damaged: {error!r}") from None


def _as_json(tally: Tally) -> dict[str, Any]:
    return {
        "replicates": tally.replicates.tolist(),
        "incomplete": tally.incomplete.tolist(),
        "failures": tally.failures.tolist(),
        "totals": dict(zip(TOTALS, _texts(tally.totals.T).tolist(), strict=True)),
        "fdp_histogram": tally.histogram.tolist(),
        "extras": _texts(tally.extras).tolist(),
        "outcomes": [_packed(matrices) for matrices in tally.kept],
    }


def _packed(matrices: list[Any]) -> str:
    if not matrices:
        return ""
    return base64.b64encode(zlib.compress(in_order(matrices).astype("<f8").tobytes(), 1)).decode()


def _contents(body: Any, old_checks: _released.OldChecks | None) -> Contents:
    design = body["design"]
    cells, width = len(cells_of(design)), len(KEPT) + len(design["metrics"])

    def unpacked(text: str) -> list[Any]:
        data = text and zlib.decompress(base64.b64decode(text))
        return [np.frombuffer(data, "<f8").reshape(-1, width)] if data else []

    tallies = [
        Tally(
            np.array(result["replicates"], np.int64).reshape(cells),
            np.array(result["incomplete"], np.int64).reshape(cells),
            np.array(result["failures"], np.int64).reshape(cells),
            _integers([result["totals"][name] for name in TOTALS]).reshape(len(TOTALS), cells).T,
            np.array(result["fdp_histogram"], np.int64).reshape(cells, FDP_BINS),
            _integers(result["extras"]).reshape(cells, len(extras_of(design)), 3),
            lists([unpacked(text) for text in result["outcomes"]]).reshape(cells),
        )
        for _, result in zip(design["models"], body["results"], strict=True)
    ]
    return Contents(design, tallies, body["probes"], old_checks)


def _digest(body: Any) -> str:
    return hashlib.sha256(
        json.dumps(body, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()
