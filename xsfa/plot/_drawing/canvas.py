"""Axes to draw on, and text that is shown as it is written."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import as_text
from xsfa.errors import InputError
from xsfa.model.boundary.transforms import TRANSFORMS
from xsfa.model.extras import import_extra
from xsfa.plot._drawing.keywords import checked

# Labels and attrs are the user's text, not mathematics or TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_MOST_PANELS = 48
_LONGEST_LABEL = 40


def pyplot() -> Any:
    """Return matplotlib's pyplot."""
    return import_extra("matplotlib.pyplot", "Plotting")


class Canvas:
    """Where a plot goes, and the keywords for matplotlib that its data are drawn with."""

    def __init__(self, ax: Any, style: Mapping[str, Any]) -> None:
        self._style = dict(style)
        self._axes, self._figsize = list(np.ravel(ax)), self._style.pop("figsize", None)
        self.is_own, self.is_one_axes = ax is None, ax is not None and len(self._axes) == 1
        if not self.is_own and not all(isinstance(each, pyplot().Axes) for each in self._axes):
            raise TypeError(f"ax must be a matplotlib Axes, or several, not {type(ax).__name__}.")
        if not self.is_own and self._figsize is not None:
            raise InputError("figsize is the size of a new figure. Give either it or ax.")

    def panels(
        self,
        count: int = 1,
        columns: int = 3,
        size: tuple[float, float] = (6.4, 4.2),
        method: str = "plot",
        **shared: Any,
    ) -> list[Any]:
        """Return the given axes, or those of a new figure, for `method` to draw the data on.

        `size` is that of one panel, in inches.
        """
        self._style = checked(self._style, method)
        if not self.is_own:
            if len(self._axes) != count:
                raise InputError(
                    f"This plot has {count} panel{'s' * (count > 1)}, and ax holds "
                    f"{len(self._axes)} Axes. Give one for each panel, select other labels, or "
                    "leave ax out."
                )
            return self._axes
        if count > _MOST_PANELS:
            raise InputError(f"This plot would have {count:,} panels. Select fewer labels.")
        columns = min(columns, count)
        rows = ceil(count / columns)
        figsize = (columns * size[0], rows * size[1]) if self._figsize is None else self._figsize
        _, grid = pyplot().subplots(
            rows, columns, figsize=figsize, layout="constrained", squeeze=False, **shared
        )
        for position in range(count, grid.size):
            grid.flat[position].remove()
            grid.flat[position - columns].tick_params(labelbottom=True)
        return list(grid.flat[:count])

    @property
    def may_widen(self) -> bool:
        """Whether the figure's size is ours to change."""
        return self.is_own and self._figsize is None

    def styled(self, **defaults: Any) -> dict[str, Any]:
        """Return the user's keywords, over defaults whose names are no aliases."""
        return defaults | self._style

    def colored(self, limit: float, **defaults: Any) -> dict[str, Any]:
        """Return `styled` keywords, with a scale of colours that reaches `limit` on each side."""
        limits = {} if "norm" in self._style else {"vmin": -limit, "vmax": limit}
        return self.styled(**defaults, **limits)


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


def name_of(
    array: xr.DataArray, what: str = "{}", units: bool = True, of: xr.DataArray | None = None
) -> str:
    """Name a quantity from its attrs, as xarray's plots do.

    `what` is a phrase around the name, which is that of the data if the array is derived `of` them.
    """
    attrs = array.attrs if of is None else of.attrs
    names = (attrs.get("long_name"), attrs.get("standard_name"), array.name, "value")
    name = next(name for name in names if name is not None)
    if str(array.attrs.get("transform")) in TRANSFORMS:
        name = f"{array.attrs['transform']} {name}"
    name = what.format(name)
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


def colorbar(mark: Any, axes: Sequence[Any], name: str, values: np.ndarray) -> None:
    """Add a scale of colours beside the panels, pointed at an end that some values pass."""
    low, high = mark.get_clim()
    ends = ["neither", "min", "max", "both"][(values < low).any() + 2 * (values > high).any()]
    spec = axes[0].get_subplotspec()
    rows = spec.get_geometry()[0] if spec is not None and len(axes) > 1 else 1
    shape = {"fraction": 0.05, "shrink": 0.8, "aspect": 20 * rows}  # as slim beside many rows
    bar = axes[0].figure.colorbar(mark, ax=axes, extend=ends, **shape)
    bar.set_label(name, **PLAIN)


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


def boxes(canvas: Canvas, ax: Any, groups: Sequence[np.ndarray], positions: Any) -> Any:
    """Draw a box plot for each group of finite values, and return one for a legend."""
    line = canvas.styled(color="C0")
    parts = ax.boxplot(
        [group[np.isfinite(group)] for group in groups],
        positions=positions,
        widths=0.6,
        manage_ticks=False,
        boxprops=line,
        whiskerprops=line,
        capprops=line,
        medianprops={"color": ink()},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": line["color"], "alpha": 0.6},
    )
    return parts["boxes"][0]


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
