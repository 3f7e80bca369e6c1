"""The results of `fdrx.audit` and `fdrx.sample_size`."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._questions.report import Audit
from .._questions.size import SampleSize
from .._util import text
from ._axes import GUIDE, PLAIN, axes_or_new, finish, legend, line_style, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE, _RED = (line_style(i)["color"] for i in (0, 1))
_VERDICTS: dict[str, dict[str, Any]] = {
    "no excess found": {"marker": "o", "color": _BLUE},
    "exceeded, outside": {"marker": "s", "color": _RED, "markerfacecolor": "none"},
    "exceeded, as stated": {"marker": "D", "color": _RED},
    "exceeded": {"marker": "s", "color": _RED},
    "BROKEN": {"marker": "X", "color": "black"},
}
_AXES = {"m": "tests", "pi0": "π0", "effect": "effect", "strength": "strength of dependence"}


def audit(reports: Audit | Sequence[Audit], *, figure: "Figure | None" = None) -> "Figure":
    """The error rate and the power in each scenario: of one audit, or as a grid of several.

    One audit with a search also shows the error rate around its worst cases, as each number varies.

    Parameters
    ----------
    reports
        The result of `fdrx.audit`, or a list of them.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> report = fdrx.audit("by", scenarios=["few_tests", "discrete"])
    >>> figure = fdrx.plot.audit(report, figure=Figure())
    """
    reports = [reports] if isinstance(reports, Audit) else list(reports)
    if not reports:
        raise ValueError("give one audit, or several")
    figure = new_figure() if figure is None else figure
    (_one if len(reports) == 1 else _grid)(figure, *reports)
    return figure


def _one(figure: "Figure", report: Audit) -> None:
    records, searched = report.records(), json.loads(report.to_json())["search"]
    curves = {name: x["around"] for name, x in searched.items() if x["around"]}
    heights = [0.26 * len(records), *[1.3] * len(curves)]
    figure.set_size_inches(9, 1.6 + sum(heights) + 0.7 * len(curves))
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    top, *strips = (grid[i] for i in range(len(heights)))
    errors, powers = top.subgridspec(1, 2).subplots(sharey=True, squeeze=False)[0]
    for strip, (region, around) in zip(strips, curves.items(), strict=True):
        _around(strip.subgridspec(1, len(around)).subplots(sharey=True), around, region, report)
    handles = []
    for verdict, style in _VERDICTS.items():
        if rows := [(i, x) for i, x in enumerate(records) if x["verdict"] == verdict]:
            y, x, se = np.transpose([(i, row["error"], row["error_se"]) for i, row in rows])
            handles.append(errors.errorbar(x, y, xerr=2 * se, ls="", label=verdict, **style))
    handles.append(errors.axvline(report.alpha, label=f"α = {report.alpha:g}", **GUIDE))
    for key, label, marker, colour in (
        ("power", "power", "d", _BLUE),
        ("bh_power", "BH", "|", "k"),
    ):
        values = [x[key] for x in records]
        handles += powers.plot(values, range(len(records)), marker, color=colour, label=label)
    errors.set_yticks(range(len(records)), _labels(x["scenario"] for x in records), **PLAIN)
    errors.set(xlabel=f"{report.guarantee.error_rate}, ± 2 standard errors", xlim=(0, None))
    errors.invert_yaxis()
    powers.set(xlabel="power", xlim=(-0.02, 1.02))
    for ax in (errors, powers):
        ax.grid(axis="y", color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
    figure.suptitle(text.printable(report.method), **PLAIN)
    legend(figure, handles, loc="outside lower center", ncols=len(handles), frameon=False)


def _around(axes: Any, around: dict[str, Any], region: str, report: Audit) -> None:
    for ax, (name, points) in zip(np.ravel(axes), around.items(), strict=True):
        x, y, se = np.array(points, float).T
        ax.errorbar(x, y, 2 * se, marker="o", ms=3, color=_BLUE)
        ax.axhline(report.alpha, **GUIDE)
        ax.set(xlabel=_AXES[name], xscale="log" if name == "m" else "linear")
        if name == "m":
            ax.set_xticks(x[::3], [f"{m:.0f}" for m in x[::3]])
            ax.minorticks_off()
        ax.spines[["top", "right"]].set_visible(False)
    label = f"{report.guarantee.error_rate} around\nworst_{region}"
    np.ravel(axes)[0].set(ylabel=label, ylim=(0, None))


def _grid(figure: "Figure", *reports: Audit) -> None:
    records = [{row["scenario"]: row for row in report.records()} for report in reports]
    names = dict.fromkeys(name for rows in records for name in rows)
    tried = [name for name in names if not name.startswith("simplest_")] or list(names)
    scenarios = _labels(tried)
    figure.set_size_inches(3 + 0.64 * len(scenarios), 3 + 0.24 * len(reports))
    errors, powers = figure.subplots(1, 2, sharey=True)

    def cells(key: str, untried: Any = np.nan) -> Any:
        return np.array(
            [[rows[x][key] if x in rows else untried for x in tried] for rows in records]
        )

    ratios = cells("error") / [[report.alpha] for report in reports]
    panels = [
        (errors, ratios, "RdBu_r", (0, 2), "its own error rate, over the level"),
        (powers, cells("power_diff"), "PuOr", (-0.4, 0.4), "its power, less that of BH"),
    ]
    for ax, values, colours, (low, high), title in panels:
        image = ax.imshow(values, cmap=colours, vmin=low, vmax=high, aspect="auto")
        figure.colorbar(image, ax=ax, location="top", label=title, extend="both", aspect=35)
        ax.set_xticks(range(len(scenarios)), scenarios, rotation=55, ha="right", **PLAIN)
        ax.set_facecolor("0.8")
    methods = _labels(f"{x.method} ({x.guarantee.error_rate})" for x in reports)
    errors.set_yticks(range(len(reports)), methods, **PLAIN)
    marks = [
        (errors, cells("verdict", "") == x, x, _VERDICTS[x]["marker"]) for x in list(_VERDICTS)[1:]
    ]
    handles = []
    for ax, chosen, label, marker in [
        *marks,
        (powers, cells("weaker", False), "weaker than BH", "v"),
    ]:
        if chosen.any():
            fill = "black" if label in ("exceeded", "BROKEN") else "white"
            y, x = np.nonzero(chosen)
            handles += ax.plot(x, y, marker, mec="black", mfc=fill, ms=5, label=label)
    legend(figure, handles, loc="outside lower center", ncols=4, frameon=False)


def _labels(names: Any) -> list[str]:
    return [text.printable(name) for name in names]


def sample_size(result: SampleSize, *, ax: "Axes | None" = None) -> "Axes":
    """The power against n, and the share of experiments that reach the target.

    Parameters
    ----------
    result
        That of `fdrx.sample_size`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> found = fdrx.sample_size(lambda n: fdrx.models.TTest(100, 0.5, 2.0, n))
    >>> ax = fdrx.plot.sample_size(found, ax=Figure().subplots())
    """
    ax, records = axes_or_new(ax), result.study.records()
    lines = {"power": "mean power", "assurance": f"experiments that reach {result.target:g}"}
    for i, (key, label) in enumerate(lines.items()):
        n, y, se = np.transpose([(x["n"], x[key], x[f"{key}_se"]) for x in records])
        ax.plot(n, y, label=label, **line_style(i))
        ax.fill_between(n, y - 2 * se, y + 2 * se, color=line_style(i)["color"], alpha=0.2, lw=0)
    ax.axhline(result.target, **GUIDE)
    ax.axvline(result.n, label=f"n = {result.n:,}", **GUIDE)
    return finish(ax, "n", "power", xlim=(0, None), ylim=(0, 1.02))
