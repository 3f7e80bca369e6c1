"""One rate of a study on one pair of axes."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util import text
from ..simulation import Study
from ._axes import GUIDE, PLAIN, axes_or_new, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fdr(study: Study, *, ax: "Axes | None" = None) -> "Axes":
    """Each method's FDR in a study, with a band of two standard errors, against the level.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> study = fdrx.simulate(fdrx.models.Gaussian(50, 0.8), ["bh", "by"], [0.05, 0.1])
    >>> ax = fdrx.plot.fdr(study, ax=Figure().subplots())
    """
    return _rate(study, "fdr", "FDR", axes_or_new(ax))


def power(study: Study, *, ax: "Axes | None" = None) -> "Axes":
    """Each method's power in a study, with a band of two standard errors.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> study = fdrx.simulate(fdrx.models.Gaussian(50, 0.8), ["bh", "by"], [0.05, 0.1])
    >>> ax = fdrx.plot.power(study, ax=Figure().subplots())
    """
    return _rate(study, "power", "power", axes_or_new(ax))


def fdp_distribution(
    study: Study, *, alpha: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """How often the false discovery proportion exceeds each value, at the level nearest `alpha`.

    By default that is 0.05.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> study = fdrx.simulate(fdrx.models.Gaussian(50, 0.8), ["bh", "by"], [0.05, 0.1])
    >>> ax = fdrx.plot.fdp_distribution(study, ax=Figure().subplots())
    """
    records = _records(study)
    points, within = study.fdp_distribution()
    level = min((r["alpha"] for r in records), key=lambda x: abs(x - (alpha or 0.05)))
    chosen = [i for i, record in enumerate(records) if record["alpha"] == level]
    ax = axes_or_new(ax)
    for i in chosen:
        ax.plot(points, 1 - within[i], marker=".", markersize=3, **_style(records, records[i]))
    ax.axvline(level, label=f"α = {level:g}", **GUIDE)
    reach = points[np.argmax(within[chosen].min(axis=0) >= 0.999)]
    return finish(ax, "x", "P(FDP > x)", xlim=(0, min(1, max(reach, 2 * level))), ylim=(0, None))


def _rate(study: Study, rate: str, title: str, ax: "Axes") -> "Axes":
    """Against the level; or, if the study has just one, against the model."""
    records = _records(study)
    levels, models = sorted({r["alpha"] for r in records}), _distinct(records, "model")
    lines: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for record in sorted(records, key=lambda r: r["alpha"]):
        lines.setdefault((record["method"], record["model"] if len(levels) > 1 else ""), []).append(
            record
        )
    for i, line in enumerate(lines.values()):
        y, margin = np.array([[r[rate], 2 * r[f"{rate}_se"]] for r in line]).T
        if len(levels) > 1:
            x, style = [r["alpha"] for r in line], _style(records, line[0])
            ax.plot(x, y, marker="o", markersize=3, **style)
            ax.fill_between(
                x, y - margin, y + margin, color=style["color"], alpha=0.25, linewidth=0
            )
        else:
            places = np.arange(len(models)) + 0.5 * ((i + 0.5) / len(lines) - 0.5)
            ax.errorbar(
                places, y, margin, fmt="o", markersize=4, capsize=3, label=line[0]["method"]
            )
    if len(levels) > 1:
        if rate == "fdr":
            ax.plot(levels, levels, label="FDR = α", **GUIDE)
        return finish(ax, "level α", title, ylim=(0, None))
    if rate == "fdr":
        ax.axhline(levels[0], label=f"α = {levels[0]:g}", **GUIDE)
    ax.set_xticks(
        range(len(models)),
        [_wrapped(name) for name in models],
        fontsize="small",
        **PLAIN,
    )
    return finish(ax, "", title, xlim=(-0.5, len(models) - 0.5), ylim=(0, 1.3 * ax.get_ylim()[1]))


def _records(study: Study) -> list[dict[str, Any]]:
    """The records, with long labels of models cut down to the settings in which they differ."""
    records = study.records()
    parts = {
        x: re.findall(r"\w+=[^,()]+(?=[,)])|\w+(?=\()", x) for x in _distinct(records, "model")
    }
    common = set.intersection(*map(set, parts.values()))
    short = {x: ", ".join(p for p in parts[x] if p not in common) or "base" for x in parts}
    if len(set(short.values())) < len(short) or len(short) == 1 or not all(parts.values()):
        return records
    return [record | {"model": short[record["model"]]} for record in records]


def _distinct(records: list[dict[str, Any]], key: str) -> list[str]:
    return list(dict.fromkeys(record[key] for record in records))


def _style(records: list[dict[str, Any]], record: dict[str, Any]) -> dict[str, Any]:
    """A colour for each method, and a kind of line for each model."""
    models = _distinct(records, "model")
    return {
        "color": f"C{_distinct(records, 'method').index(record['method']) % 10}",
        "linestyle": ("-", ":", "-.", (0, (6, 2)))[models.index(record["model"]) % 4],
        "label": record["method"] + (f", {record['model']}" if len(models) > 1 else ""),
    }


def _wrapped(label: str) -> str:
    return text.printable(label).replace(", ", ",\n")
