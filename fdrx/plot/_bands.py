"""A bootstrapped curve, with its uncertainty."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._api.resampling import BootstrapResult
from .._inputs.floats import on_host
from .._inputs.types import Numbers
from ._axes import axes_or_new, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def curve(result: BootstrapResult, x: Numbers | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """A curve with its pointwise intervals, and the band that holds all its points at once.

    Parameters
    ----------
    result
        That of `fdrx.bootstrap`, for one family and a statistic that gives a vector.
    x
        Where its points lie, such as the thresholds; by default 0, 1, 2 and so on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import fdrx
    >>> from matplotlib.figure import Figure
    >>> p, t = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p, [0.01, 0.02, 0.05]
    >>> found = fdrx.bootstrap(p, lambda p: fdrx.estimate_fdr(p[..., None, :], t), seed=0)
    >>> ax = fdrx.plot.curve(found, t, ax=Figure().subplots())
    """
    if not isinstance(result, BootstrapResult):
        raise TypeError(f"result must come from fdrx.bootstrap, not be a {type(result).__name__}")
    if np.ndim(result.estimate) != 1 or result.band_low is result.low:
        raise ValueError(
            "a plot shows one family's curve: give fdrx.bootstrap one family, and a statistic that "
            "returns a vector"
        )
    fields = result.estimate, result.low, result.high, result.band_low, result.band_high
    values = np.array([on_host(field) for field in fields])
    places = np.arange(values.shape[1]) if x is None else np.asarray(on_host(x), float)
    if places.shape != values.shape[1:]:
        raise ValueError(f"x has shape {places.shape}, but the curve has {values.shape[1]} points")
    order = np.argsort(places)
    places, (estimate, low, high, *band) = places[order], values[:, order]
    ax = axes_or_new(ax)
    (line,) = ax.plot(places, estimate, label="estimate")
    look: dict[str, Any] = {"color": line.get_color(), "linewidth": 0}
    ax.fill_between(places, low, high, alpha=0.3, label="each point", **look)
    ax.fill_between(places, *band, alpha=0.15, label="the whole curve", **look)
    return finish(ax, "point" if x is None else "x", "statistic")
