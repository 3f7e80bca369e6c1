"""A study as a table for a terminal or a notebook."""

import html
import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from .._core import text
from ._storage import Design

_NOTE = "Monte Carlo standard errors are in brackets."


def as_text(records: list[dict[str, Any]], design: Design) -> str:
    tables = (
        f"{text.printable(title)}\n{text.aligned(rows)}" for title, rows in _tables(records, design)
    )
    return "\n\n".join([*tables, _NOTE])


def as_html(records: list[dict[str, Any]], design: Design) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    tables = (
        f"<table><caption>{html.escape(title)}</caption><thead>{row('th', header)}</thead>"
        f"<tbody>{''.join(row('td', cells) for cells in body)}</tbody></table>"
        for title, (header, *body) in _tables(records, design)
    )
    # The classes stop MathJax from typesetting dollar signs in labels.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(tables)}<p>{_NOTE}</p></div>'


def _tables(records: list[dict[str, Any]], design: Design) -> Iterator[tuple[str, list[list[str]]]]:
    columns = {"FDR": "fdr", "power": "power", f"P(FDP > {design['fdp']:g})": "fdx"}
    for model, group in groupby(records, lambda record: record["model"]):
        rows = [["method", "alpha", *columns, "discoveries"]]
        for record in group:
            rates = (_with_error(record[key], record[f"{key}_se"]) for key in columns.values())
            rows.append(
                [record["method"], f"{record['alpha']:g}", *rates, f"{record['discoveries']:.1f}"]
            )
        yield f"{model}: {record['replicates']:,} replicates, seed {design['seed']}", rows


def _with_error(value: float, error: float) -> str:
    return "NaN" if math.isnan(value) else f"{value:.4f} ({error:.4f})"
