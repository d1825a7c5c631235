"""Heat maps of correlations and loadings."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.model.results.fit import Fit
from xsfa.plot._canvas import PLAIN, caption, label_ticks, name_of, panels, pyplot
from xsfa.plot._modes import correlations, mode_labels
from xsfa.plot._selecting import Selection, select


def correlation(
    fit: Fit, key: Hashable, of: str, cluster: bool, ax: Any, selection: Selection
) -> Any:
    """Draw a mode's correlations."""
    matrix, labels, title = correlations(fit, key, of, selection)
    order = _clustered(matrix) if cluster and len(matrix) > 2 else np.arange(len(matrix))
    side = _inches(len(matrix))
    (axes,) = panels(ax, size=(side + 1.1, side))
    _heat_map(axes, matrix[np.ix_(order, order)], 1, "correlation", "equal")
    for name in "xy":
        label_ticks(axes, name, labels.index[order])
    caption(axes, title, labels.name, labels.name)
    return axes


def loadings(fit: Fit, key: Hashable, rotation: str | None, ax: Any, selection: Selection) -> Any:
    """Draw a mode's loadings, by label and factor."""
    layout, matrix = fit._record.layout, fit.loadings(key, rotation)
    factor = matrix.dims[1]
    if not matrix.size:
        raise InputError(f"{key!r} is diagonal, so it has no loadings. Fit it with some factors.")
    numbers = xr.DataArray(matrix[factor].values, dims=[factor])
    columns = select(numbers, {k: x for k, x in selection.items() if k == factor}, [factor]).values
    rest = {name: labels for name, labels in selection.items() if name != factor}
    labels = mode_labels(layout, layout.axis(key), rest)
    values = matrix.values[np.ix_(labels.vector.values, columns)]

    width = float(np.clip(2.4 + 0.35 * len(columns), 3.6, 11))
    (axes,) = panels(ax, size=(width, _inches(len(values))))
    _heat_map(axes, values, np.abs(values).max() or 1, name_of(matrix, "loading on {}"), "auto")
    label_ticks(axes, "x", columns.tolist())
    label_ticks(axes, "y", labels.index)
    caption(axes, "loadings" if rotation is None else f"{rotation} loadings", "factor", labels.name)
    return axes


def _inches(labels: int) -> float:
    return float(np.clip(1.5 + 0.15 * labels, 3.6, 11))


def _heat_map(ax: Any, values: np.ndarray, limit: float, name: str, aspect: str) -> None:
    colormap = pyplot().get_cmap("RdBu_r").with_extremes(bad="0.6")
    image = ax.imshow(values, colormap, vmin=-limit, vmax=limit, aspect=aspect, origin="upper")
    ax.grid(False)
    ax.figure.colorbar(image, ax=ax, fraction=0.05, shrink=0.8).set_label(name, **PLAIN)


def _clustered(matrix: np.ndarray) -> np.ndarray:
    """Order labels so that correlated ones are neighbours."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    distances = 1 - np.nan_to_num(matrix)[np.triu_indices(len(matrix), 1)]
    return leaves_list(linkage(distances, "average", optimal_ordering=len(matrix) <= 300))
