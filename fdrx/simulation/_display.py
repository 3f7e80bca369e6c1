"""A study as a table for a terminal or a notebook."""

import html
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util import text
from ._columns import has_own_labels
from ._design import Design, extras_of

NOTE = "Monte Carlo standard errors are in brackets."


def as_text(title: str, rows: list[list[str]], left: int, notes: Sequence[str] = (NOTE,)) -> str:
    return "\n".join([text.printable(title), text.aligned(rows, left), "", *map(_wrapped, notes)])


def _wrapped(note: str) -> str:
    return textwrap.fill(text.printable(note), 100, subsequent_indent="  ")


def as_html(title: str, rows: list[list[str]], notes: Sequence[str] = (NOTE,)) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in rows[1:])
    table = (
        f"<table><caption>{html.escape(title)}</caption>"
        f"<thead><tr>{row('th', rows[0])}</tr></thead><tbody>{body}</tbody></table>"
    )
    # The classes stop MathJax from typesetting dollar signs in labels.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{row("p", notes)}</div>'


def table(
    records: list[dict[str, Any]],
    design: Design,
    settings: list[str],
    varying: tuple[str, ...],
    failures: str,
) -> tuple[str, list[list[str]]]:
    """A title with what the records share, and rows with what they do not."""
    models, sizes = design["models"], {record["replicates"] for record in records}
    labelled = len(models) > 1 and has_own_labels(models)
    keys = [*dict.fromkeys(["model"] * labelled + [*varying]), "method", "alpha"]
    keys += ["replicates"] * (len(sizes) > 1)
    keys += [failures] * any(record[failures] for record in records)
    rates = {"FDR": "fdr", "power": "power", f"P(FDP > {design['fdp']:g})": "fdx"}
    vectors = [x for x in extras_of(design) if any(np.ndim(record[x]) for record in records)]
    rates |= {name: name for name in extras_of(design) if name not in vectors}
    rows = [[*keys, *rates, "discoveries"]] + [
        [
            *(text.cell(record[key]) for key in keys),
            *(with_error(record[key], record[f"{key}_se"]) for key in rates.values()),
            f"{record['discoveries']:.1f}".replace("nan", "NaN"),
        ]
        for record in records
    ]
    facts = [f"{min(sizes):,} replicates"] * (len(sizes) == 1)
    if design["spans"] != [[0, design["replicates"]]]:
        facts.append("numbered " + ", ".join(f"{a} to {b - 1}" for a, b in design["spans"]))
    facts.append(f"seed {design['seed']}")
    if design["baseline"] is not None:
        facts.append(f"differences from {design['baseline']}")
    if vectors:
        facts.append(f"vectors in the records: {', '.join(vectors)}")
    subject = models[0]["label"] if len(models) == 1 else _shared(records, settings)
    return f"{subject}: {', '.join(facts)}", rows


def _shared(records: list[dict[str, Any]], settings: list[str]) -> str:
    same = {x: records[0][x] for x in settings if len({record[x] for record in records}) == 1}
    name = same.pop("model_type", "Models")
    shown = (f"{key}={text.cell(x)}" for key, x in same.items() if x is not None and x is not False)
    return f"{name}({', '.join(shown)})"


def with_error(value: float, error: float) -> str:
    if math.isnan(value):
        return "NaN"
    return f"{value:.4f} ({error:.4f})" if not 0 < error < 5e-5 else f"{value:.4f} ({error:.0e})"
