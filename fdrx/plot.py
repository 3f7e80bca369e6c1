"""Pictures of p-values and of studies. Needs Matplotlib: install fdrx with the extra "plot".

Each function draws on `ax`, or on a new figure, and returns the axes. Those that take p-values
take one family, and leave out missing values.
"""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fdrx_backends import Array, primitives_of

from ._api.nulls import estimate_pi0
from ._api.nulls import pi0_curve as _pi0_curve
from ._api.testing import reject
from ._core import settings, text
from ._core.containers import container_of
from ._core.rows import Rows
from ._core.types import Numbers
from .methods import PFDEP, Augmentation, Holm
from .methods._names import Method, as_procedure, name_of
from .methods._positive import first_stable
from .methods._steps import Stepwise
from .pi0 import Estimator
from .pi0._names import Pi0, split_pi0
from .simulation import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "critical_values",
    "discoveries",
    "fdp_distribution",
    "fdr",
    "histogram",
    "pi0_curve",
    "power",
]

_MOST_POINTS = 2000
_GUIDE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1}


def histogram(
    p: Numbers, pi0: Pi0 = "smoother", *, bins: int = 20, ax: "Axes | None" = None
) -> "Axes":
    """The density of the p-values, with the level π0 that the nulls account for."""
    values, (estimator, known) = _one_family(p), split_pi0(pi0)
    level = (
        estimate_pi0(values, estimator).pi0
        if known is None
        else settings.number("pi0", known, 0, 1, "(]")
    )
    ax = _axes(ax)
    ax.hist(values, bins=bins, range=(0, 1), density=True, edgecolor="white", linewidth=0.5)
    ax.axhline(level, color="C1", label=f"π₀ = {level:.3f}")
    return _finish(ax, "p-value", "density", xlim=(0, 1))


def pi0_curve(
    p: Numbers, method: str | Estimator = "bootstrap", *, ax: "Axes | None" = None
) -> "Axes":
    """The curve π̂0(λ), with the estimate that `method` makes and the λ that it chooses."""
    values = _one_family(p)
    curve, estimate = _pi0_curve(values), estimate_pi0(values, method)
    ax = _axes(ax)
    ax.plot(curve.lam, curve.pi0, marker="o", markersize=4, label="estimate at each λ")
    ax.axhline(estimate.pi0, color="C1", label=f"π₀ = {estimate.pi0:.3f}")
    if not np.isnan(estimate.lam):
        ax.axvline(estimate.lam, label=f"λ = {estimate.lam:.3g}", **_GUIDE)
    return _finish(ax, "λ", "estimate of π₀")


def critical_values(
    p: Numbers,
    alpha: float = 0.05,
    method: Method = "bh",
    *,
    n_tests: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The smallest p-values in order, against the critical values of a method.

    Augmentation has none of its own, so it is shown with those of Holm, which it builds on. A
    function has none either, so only what it rejects is shown.
    """
    values, procedure = _one_family(p), as_procedure(method)
    order = np.argsort(values, kind="stable")
    values, rejected = (
        values[order],
        reject(values, alpha, procedure, n_tests=n_tests).rejected[order],
    )
    shown = min(values.size, max(2 * (np.flatnonzero(rejected).max(initial=0) + 1), 30))
    index = np.unique(np.linspace(0, shown - 1, _MOST_POINTS).astype(int))
    ax = _axes(ax)
    for chosen, colour, label in (
        (index[rejected[index]], "C3", f"rejected ({rejected.sum():,})"),
        (index[~rejected[index]], "C0", "not rejected"),
    ):
        ax.plot(chosen + 1, values[chosen], ".", color=colour, markersize=5, label=label)
    if isinstance(procedure, Stepwise):
        steps = Holm() if isinstance(procedure, Augmentation) else procedure
        critical = _critical_values(steps, values, alpha, n_tests, shown)
        ax.plot(index + 1, critical[index], label=f"critical value at α = {alpha:g}", **_GUIDE)
    return _finish(ax, "rank", "p-value")


def discoveries(
    p: Numbers,
    methods: Method | Iterable[Method] = "bh",
    *,
    levels: Sequence[float] | None = None,
    n_tests: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The number of discoveries at each level, by default up to 0.2, for one method or a list."""
    values = _one_family(p)
    alphas = np.linspace(0.002, 0.2, 100) if levels is None else np.sort(levels)
    ax = _axes(ax)
    for method in (
        methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    ):
        procedure = as_procedure(method)
        counts = [reject(values, alpha, procedure, n_tests=n_tests).n_rejected for alpha in alphas]
        ax.plot(alphas, counts, label=name_of(procedure))
    return _finish(ax, "level α", "discoveries", ylim=(0, None))


def fdr(study: Study, *, ax: "Axes | None" = None) -> "Axes":
    """Each method's FDR in a study, with a band of two standard errors, against the level."""
    return _rate(study, "fdr", "FDR", _axes(ax))


def power(study: Study, *, ax: "Axes | None" = None) -> "Axes":
    """Each method's power in a study, with a band of two standard errors."""
    return _rate(study, "power", "power", _axes(ax))


def fdp_distribution(
    study: Study, *, alpha: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """How often the false discovery proportion exceeds each value, at the level nearest `alpha`.

    By default that is 0.05.
    """
    records, (points, within) = _records(study), study.fdp_distribution()
    level = min((r["alpha"] for r in records), key=lambda x: abs(x - (alpha or 0.05)))
    chosen = [i for i, record in enumerate(records) if record["alpha"] == level]
    ax = _axes(ax)
    for i in chosen:
        ax.plot(points, 1 - within[i], marker=".", markersize=3, **_style(records, records[i]))
    ax.axvline(level, label=f"α = {level:g}", **_GUIDE)
    reach = points[np.argmax(within[chosen].min(axis=0) >= 0.999)]
    return _finish(ax, "x", "P(FDP > x)", xlim=(0, min(1, max(reach, 2 * level))), ylim=(0, None))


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
            ax.plot(levels, levels, label="FDR = α", **_GUIDE)
        return _finish(ax, "level α", title, ylim=(0, None))
    if rate == "fdr":
        ax.axhline(levels[0], label=f"α = {levels[0]:g}", **_GUIDE)
    ax.set_xticks(
        range(len(models)),
        [_wrapped(name) for name in models],
        parse_math=False,
        usetex=False,
        fontsize="small",
    )
    return _finish(ax, "", title, xlim=(-0.5, len(models) - 0.5), ylim=(0, 1.3 * ax.get_ylim()[1]))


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


def _one_family(p: Any) -> Array:
    data = container_of(p).p_values()
    values = primitives_of(data).to_numpy(data)
    if values.ndim != 1:
        raise ValueError(f"a plot shows one family, but p has shape {values.shape}")
    reject(values)  # Raises for a value that is no p-value.
    if np.isnan(values).all():
        raise ValueError("there are no p-values to plot")
    return values[~np.isnan(values)].astype(np.float64)


def _critical_values(
    procedure: Stepwise, ordered: Array, alpha: float, n_tests: int | None, n: int
) -> Array:
    """The largest p-value that would pass at each of the first `n` ranks, by bisection."""
    total = None if n_tests is None else np.array([n_tests])
    family = Rows(primitives_of(ordered), ordered, np.array([ordered.size]), n_tests=total)
    low, high, level, trial = np.full(n, -60.0), np.zeros(n), np.array([alpha]), ordered.copy()
    with np.errstate(all="ignore"):
        for _ in range(20):
            middle = (low + high) / 2
            trial[:n] = np.exp(middle)
            passes = family.at_most(procedure.levels_at(trial, family, level), level)[:n]
            low, high = np.where(passes, middle, low), np.where(passes, high, middle)
    if isinstance(procedure, PFDEP):  # Ranks before k_n are judged by p(k_n), not by their own.
        low[: first_stable(family, procedure.k_n)[0] - 1] = -60
    return np.where(low > -60, np.exp(low), np.nan)


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib; install fdrx with the extra 'plot'") from error
    return pyplot.subplots(layout="constrained")[1]


def _finish(ax: "Axes", xlabel: str, ylabel: str, **limits: Any) -> "Axes":
    """Label the axes. Users' labels stay text: no mathematics, and no hiding behind a "_"."""
    ax.set(xlabel=xlabel, ylabel=ylabel, **limits)
    if xlabel:
        ax.locator_params(axis="x", nbins=5)
    ax.spines[["top", "right"]].set_visible(False)
    automatic = ("_child", "_container", "_nolegend_")
    drawn: list[Any] = [*ax.containers, *ax.lines]
    handles = [x for x in drawn if not str(x.get_label() or "_child").startswith(automatic)]
    # Among error bars, a legend's own markers would pass for data unless it has a frame.
    legend = ax.legend(handles, ["?"] * len(handles), frameon=bool(ax.containers), fontsize="small")
    for entry, handle in zip(legend.get_texts(), handles, strict=True):
        entry.set(text=text.printable(handle.get_label()), parse_math=False, usetex=False)
    return ax
