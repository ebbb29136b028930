"""The axes, colours and labels that all pictures share. Matplotlib loads on first use."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_tpa.deferred import colors, plt, ticker
from sbml_tpa.errors import TpaError

# The palette of Okabe and Ito, which stays distinct under each kind of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
# Dashes tell lines apart once the colours are used up.
_DASHES = ("-", "--", ":", "-.")

# Both maps are monotone in lightness. A density fades to white, so lines can go on top of it.
DENSITY_MAP = "Blues"
VALUE_MAP = "viridis"

# For the colour bar of three-dimensional axes, whose third label the layout does not see.
BESIDE_SPACE = {"shrink": 0.7, "pad": 0.14}


def plain(text: object) -> str:
    """Text that Matplotlib prints as it is, and never reads as a formula."""
    return str(text).replace("$", r"\$")


def names_and_axes(arguments: Sequence[Any], ax: Any) -> tuple[list[Any], Any]:
    """Split the arguments of a `plot(*names, ax=None)`, so that `plot(ax)` works here too."""
    if ax is None and arguments and hasattr(arguments[-1], "figure"):
        return list(arguments[:-1]), arguments[-1]
    return list(arguments), ax


def get_axes(ax: Any = None, *, projection: str | None = None) -> Any:
    """The caller's axes, or those of a new figure.

    Plain axes that are still empty are replaced by ones of the projection ("3d", "polar").
    """
    if ax is None:
        return _new_figure(5.2, 3.8).add_subplot(projection=projection)
    if not hasattr(ax, "get_subplotspec"):
        raise TpaError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    if projection is None or ax.name == projection:
        return ax
    figure, place = _vacate(ax, f"axes with projection={projection!r}")
    return figure.add_subplot(place, projection=projection)


def get_panels(
    ax: Any, rows: int, columns: int, *, inches: tuple[float, float] = (3.4, 3.0)
) -> Any:
    """An array (rows, columns) of axes: the caller's own, a split of the caller's one, or new."""
    if ax is None:
        figure = _new_figure(inches[0] * columns, inches[1] * rows)
        return figure.subplots(rows, columns, squeeze=False)
    given = np.array(ax, dtype=object)
    if given.size == rows * columns:
        return given.reshape(rows, columns)
    wanted = f"{rows * columns} axes"
    if given.size != 1:
        raise TpaError(f"This plot needs {wanted}, not {given.size}. Or leave ax out.")
    _, place = _vacate(get_axes(given.item()), wanted)
    return place.subgridspec(rows, columns).subplots(squeeze=False)


def label_axes(
    ax: Any, x: str | None = None, y: str | None = None, title: str | None = None
) -> None:
    """Set the labels that are given, as plain text, and keep the tick labels apart."""
    if x is not None:
        ax.set_xlabel(plain(x))
    if y is not None:
        ax.set_ylabel(plain(y))
    if title is not None:
        ax.set_title(plain(title), fontsize="medium")
    for name in ("x", "y"):
        _tidy_ticks(getattr(ax, f"{name}axis"))


def mark_caveat(axes: Any, caveat: str) -> Any:
    """Write a doubt about the result into the corner of one axes, or of the first of several."""
    if caveat:
        box = {"facecolor": "white", "edgecolor": RED, "alpha": 0.85}
        place = {"xycoords": "axes fraction", "va": "top", "zorder": 10}
        np.ravel(axes)[0].annotate(
            plain(caveat), (0.02, 0.97), color=RED, fontsize="small", bbox=box, **place
        )
    return axes


def label_space(ax: Any, labels: Sequence[str], title: str) -> None:
    """`label_axes` for three-dimensional axes, whose labels need room of their own."""
    for axis, label in zip((ax.xaxis, ax.yaxis, ax.zaxis), labels, strict=True):
        axis.set_major_locator(ticker.MaxNLocator(3, prune="both", min_n_ticks=3))
        axis.set_major_formatter(ticker.FuncFormatter(_tick_text))
        axis.set_tick_params(labelsize="small", pad=4 if axis is ax.zaxis else 0)
        axis.set_label_text(plain(label))
        axis.set_pane_color("white")
        axis.labelpad = 8 if axis is ax.zaxis else 4
    ax.set_box_aspect(None, zoom=0.88)
    ax.set_title(plain(title), fontsize="medium")


def next_line(ax: Any) -> dict[str, Any]:
    """The colour and dashes of one more line, so that curves drawn on the same axes differ."""
    turn, colour = divmod(len(ax.lines), len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def add_legend(ax: Any, handles: Sequence[Any], names: Sequence[str]) -> Any:
    """A legend beside the axes, where it covers nothing."""
    return ax.legend(
        handles,
        # Matplotlib drops a name that starts with an underscore.
        [plain(f" {name}" if name.startswith("_") else name) for name in names],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + (len(names) - 1) // 14,
        frameon=False,
        fontsize="small",
    )


def add_colour_bar(ax: Any, mappable: Any, label: str, **options: Any) -> Any:
    """A labelled colour bar beside one axes, or beside a list of them."""
    figure = (ax[0] if isinstance(ax, list) else ax).figure
    bar = figure.colorbar(mappable, ax=ax, **options)
    bar.set_label(plain(label))
    if type(mappable.norm) is colors.Normalize and not {"ticks", "format"} & set(options):
        bar.locator, bar.formatter = ticker.MaxNLocator(5), ticker.FuncFormatter(_tick_text)
    return bar


def _tidy_ticks(axis: Any) -> None:
    """Few ticks, in full: an offset such as +2.5e-4 in a corner is easily misread."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log":
        if high < 1e3 * low:
            steps = ticker.LogLocator(subs=(1, 2, 5) if high < 50 * low else (1, 3))
            axis.set_major_locator(steps if high > 5 * low else ticker.MaxNLocator(4))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif isinstance(axis.get_major_locator(), ticker.AutoLocator):
        long_labels = axis.axis_name == "x" and not 0.1 < max(-low, high) < 1e4
        axis.get_major_locator().set_params(nbins=3 if long_labels else 5)
        if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
            axis.set_major_formatter(ticker.FuncFormatter(_tick_text))


def _tick_text(value: float, _position: int) -> str:
    return f"{value:.8g}".replace("-", "\N{MINUS SIGN}")


def _new_figure(width: float, height: float) -> Any:
    return plt.figure(figsize=(width, height), layout="constrained")


def _vacate(ax: Any, wanted: str) -> tuple[Any, Any]:
    """Remove empty axes. Return their figure and their place in it."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None or ax.has_data():
        raise TpaError(f"This plot needs {wanted}. Pass those or empty axes, or leave ax out.")
    ax.remove()
    return figure, place
