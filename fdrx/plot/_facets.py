"""A whole study in one figure: rates against a setting, with a panel for each of the others."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs import settings
from .._util import text
from ..simulation import Study
from ._axes import GUIDE, PLAIN, axis_name, legend, line_style, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Record = dict[str, Any]

_AT_THE_LEVEL = ("fdr", "pfdr", "fdx", "pfdx", "fwer")
_MOST_PANELS = 200


def study(
    study: Study,
    x: str,
    y: str | Sequence[str] = ("fdr", "power"),
    *,
    row: str | None = None,
    col: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Rates against a setting: a line for each method, with a band of two standard errors.

    Parameters
    ----------
    x
        A setting of the models, such as "pi0", or "alpha".
    y
        Keys of the records, such as "fdr", "power_diff" or a metric. Error rates get a dashed
        line at the level.
    row, col
        Settings whose values get a row, or a column, of panels. Any other setting that varies
        gets panels too: nothing is averaged.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> study = fdrx.simulate(fdrx.models.Gaussian(50, 0.8), ["bh", "by"], [0.05, 0.1])
    >>> figure = fdrx.plot.study(study, "alpha", figure=Figure())
    """
    records, rates = study.records(), [y] if isinstance(y, str) else list(y)
    for name in (x, *rates, *filter(None, (row, col))):
        if name not in records[0]:
            raise settings.unknown("column", name, records[0])
        if any(np.ndim(record[name]) for record in records):
            raise ValueError(f"{name!r} is a vector; draw it from the study's records")
    if not rates or "method" in (x, row, col) or x in (row, col):
        raise ValueError("y needs a rate, and x must differ from row and col; none can be 'method'")
    down, across = _facets(study, records, x, row, col)
    panels = defaultdict(list)
    for record in records:
        panels[_values(record, down), _values(record, across)].append(record)
    rows, columns = (list(dict.fromkeys(part)) for part in zip(*panels, strict=True))
    if len(panels) * len(rates) > _MOST_PANELS:
        raise ValueError(f"{', '.join(down + across)} would need {len(panels) * len(rates)} panels")

    # Each rate has a block of rows; but with no columns to fill, the rates stand side by side.
    shape = (len(rates) * len(rows), len(columns)) if across else (len(rows), len(rates))
    figure = new_figure() if figure is None else figure
    grid = figure.subplots(*shape, squeeze=False, sharex=True)
    blocks = grid.reshape(len(rates), len(rows), -1) if across else grid.T[..., None]
    methods = list(dict.fromkeys(r["method"] for r in records))
    positions = _positions(records, x)
    handles: dict[str | None, Any] = {}
    for (rate, block), (i, j) in product(
        zip(rates, blocks, strict=True), np.ndindex(blocks.shape[1:])
    ):
        ax, inside = block[i, j], panels.get((rows[i], columns[j]), [])
        handles |= _lines(ax, inside, positions, x, rate, methods)
        if ax is not block[0, 0]:
            ax.sharey(block[0, 0])
        ax.tick_params(labelleft=j == 0, labelsize=8)
        if j == 0:
            ax.set_ylabel(axis_name(rate), fontsize=9, **PLAIN)
    for rate, block in zip(rates, blocks, strict=True):
        block[0, 0].autoscale(axis="y")
        if all(not record[rate] < 0 for record in records) and not rate.endswith("_diff"):
            block[0, 0].set_ylim(bottom=0)
    _label(grid, [_title(down, v) for v in rows], [_title(across, v) for v in columns])
    _x_axis(grid[-1], x, positions)

    width = min(max(2.0 * shape[1] + 0.9, 6.4), max(7.5, 1.5 * shape[1]))
    per_row = min(width / shape[1] * 0.8, max(9.0 / shape[0], 1.2))
    ordered = [handles[key] for key in (*methods, None) if key in handles]
    n_columns = max(1, int(width / (0.65 + 0.075 * max(len(h.get_label()) for h in ordered))))
    n_lines = math.ceil(len(ordered) / n_columns)
    figure.set_size_inches(width, per_row * shape[0] + 0.5 + 0.2 * n_lines)
    figure.set_layout_engine("constrained")
    options = {"loc": "outside upper center", "frameon": False, "fontsize": 9, "handlelength": 2.6}
    legend(figure, ordered, ncols=math.ceil(len(ordered) / n_lines), **options)
    return figure


def _facets(
    study: Study, records: list[Record], x: str, row: str | None, col: str | None
) -> tuple[list[str], list[str]]:
    """The settings of the rows and of the columns, enough to give every record its own point."""
    down, across = [row] if row else [], [col] if col else []

    def n_points(*more: str) -> int:
        return len({_values(record, ["method", x, *down, *across, *more]) for record in records})

    for name in (*study.varying, "alpha"):
        if n_points(name) > n_points():
            (down if across else across).append(name)
    return down, across


def _values(record: Record, names: list[str]) -> tuple[Any, ...]:
    return tuple(record[name] for name in names)


def _positions(records: list[Record], x: str) -> dict[Any, float]:
    """Where each value lies on the axis. Any that are not numbers are spaced evenly."""
    values = list(dict.fromkeys(record[x] for record in records))
    return {value: value if _are_numbers(values) else i for i, value in enumerate(values)}


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) and math.isfinite(value) for value in values)


def _lines(
    ax: "Axes", records: list[Record], at: dict[Any, float], x: str, rate: str, methods: list[str]
) -> dict[str | None, Any]:
    """Draw one panel, and return what the legend needs; the level is under None."""
    handles: dict[str | None, Any] = {}
    records = sorted(records, key=lambda record: at[record[x]])
    for i, method in enumerate(methods):
        own = [record for record in records if record["method"] == method]
        place, value, error = np.array(
            [[at[r[x]], r[rate], r.get(f"{rate}_se", 0)] for r in own], float
        ).reshape(-1, 3).T  # fmt: skip
        (handles[method],) = ax.plot(place, value, label=method, **line_style(i))
        low, high = value - 2 * error, value + 2 * error
        ax.fill_between(place, low, high, color=line_style(i)["color"], alpha=0.2, linewidth=0)
    guide: dict[str, Any] = GUIDE | {"color": "0.55", "zorder": 1, "label": "level α"}
    if rate in _AT_THE_LEVEL and x == "alpha":
        (handles[None],) = ax.plot(*[sorted(at)] * 2, **guide)
    elif rate in _AT_THE_LEVEL and records:
        handles[None] = ax.axhline(records[0]["alpha"], **guide)
    elif rate.endswith("_diff"):
        ax.axhline(0, color="0.8", linewidth=0.8, zorder=1)
    ax.spines[["top", "right"]].set_visible(False)
    ax.locator_params(nbins=4)
    return handles


def _label(grid: Any, rows: list[str], columns: list[str]) -> None:
    for ax, title in zip(grid[0], columns, strict=False):
        ax.set_title(title, fontsize=9, **PLAIN)
    for i, ax in enumerate(grid[:, -1]):
        ax.annotate(
            rows[i % len(rows)], (1, 0.5), (4, 0), xycoords="axes fraction",
            textcoords="offset points", rotation=-90, va="center", fontsize=9, **PLAIN,
        )  # fmt: skip


def _x_axis(bottom: Any, x: str, positions: dict[Any, float]) -> None:
    values = sorted(positions, key=positions.__getitem__)
    numeric = _are_numbers(values)
    for ax in bottom:
        ax.set_xlabel(axis_name(x), fontsize=9, **PLAIN)
        if not numeric:
            labels = [text.printable(text.cell(value)) for value in values]
            ax.set_xticks(range(len(values)), labels, rotation=30, ha="right", **PLAIN)
        elif (
            len(values) > 2
            and 0 < 50 * values[0] <= values[-1]
            and 5 * np.median(values) < values[-1]
        ):
            ax.set_xscale("log")


def _title(names: list[str], values: tuple[Any, ...]) -> str:
    pairs = zip(names, (text.printable(text.cell(value)) for value in values), strict=True)
    return "\n".join(
        value if name == "model" else f"{axis_name(name)} = {value}" for name, value in pairs
    )
