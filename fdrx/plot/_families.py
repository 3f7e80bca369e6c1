"""Pictures of one family of p-values. Missing values are left out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fdrx_backends import HostArray, primitives_of

from .._api.empirical_null import empirical_null as _empirical_null
from .._api.nulls import estimate_pi0
from .._api.nulls import pi0_curve as _pi0_curve
from .._api.testing import reject
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.containers import container_of
from .._inputs.floats import on_host
from .._inputs.types import Numbers
from ..methods import PFDEP, Augmentation, Holm, Procedure
from ..methods._names import Method, as_procedure, name_of
from ..methods._positive import first_stable
from ..methods._steps import Stepwise
from ..pi0 import Estimator
from ..pi0._names import Pi0, split_pi0
from ._axes import GUIDE, axes_or_new, finish, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_POINTS = 2000


def histogram(
    p: Numbers, pi0: Pi0 = "smoother", *, bins: int = 20, ax: "Axes | None" = None
) -> "Axes":
    """The density of the p-values, with the level π0 that the nulls account for.

    Parameters
    ----------
    pi0
        An estimator of π0, its name, or a number.
    bins
        The number of bins.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> ax = fdrx.plot.histogram(p, ax=Figure().subplots())
    """
    values = _one_family(p)
    estimator, known = split_pi0(pi0)
    level = (
        estimate_pi0(values, estimator).pi0
        if known is None
        else settings.number("pi0", known, 0, 1, "(]")
    )
    ax = axes_or_new(ax)
    ax.hist(values, bins=bins, range=(0, 1), density=True, edgecolor="white", linewidth=0.5)
    ax.axhline(level, color="C1", label=f"π₀ = {level:.3f}")
    return finish(ax, "p-value", "density", xlim=(0, 1))


def pi0_curve(
    p: Numbers, method: str | Estimator = "bootstrap", *, ax: "Axes | None" = None
) -> "Axes":
    """The curve π̂0(λ), with the estimate that `method` makes and the λ that it chooses.

    Parameters
    ----------
    method
        An estimator of π0, or its name.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> ax = fdrx.plot.pi0_curve(p, ax=Figure().subplots())
    """
    values = _one_family(p)
    curve, estimate = _pi0_curve(values), estimate_pi0(values, method)
    ax = axes_or_new(ax)
    ax.plot(curve.lam, curve.pi0, marker="o", markersize=4, label="estimate at each λ")
    ax.axhline(estimate.pi0, color="C1", label=f"π₀ = {estimate.pi0:.3f}")
    if not np.isnan(estimate.lam):
        ax.axvline(estimate.lam, label=f"λ = {estimate.lam:.3g}", **GUIDE)
    return finish(ax, "λ", "estimate of π₀")


def critical_values(
    p: Numbers,
    alpha: float = 0.05,
    method: Method | Iterable[Method] | Mapping[str, Method] = "bh",
    *,
    n_tests: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The smallest p-values in order, against the critical values of one method or several.

    Augmentation has none of its own, so it is shown with those of Holm, which it builds on. A
    function, Hommel's method and IHW have none either, so only what they reject is shown.

    Parameters
    ----------
    method
        A method, a list, or a dict that names them. Several are drawn as in Figure 1 of Zeisel, Zuk
        and Domany (2011): each has its line, and a mark at its last rejection.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> ax = fdrx.plot.critical_values(p, ax=Figure().subplots())
    """
    values, procedures = _one_family(p), _named(method)
    order = np.argsort(values, kind="stable")
    masks = [reject(values, alpha, x, n_tests=n_tests).rejected[order] for x in procedures.values()]
    lasts = [np.flatnonzero(mask).max(initial=-1) + 1 for mask in masks]
    values, shown = values[order], min(values.size, max(2 * max(lasts), 30))
    index = np.unique(np.linspace(0, shown - 1, _MOST_POINTS).astype(int))
    ax, is_one = axes_or_new(ax), len(procedures) == 1
    if is_one:
        for chosen, colour, label in (
            (index[masks[0][index]], "C3", f"rejected ({masks[0].sum():,})"),
            (index[~masks[0][index]], "C0", "not rejected"),
        ):
            ax.plot(chosen + 1, values[chosen], ".", color=colour, markersize=5, label=label)
    else:
        ax.plot(index + 1, values[index], color="0.5", label="p-values")
    for i, (name, procedure) in enumerate(procedures.items()):
        label = f"{name} at α = {alpha:g}" + ("" if is_one else f": {masks[i].sum():,} rejected")
        style = GUIDE if is_one else line_style(i) | {"marker": ""}
        if isinstance(procedure, Stepwise):
            steps = Holm() if isinstance(procedure, Augmentation) else procedure
            critical = _critical_values(steps, values, alpha, n_tests, shown)
            ax.plot(index + 1, critical[index], label=label, **style)
            label = ""
        if not is_one:
            height = values[lasts[i] - 1] if lasts[i] else 0
            ax.plot([lasts[i]] * 2, [0, height], label=label, markevery=[1], **line_style(i))
    return finish(ax, "rank", "p-value")


def _named(given: Any) -> dict[str, Procedure]:
    if isinstance(given, Mapping):
        pairs = [(str(name), as_procedure(method)) for name, method in given.items()]
    else:
        is_many = isinstance(given, Iterable) and not isinstance(given, str)
        pairs = [(name_of(x), x) for x in map(as_procedure, given if is_many else [given])]
    if not pairs:
        raise ValueError("there must be a method to draw")
    return settings.numbered(pairs)


def discoveries(
    p: Numbers,
    methods: Method | Iterable[Method] = "bh",
    *,
    levels: Sequence[float] | None = None,
    n_tests: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The number of discoveries at each level, by default up to 0.2, for one method or a list.

    Parameters
    ----------
    methods
        A method, or a list of them.
    levels
        The levels to try.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> ax = fdrx.plot.discoveries(p, ["bh", "storey"], ax=Figure().subplots())
    """
    values = _one_family(p)
    alphas = np.linspace(0.002, 0.2, 100) if levels is None else np.sort(levels)
    ax = axes_or_new(ax)
    for name, procedure in _named(methods).items():
        counts = [reject(values, alpha, procedure, n_tests=n_tests).n_rejected for alpha in alphas]
        ax.plot(alphas, counts, label=name)
    return finish(ax, "level α", "discoveries", ylim=(0, None))


def qq(
    p: Numbers, *, n_tests: int | None = None, log: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """The sorted p-values against those of uniform ones, on a −log10 scale, with a 95% band.

    The thousand smallest are all drawn, and the rest are thinned. `n_tests` and `log` are as in
    `fdrx.reject`. A p-value of 0 is drawn as a triangle at the top.

    Parameters
    ----------
    log
        Whether `p` holds natural logarithms.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> ax = fdrx.plot.qq(p, ax=Figure().subplots())
    """
    from scipy.special import betaincinv

    values = np.sort(_one_family(p, log))
    m = values.size if n_tests is None else settings.integer("n_tests", n_tests, values.size, 2**53)
    thinned = np.geomspace(1, values.size, _MOST_POINTS).round()
    rank = np.union1d(np.arange(1, min(values.size, 1000) + 1), thinned).astype(int)
    with np.errstate(divide="ignore"):
        observed = -values[rank - 1] / np.log(10) if log else -np.log10(values[rank - 1])
    expected, finite = -np.log10(rank / (m + 1)), np.isfinite(observed)
    band = (-np.log10(betaincinv(rank, m + 1 - rank, x)) for x in (0.025, 0.975))
    ax = axes_or_new(ax)
    ax.fill_between(expected, *band, color="0.88", linewidth=0)
    ax.plot(
        expected[finite], observed[finite], ".", markersize=4, label=f"{values.size:,} p-values"
    )
    if not finite.all():
        top = 1.05 * max(observed[finite].max(initial=0), expected[0])
        ax.plot(expected[~finite], np.full(np.sum(~finite), top), "^", color="C3", label="p = 0")
    ax.plot(expected[[0, -1]], expected[[0, -1]], label="all null, with 95% band", **GUIDE)
    return finish(ax, "expected −log₁₀ p", "observed −log₁₀ p")


def empirical_null(
    z: Numbers, *, window: tuple[float, float] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The density of the z-values, with N(0, 1) and the null that `fdrx.empirical_null` fits.

    Parameters
    ----------
    z
        The z-values of one family.
    window
        As in `fdrx.empirical_null`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> z = fdrx.models.Gaussian(2000, pi0=0.95, effect=4.0).draw_side("z")
    >>> ax = fdrx.plot.empirical_null(z, ax=Figure().subplots())
    """
    values = np.asarray(on_host(container_of(z).p_values("z")), np.float64)
    if values.ndim != 1 or not np.isfinite(values).any():
        raise ValueError(f"a plot shows one family that has values, but z has shape {values.shape}")
    mean, sd, pi0, _ = _empirical_null(values, window=window)
    low, high = min(mean - 7 * sd, -4), max(mean + 7 * sd, 4)
    counts, edges = np.histogram(values[~np.isnan(values)], 80, (low, high))
    ax, x = axes_or_new(ax), np.linspace(low, high, 400)
    ax.stairs(counts / np.sum(values == values) / np.diff(edges), edges, fill=True, color="0.8")

    def density(mean: float, sd: float) -> HostArray:
        return np.asarray(np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi)))

    ax.plot(x, density(0, 1), label="N(0, 1)", **GUIDE)
    ax.plot(x, pi0 * density(mean, sd), label=f"{pi0:.2f} × N({mean:.2f}, {sd:.2f}²)")
    return finish(ax, "z", "density")


def _one_family(p: Any, log: bool = False) -> HostArray:
    data = container_of(p).p_values()
    values = primitives_of(data).to_numpy(data)
    if values.ndim != 1:
        raise ValueError(f"a plot shows one family, but p has shape {values.shape}")
    reject(values, log=log)  # Raises for a value that is no p-value.
    if np.isnan(values).all():
        raise ValueError("there are no p-values to plot")
    return values[~np.isnan(values)].astype(np.float64)


def _critical_values(
    procedure: Stepwise, ordered: HostArray, alpha: float, n_tests: int | None, n: int
) -> HostArray:
    """The largest p-value that would pass at each of the first `n` ranks, by bisection."""
    ops = primitives_of(ordered)
    total = None if n_tests is None else ops.asarray([n_tests])
    family = Rows(ops, ops.asarray(ordered), ops.asarray([ordered.size]), n_tests=total)
    low = np.full(n, -60.0)
    high = np.zeros(n)
    level = family.real([alpha])
    trial = ordered.copy()
    with np.errstate(all="ignore"):
        for _ in range(20):
            middle = (low + high) / 2
            trial[:n] = np.exp(middle)
            levels = procedure.levels_at(family.real(trial), family, level)
            passes = ops.to_numpy(family.at_most(levels, level))[:n]
            low, high = np.where(passes, middle, low), np.where(passes, high, middle)
    if isinstance(procedure, PFDEP):  # Ranks before k_n are judged by p(k_n), not by their own.
        low[: first_stable(family, procedure.k_n)[0] - 1] = -60
    return np.where(low > -60, np.exp(low), np.nan)
