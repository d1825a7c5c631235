"""A mode's loadings, in the form that suits its labels: lines, maps or a heat map."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.model.results.fit import Fit
from xsfa.plot._canvas import Canvas, caption, colors, label_ticks, name_of, zero_line
from xsfa.plot._facets import Facets, is_ordered
from xsfa.plot._maps import heat_map, inches, maps
from xsfa.plot._modes import Labels, mode_cells, mode_labels
from xsfa.plot._selecting import Selection, select, selection_text

_MOST_FACTORS = 48  # as lines or maps


def loadings(
    fit: Fit, key: Hashable, rotation: str | None, canvas: Canvas, selection: Selection
) -> Any:
    """Draw lines along one ordered dim, maps over two dims, and otherwise a heat map."""
    layout, matrix = fit._record.layout, fit.loadings(key, rotation)
    if not matrix.size:
        raise InputError(f"{key!r} is diagonal, so it has no loadings. Fit it with some factors.")
    axis, factor = layout.axis(key), matrix.dims[1]
    own = {name: labels for name, labels in selection.items() if name != factor}
    numbers = xr.DataArray(matrix[factor].values, dims=[factor])
    numbers = select(numbers, {k: x for k, x in selection.items() if k == factor}, [factor])
    cells = select(mode_cells(layout, axis), own).squeeze()
    values = matrix.values[:, numbers.values]
    array = xr.DataArray(values[cells.values], cells.coords, (*cells.dims, factor))
    array.coords[factor] = numbers.values
    name = name_of(matrix, "loading on {}", of=fit._record.data)
    title = f"{rotation or ''} loadings".strip()

    dims = [dim for dim in layout.frame.dims if dim in cells.dims]
    few, titled = len(numbers) <= _MOST_FACTORS, layout.groups[axis]
    if few and len(dims) == 1 and dims[0] in layout.frame.coords and is_ordered(array, dims[0]):
        ax = _lines(canvas, array, name)
        where = selection_text(array, titled)
        caption(ax, title + f" ({where})" * bool(where), ax.get_xlabel(), name)
        return ax
    if few and len(dims) == 2 and (len(numbers) == 1 or not canvas.is_one_axes):
        name = name if rotation is None else f"{rotation} {name}"
        return maps(canvas, array, dims[1], dims[0], [factor], name, [factor, *titled])
    labels = mode_labels(layout, axis, own)
    return _table(canvas, values[labels.vector.values], labels, numbers.values, name, title)


def _lines(canvas: Canvas, array: xr.DataArray, name: str) -> Any:
    x, factor = array.dims
    facets = Facets(canvas, array, x, [])
    ((ax, at),) = facets
    entries = []
    for column, color in zip(array.isel(at).T, colors(array.sizes[factor]), strict=True):
        (line,) = ax.plot(facets.x.places, column.values, **canvas.styled(color=color))
        entries.append((line, str(column[factor].item())))
    zero_line(ax)
    facets.legend(entries, "factor")
    return facets.finished(name, [])


def _table(
    canvas: Canvas, values: np.ndarray, labels: Labels, factors: np.ndarray, name: str, title: str
) -> Any:
    width = float(np.clip(2.4 + 0.35 * len(factors), 3.6, 11))
    (ax,) = canvas.panels(size=(width, inches(len(values))), method="imshow")
    heat_map(canvas, ax, values, np.abs(np.nan_to_num(values)).max() or 1, name, "auto")
    label_ticks(ax, "x", factors.tolist())
    label_ticks(ax, "y", labels.index)
    caption(ax, title, "factor", labels.name)
    return ax
