"""What the pictures share."""

from typing import TYPE_CHECKING, Any

from .._util import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GUIDE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1}
#: Users' labels stay text: no mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# The palette of Okabe and Ito (2008). With the markers and dashes, it survives printing in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")

_NAMES = {
    "fdr": "FDR", "pfdr": "pFDR", "fdx": "FDX", "pfdx": "pFDX", "fwer": "FWER", "fnr": "FNR",
    "fdr_diff": "FDR difference", "power_diff": "power difference", "fdp_sd": "SD of the FDP",
    "pi0": "π₀", "rho": "ρ", "tau": "τ", "alpha": "α",
}  # fmt: skip
_MARKERS, _DASHES = "os^Dvx+*<>p", ("-", (0, (4, 1)), (0, (1, 1)))


def line_style(i: int) -> dict[str, Any]:
    """The look of the ith method's line."""
    return {
        "color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)],
        "marker": _MARKERS[i % len(_MARKERS)], "linewidth": 1.1, "markersize": 3.5,
        "markerfacecolor": "none",
    }  # fmt: skip


def axis_name(key: str) -> str:
    return _NAMES.get(key, text.printable(key))


def new_figure() -> "Figure":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib; install fdrx with the extra 'plot'") from error
    return pyplot.figure(layout="constrained")


def axes_or_new(ax: "Axes | None") -> "Axes":
    return new_figure().subplots() if ax is None else ax


def legend(owner: Any, handles: list[Any], **options: Any) -> None:
    """A legend whose labels stay text, and do not hide behind a "_"."""
    box = owner.legend(handles, ["?"] * len(handles), **options)
    for entry, handle in zip(box.get_texts(), handles, strict=True):
        entry.set(text=text.printable(handle.get_label()), **PLAIN)


def finish(ax: "Axes", xlabel: str, ylabel: str, **limits: Any) -> "Axes":
    """Label the axes, and add a legend."""
    ax.set(xlabel=xlabel, ylabel=ylabel, **limits)
    if xlabel:
        ax.locator_params(axis="x", nbins=5)
    ax.spines[["top", "right"]].set_visible(False)
    automatic = ("_child", "_container", "_nolegend_")
    drawn: list[Any] = [*ax.containers, *ax.lines, *ax.collections]
    handles = [x for x in drawn if not str(x.get_label() or "_child").startswith(automatic)]
    # Among error bars, a legend's own markers would pass for data unless it has a frame.
    legend(ax, handles, frameon=bool(ax.containers), fontsize="small")
    return ax
