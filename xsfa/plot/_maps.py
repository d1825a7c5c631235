"""Maps over two dims, such as that of the residuals."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.results.fit import Fit
from xsfa.plot._canvas import Canvas, colorbar
from xsfa.plot._facets import Facets
from xsfa.plot._selecting import Selection, check_dims, select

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
