"""The file format of saved studies and checkpoints. docs/formats.md documents it."""

import base64
import hashlib
import json
import os
import zlib
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import HostArray

from .._util.files import PathLike, atomic_write
from . import _digests, _released
from ._describe import with_defaults
from ._design import Design, cells_of
from ._released import OldChecks
from ._tally import FDP_BINS, KEPT, UNIT, Tally, in_order, lists

FORMAT, VERSION = "fdrx-study", 4
_MOMENTS = ("count", "sum", "squares")

# Sums are too long for JSON's numbers.
_texts: Any = np.frompyfunc(lambda x: str(Fraction(x, UNIT) if x % UNIT else x // UNIT), 1, 1)
_integers: Any = np.frompyfunc(lambda text: _integer(*text.split("/")), 1, 1)


class Contents(NamedTuple):
    design: Design
    tallies: list[Tally]
    #: For each model; None if its code does not give the same results twice.
    digests: Sequence[HostArray | None]
    old_checks: OldChecks = OldChecks()


def write(path: PathLike, contents: Contents) -> None:
    body: dict[str, Any] = {
        "design": contents.design,
        "results": list(map(_as_json, contents.tallies, contents.digests)),
    }
    if any(contents.old_checks.format_3):
        body["probes"] = contents.old_checks.format_3
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(body), "study": body}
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
    if (version := document.get("version", 0)) not in range(1, VERSION + 1):
        raise ValueError(
            f"{name} has format version {version!r}, but this fdrx reads up to "
            f"version {VERSION}; upgrade fdrx"
        )
    body = document.get("study")
    if document.get("sha256") != _checksum(body):
        raise ValueError(f"{name} is damaged: its checksum does not match")
    try:
        if version == VERSION:
            return _contents(*_parsed(body))
        return _contents(*_released.upgraded(body, version))
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        zlib.error,
    ) as error:
        raise ValueError(f"{name} is damaged: {error!r}") from None


def _as_json(tally: Tally, digests: HostArray | None) -> dict[str, Any]:
    def by_name(sums: dict[str, HostArray]) -> dict[str, Any]:
        return {
            name: dict(zip(_MOMENTS, _texts(np.moveaxis(x, -1, 0)).tolist(), strict=True))
            for name, x in sorted(sums.items())
        }

    if digests is not None:
        digests = digests[: 1 + np.flatnonzero(_digests.is_known(digests).any(1)).max(initial=-1)]
    return {
        "replicates": tally.replicates.tolist(),
        "incomplete": tally.incomplete.tolist(),
        "failures": tally.failures.tolist(),
        "rates": by_name(tally.rates),
        "metrics": by_name(tally.metrics),
        "fdp_histogram": tally.histogram.tolist(),
        "outcomes": [_packed(in_order(matrices)) for matrices in tally.kept],
        "digests": None if digests is None else _packed(digests),
    }


def _packed(x: HostArray) -> str:
    return base64.b64encode(zlib.compress(x.astype("<f8").tobytes(), 1)).decode() if x.size else ""


def _unpacked(text: str, *shape: int) -> HostArray:
    data = zlib.decompress(base64.b64decode(text)) if text else b""
    return np.frombuffer(data, "<f8").reshape(-1, *shape)


def _integer(numerator: str, denominator: str = "1") -> int:
    return int(numerator) * UNIT // int(denominator)


def _parsed(body: Any) -> tuple[Any, OldChecks]:
    """With the sums as arrays."""
    for result in body["results"]:
        for kind in ("rates", "metrics"):
            result[kind] = {
                name: np.stack([_integers(np.array(sums[x], object)) for x in _MOMENTS], axis=-1)
                for name, sums in result[kind].items()
            }
    return body, OldChecks(format_3=body.get("probes", ()))


def _contents(body: Any, old_checks: OldChecks) -> Contents:
    design, tallies, digests = body["design"], [], []
    cells, shape = len(cells_of(design)), _digests.blank(design).shape[1:]
    for entry in (*design["models"], *design["methods"], *design["metrics"]):
        entry["definition"] = with_defaults(entry["definition"])
    for _, result in zip(design["models"], body["results"], strict=True):
        rates, metrics = (
            {name: x.reshape(cells, -1, 3) for name, x in result[kind].items()}
            for kind in ("rates", "metrics")
        )
        width = len(KEPT) + sum(x.shape[1] for x in metrics.values())
        names = "replicates", "incomplete", "failures"
        counts = np.array([result[name] for name in names], np.int64).reshape(3, cells)
        histogram = np.array(result["fdp_histogram"], np.int64).reshape(cells, FDP_BINS)
        kept = lists([[_unpacked(text, width)] if text else [] for text in result["outcomes"]])
        tallies.append(
            Tally(counts[0], counts[1], counts[2], histogram, kept.reshape(cells), rates, metrics)
        )
        digests.append(None if result["digests"] is None else _unpacked(result["digests"], *shape))
    return Contents(design, tallies, digests, old_checks)


def _checksum(body: Any) -> str:
    return hashlib.sha256(
        json.dumps(body, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()
