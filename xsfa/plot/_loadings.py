"""A mode's loadings, in the form that suits its labels: lines, maps or a heat map."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.model.results.fit import Fit
from xsfa.plot._drawing.canvas import (
    PLAIN,
    Canvas,
    caption,
    colors,
    label_ticks,
    name_of,
    returned,
    zero_line,
)
from xsfa.plot._drawing.facets import Facets, is_ordered
from xsfa.plot._drawing.selecting import Selection, select, selection_text
from xsfa.plot._maps import heat_map, inches, maps
from xsfa.plot._modes import Labels, mode_cells, mode_labels

_MOST_FACTORS = 48  # as lines or maps


def loadings(
    fit: Fit,
    key: Hashable,
    rotation: str | None,
    standardized: bool,
    level: float | None,
    canvas: Canvas,
    selection: Selection,
) -> Any:
    """Draw lines along one ordered dim, maps over two dims, and otherwise a heat map or dots."""
    options: dict[str, Any] = {"standardized": standardized} if standardized else {}
    layout, matrix = fit._record.layout, fit.loadings(key, rotation, **options)
    if not matrix.size:
        raise InputError(f"{key!r} is diagonal, so it has no loadings. Fit it with some factors.")
    axis, factor = layout.axis(key), matrix.dims[1]
    own = {name: labels for name, labels in selection.items() if name != factor}
    numbers = xr.DataArray(matrix[factor].values, dims=[factor])
    numbers = select(numbers, {k: x for k, x in selection.items() if k == factor}, [factor])
    cells = select(mode_cells(layout, axis), own).squeeze()
    tables = [matrix]  # and then any bounds
    if level is not None:
        found = fit.interval("loadings", key, level, rotation=rotation, **options)
        tables += [found["lower"], found["upper"]]
    values = np.array(tables)[..., numbers.values]
    array, *bounds = (
        xr.DataArray(x[cells.values], {**cells.coords, factor: numbers}, (*cells.dims, factor))
        for x in values
    )
    name = name_of(matrix, "standardized " * standardized + "loading on {}", of=fit._record.data)
    title = f"{rotation or ''} loadings".strip()
    title += "" if level is None else f", with {100 * level:g}% intervals"

    dims = [dim for dim in layout.frame.dims if dim in cells.dims]
    few, titled = len(numbers) <= _MOST_FACTORS, layout.groups[axis]
    if few and len(dims) == 1 and dims[0] in layout.frame.coords and is_ordered(array, dims[0]):
        ax = _lines(canvas, array, bounds, name)
        where = selection_text(array, titled)
        caption(ax, title + f" ({where})" * bool(where), ax.get_xlabel(), name)
        return ax
    if few and len(dims) == 2 and (len(numbers) == 1 or not canvas.is_one_axes):
        name = f"{rotation or ''} {name}".strip()
        if bounds:
            array = array.where(bounds[0] * bounds[1] > 0)
            name += "\nblank where its interval holds zero"
        return maps(canvas, array, dims[1], dims[0], [factor], name, [factor, *titled])
    labels = mode_labels(layout, axis, own)
    draw = _dots if bounds else _table
    return draw(canvas, values[:, labels.vector.values], labels, numbers.values, name, title)


def _lines(canvas: Canvas, array: xr.DataArray, bounds: list[xr.DataArray], name: str) -> Any:
    x, factor = array.dims
    facets = Facets(canvas, array, x, [])
    ((ax, at),) = facets
    entries = []
    for column, color in enumerate(colors(array.sizes[factor])):
        middle, *band = (each.isel(at).values[:, column] for each in (array, *bounds))
        (line,) = ax.plot(facets.x.places, middle, **canvas.styled(color=color))
        if band:
            ax.fill_between(facets.x.places, *band, color=line.get_color(), alpha=0.2, linewidth=0)
        entries.append((line, str(array[factor][column].item())))
    zero_line(ax)
    facets.legend(entries, "factor")
    return facets.finished(name, [])


def _dots(
    canvas: Canvas, values: np.ndarray, labels: Labels, factors: np.ndarray, name: str, title: str
) -> Any:
    """Draw a panel for each factor, with a dot and a bar for each label."""
    rows = np.arange(values.shape[1])
    axes = canvas.panels(len(factors), 5, (3.0, inches(len(rows))), sharex=True, sharey=True)
    for ax, factor, (middle, *bar) in zip(axes, factors, np.moveaxis(values, 2, 0), strict=True):
        ax.axvline(0, color="0.6", linewidth=0.7, zorder=0)
        (dots,) = ax.plot(middle, rows, **canvas.styled(linestyle="none", marker="."))
        ax.hlines(rows, *bar, color=dots.get_color(), linewidth=1)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        label_ticks(ax, "y", labels.index)
        caption(
            ax, f"factor {factor}", "" if canvas.is_own else name, labels.name * (ax is axes[0])
        )
    if canvas.is_own:
        axes[0].figure.suptitle(title, fontsize="medium")
        axes[0].figure.supxlabel(name, fontsize="medium", **PLAIN)
    return returned(axes)


def _table(
    canvas: Canvas, values: np.ndarray, labels: Labels, factors: np.ndarray, name: str, title: str
) -> Any:
    width = float(np.clip(2.4 + 0.35 * len(factors), 3.6, 11))
    (ax,) = canvas.panels(size=(width, inches(values.shape[1])), method="imshow")
    heat_map(canvas, ax, values[0], np.abs(np.nan_to_num(values)).max() or 1, name, "auto")
    label_ticks(ax, "x", factors.tolist())
    label_ticks(ax, "y", labels.index)
    caption(ax, title, "factor", labels.name)
    return ax
