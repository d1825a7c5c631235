"""Axes to draw on, and text that is shown as it is written."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import as_text
from xsfa.errors import InputError
from xsfa.model.extras import import_extra

# Labels and attrs are the user's text, not mathematics or TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_MOST_PANELS = 48
_LONGEST_LABEL = 40


def pyplot() -> Any:
    """Return matplotlib's pyplot."""
    return import_extra("matplotlib.pyplot", "Plotting")


def panels(
    ax: Any, count: int = 1, columns: int = 3, size: tuple[float, float] = (6.4, 4.2), **shared: Any
) -> list[Any]:
    """Return the given axes, or those of a new figure. `size` is that of one panel, in inches."""
    plt = pyplot()
    if ax is not None:
        axes = list(np.ravel(ax))
        if not all(isinstance(each, plt.Axes) for each in axes):
            raise TypeError(f"ax must be a matplotlib Axes, or several, not {type(ax).__name__}.")
        if len(axes) != count:
            raise InputError(
                f"This plot has {count} panel{'s' * (count > 1)}, and ax holds {len(axes)} Axes. "
                "Give one for each panel, select other labels, or leave ax out."
            )
        return axes
    if count > _MOST_PANELS:
        raise InputError(f"This plot would have {count:,} panels. Select fewer labels.")
    columns = min(columns, count)
    rows = ceil(count / columns)
    figsize = columns * size[0], rows * size[1]
    _, grid = plt.subplots(
        rows, columns, figsize=figsize, layout="constrained", squeeze=False, **shared
    )
    for position in range(count, grid.size):
        grid.flat[position].remove()
        grid.flat[position - columns].tick_params(labelbottom=True)
    return list(grid.flat[:count])


def returned(axes: Sequence[Any], shape: tuple[int, ...] = (-1,)) -> Any:
    """Return one Axes, or an array of several."""
    return axes[0] if len(axes) == 1 else np.array(axes, object).reshape(shape)


def caption(ax: Any, title: str = "", x: str = "", y: str = "") -> None:
    """Write a panel's title and the names of its axes."""
    room = _points(ax, "x") / (0.5 * pyplot().rcParams["font.size"])
    first, *parts = title.split(", ")
    for part in parts:  # break a long title after a comma
        fits = len(first.rpartition("\n")[2] + part.partition("\n")[0]) < room
        first += f", {part}" if fits else f",\n{part}"
    ax.set_title(first, fontsize="medium", **PLAIN)
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)


def name_of(array: xr.DataArray, what: str = "{}", units: bool = True) -> str:
    """Name a quantity from its attrs, as xarray's plots do. `what` is a phrase around the name."""
    names = (array.attrs.get("long_name"), array.attrs.get("standard_name"), array.name, "value")
    name = what.format(next(name for name in names if name is not None))
    unit = array.attrs.get("units") if units else None
    return name if unit is None or not str(unit) else f"{name} [{unit}]"


def short(label: Any) -> str:
    """Write a label briefly enough to stand beside an axis."""
    if isinstance(label, tuple):
        text = ", ".join(map(short, label))
    elif isinstance(label, float | np.floating):
        text = f"{label:.7g}"
    else:
        text = as_text(label).removesuffix(" 00:00:00")
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def label_ticks(ax: Any, side: str, labels: Sequence[Any], at: Any = None) -> None:
    """Put labels along the x or y axis: all that fit, in type as large as lets them."""
    points = _points(ax, side)
    step = ceil(len(labels) / max(1, points // 6.5))
    texts = [short(label) for label in labels[::step]]
    room = points / len(texts)
    size = float(np.clip(room / 1.2, 6, pyplot().rcParams["font.size"]))
    upright = side == "y" or 0.65 * size * max(map(len, texts)) < room
    at = np.arange(len(labels)) if at is None else at
    getattr(ax, f"{side}axis").set_ticks(
        at[::step], texts, fontsize=size, rotation=0 if upright else 90, **PLAIN
    )


def legend(ax: Any, entries: Sequence[tuple[Any, str]], title: str = "", **options: Any) -> None:
    """Add a legend of (handle, text) pairs."""
    # Texts go in afterwards, because matplotlib skips those that start with an underscore.
    handles = [handle for handle, _ in entries]
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", frameon=False, **options)
    box.set_title(title, {"size": "small"})
    box.get_title().set(**PLAIN)
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=words, **PLAIN)


def legend_beside(ax: Any, entries: Sequence[tuple[Any, str]], title: str, widen: bool) -> None:
    """Add a legend to the right of an Axes. With `widen`, the figure grows to make room."""
    legend(
        ax, entries, title, loc="upper left", bbox_to_anchor=(1, 1), ncols=ceil(len(entries) / 14)
    )
    if widen:
        inches = ax.get_legend().get_window_extent().width / ax.figure.dpi
        ax.figure.set_figwidth(ax.figure.get_figwidth() + inches)


def ink() -> Any:
    """Return the style's colour for text, which shows on its background."""
    return pyplot().rcParams["text.color"]


def colors(count: int, ordered: bool = False) -> list[Any]:
    """Return a colour for each label: a gradient for ordered ones, or else distinct hues."""
    plt = pyplot()
    if ordered and count > 2:
        return list(plt.get_cmap("viridis")(np.linspace(0, 0.9, count)))
    if count <= len(plt.rcParams["axes.prop_cycle"]):
        return [f"C{number}" for number in range(count)]
    return list(plt.get_cmap("turbo")(np.linspace(0.03, 0.97, count)))


def boxes(ax: Any, groups: Sequence[np.ndarray], positions: Any) -> None:
    """Draw a box plot for each group of finite values."""
    line = {"color": "C0"}
    ax.boxplot(
        [group[np.isfinite(group)] for group in groups],
        positions=positions,
        widths=0.6,
        manage_ticks=False,
        boxprops=line,
        whiskerprops=line,
        capprops=line,
        medianprops={"color": ink()},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": "C0", "alpha": 0.6},
    )


def zero_line(ax: Any) -> None:
    """Mark zero on the y axis."""
    ax.axhline(0, color="0.6", linewidth=0.7, zorder=0)


def whole_ticks(axis: Any) -> None:
    """Tick an axis at whole numbers only."""
    axis.set_major_locator(pyplot().MaxNLocator(integer=True, min_n_ticks=1))


def _points(ax: Any, side: str) -> float:
    """Return the length of the x or y axis, in typographic points."""
    ax.apply_aspect()
    return 72 * ax.bbox.size["xy".index(side)] / ax.figure.dpi
