"""Heat maps of matrices."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from xsfa.model.results.fit import Fit
from xsfa.plot._canvas import Canvas, caption, colorbar, label_ticks, pyplot
from xsfa.plot._modes import correlations
from xsfa.plot._selecting import Selection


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
