"""Heat maps: of an array over two dims, and of a matrix."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.results.fit import Fit
from xsfa.plot._drawing.canvas import Canvas, caption, colorbar, label_ticks, pyplot
from xsfa.plot._drawing.facets import Facets
from xsfa.plot._drawing.selecting import Selection, check_dims, select
from xsfa.plot._modes import correlations

# A few extreme cells would leave all the others pale.
_SHARE_ON_SCALE = 0.995


def residual_map(fit: Fit, roles: dict[str, Any], canvas: Canvas, selection: Selection) -> Any:
    """Draw whitened residuals by `x` and `y`, pooled over the dims that make no panels."""
    whole, x, y = fit._record.data, roles["x"], roles["y"]
    if x is None or y is None:
        raise InputError(f"Name a dim for each of x and y, from {listing(whole.dims, 20)}.")
    check_dims(whole, **roles)
    array = select(fit.residuals(whiten=True), selection, keep=roles.values())
    name = "whitened residual"
    if pooled := [dim for dim in array.dims if dim not in roles.values()]:
        # Scaled so, a cell is standard normal under the model however many went into it.
        count = array.count(pooled)
        array = array.sum(pooled) / count.where(count > 0) ** 0.5
        name += f": sum / √n\nover {', '.join(map(str, pooled))}"
    array = array.compute()
    if array.isnull().all():
        raise InputError("The selection holds no observed cell. Select other labels.")
    if lone := [dim for dim in (x, y) if array.sizes[dim] < 2]:
        raise InputError(f"A map needs two labels of {listing(lone)}. Select more.")
    grid = [roles[role] for role in ("row", "col") if roles[role] is not None]
    return maps(canvas, array, x, y, grid, name, whole.dims)


def maps(
    canvas: Canvas,
    array: xr.DataArray,
    x: Hashable,
    y: Hashable,
    grid: Sequence[Hashable],
    name: str,
    titled: Sequence[Hashable],
) -> Any:
    """Draw a map for each combination of the labels of `grid`, on one scale about zero."""
    facets, sizes = Facets(canvas, array, x, grid, y), np.abs(array.values)
    assert facets.y is not None
    sizes = sizes[np.isfinite(sizes)]
    limit = np.quantile(sizes, _SHARE_ON_SCALE, method="higher") if sizes.any() else 1
    # This colormap is grey at zero, so the blank of a NaN stands apart.
    style = canvas.colored(limit, cmap="coolwarm", shading="nearest", rasterized=True)
    for ax, at in facets:
        ax.grid(False)
        values = array.isel(at).transpose(y, x).values
        mesh = ax.pcolormesh(facets.x.places, facets.y.places, values, **style)
    colorbar(mesh, facets.axes, name, array.values)
    return facets.finished(facets.y.name, titled)


def correlation(
    fit: Fit, key: Hashable, of: str, cluster: bool, canvas: Canvas, selection: Selection
) -> Any:
    """Draw a mode's correlations."""
    matrix, labels, title = correlations(fit, key, of, selection)
    order = _clustered(matrix) if cluster and len(matrix) > 2 else np.arange(len(matrix))
    side = inches(len(matrix))
    (axes,) = canvas.panels(size=(side + 1.1, side), method="imshow")
    heat_map(canvas, axes, matrix[np.ix_(order, order)], 1, "correlation", "equal")
    for name in "xy":
        label_ticks(axes, name, labels.index[order])
    caption(axes, title, labels.name, labels.name)
    return axes


def inches(labels: int) -> float:
    """Return the side of a heat map that has room for this many labels."""
    return float(np.clip(1.5 + 0.15 * labels, 3.6, 11))


def heat_map(
    canvas: Canvas, ax: Any, values: np.ndarray, limit: float, name: str, aspect: str
) -> None:
    """Draw a matrix, with grey for what is unknown."""
    colormap = pyplot().get_cmap("RdBu_r").with_extremes(bad="0.6")
    image = ax.imshow(values, **canvas.colored(limit, cmap=colormap, aspect=aspect, origin="upper"))
    ax.grid(False)
    colorbar(image, [ax], name, values)


def _clustered(matrix: np.ndarray) -> np.ndarray:
    """Order labels so that correlated ones are neighbours."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    distances = 1 - np.nan_to_num(matrix)[np.triu_indices(len(matrix), 1)]
    return leaves_list(linkage(distances, "average", optimal_ordering=len(matrix) <= 300))
