"""Patterns in a mode's correlations: leading components, and decay with lag."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from xsfa._labels import listing
from xsfa._positions import as_numbers
from xsfa.errors import InputError
from xsfa.model.results.fit import Fit
from xsfa.plot._drawing.annotations import annotate
from xsfa.plot._drawing.canvas import (
    Canvas,
    boxes,
    caption,
    colors,
    legend,
    legend_beside,
    name_of,
    short,
    whole_ticks,
    zero_line,
)
from xsfa.plot._drawing.selecting import Selection
from xsfa.plot._modes import Labels, correlations, mode_layout

_MOST_LAGS = 60


def components(
    fit: Fit, key: Hashable, hue: Any, of: str, canvas: Canvas, selection: Selection
) -> Any:
    """Place each label by the first two principal components of the correlations."""
    matrix, labels, title = correlations(fit, key, of, selection)
    groups = _groups(labels, hue)
    known = np.flatnonzero(np.isfinite(matrix.diagonal()))
    _check_two(len(known), key)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix[np.ix_(known, known)]))
    values, vectors = np.maximum(values[:-3:-1], 0), vectors[:, :-3:-1]
    points = vectors * np.sign(vectors[np.abs(vectors).argmax(0), [0, 1]]) * np.sqrt(values)

    (axes,) = canvas.panels(size=(7.5, 6.5) if len(points) > 25 else (5.6, 4.8), method="scatter")
    zero_line(axes)
    axes.axvline(0, color="0.6", linewidth=0.7, zorder=0)
    codes, names = pd.factorize(groups[known], use_na_sentinel=False)
    entries = []
    for code, color in enumerate(colors(len(names))):
        dots = axes.scatter(*points[codes == code].T, **canvas.styled(s=20, color=color, zorder=3))
        entries.append((dots, short(names[code])))
    if hue is not None:
        heading = "" if isinstance(hue, Mapping) else str(hue)
        legend_beside(axes, entries, heading, canvas.may_widen)
    axes.update_datalim([(0, 0)])
    axes.margins(0.12)
    shares = (f"principal component {n} ({values[n] / len(points):.0%})" for n in range(2))
    caption(axes, f"{labels.name}: {title}", *shares)
    annotate(axes, points, [short(label) for label in labels.index[known]], settle=canvas.is_own)
    return axes


def lags(fit: Fit, dim: Hashable, canvas: Canvas, selection: Selection) -> Any:
    """Draw the residual correlations by how many labels apart their pairs are."""
    layout, axis = mode_layout(fit, dim)
    if len(layout.groups[axis]) > 1:
        raise InputError(f"A merged mode has no lags. Name one of {listing(layout.groups[axis])}.")
    matrix, labels, title = correlations(fit, dim, "residuals", selection)
    _check_two(len(matrix), dim)
    index = layout.frame.get_index(dim)
    numbers = as_numbers(index)
    places = np.arange(len(index)) if numbers is None else np.argsort(np.argsort(numbers))
    picks = labels.vector.values
    apart = places[picks, None] - places[picks]
    steps = np.unique(apart[apart > 0])[:_MOST_LAGS]

    (axes,) = canvas.panels()
    zero_line(axes)
    box = boxes(canvas, axes, [matrix[apart == step] for step in steps], steps)
    entries = [(box, "residuals, over all such pairs")]
    components = fit._record.components
    if (len(components) == 1 or fit._number is not None) and dim in components[fit._number or 0]:
        fitted = fit.correlation(dim).values[np.ix_(picks, picks)]
        (line,) = axes.plot(steps, [fitted[apart == step].mean() for step in steps], ".-", c="C1")
        entries.append((line, "fitted, on average"))
    legend(axes, entries, loc="lower center", ncols=2)
    low, high = axes.get_ylim()
    axes.set_ylim(low - (high - low) / 10, high)  # an empty strip for the legend
    whole_ticks(axes.xaxis)
    axes.set_xlim(steps[0] - 0.7, steps[-1] + 0.7)
    lag = f"lag: steps between two labels of {name_of(layout.frame[dim], units=False)}"
    caption(axes, f"{title} by lag", lag, "correlation between the two labels")
    return axes


def _check_two(count: int, key: Hashable) -> None:
    if count < 2:
        raise InputError(f"This plot needs two labels of {key!r} whose values vary. Select more.")


def _groups(labels: Labels, hue: Any) -> np.ndarray:
    """Return each label's group."""
    if hue is None:
        return np.zeros(len(labels.index))
    if isinstance(hue, Mapping):
        return np.fromiter((hue.get(label, "other") for label in labels.index), object)
    along = [name for name, coord in labels.vector.coords.items() if coord.ndim]
    if not isinstance(hue, Hashable) or hue not in along:
        raise InputError(
            f"hue must map labels to groups, or name one of the coordinates {listing(along)}; "
            f"got {hue!r}."
        )
    return labels.vector[hue].values
