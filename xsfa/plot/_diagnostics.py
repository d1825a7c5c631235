"""Whitened residuals and the chains' traces."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xsfa._labels import listing
from xsfa.core.learning.sampler.mixing import mixing
from xsfa.errors import InputError
from xsfa.model.results.fit import Fit
from xsfa.model.results.posterior import SAMPLE_DIMS
from xsfa.plot._drawing.canvas import (
    Canvas,
    boxes,
    caption,
    colors,
    ink,
    label_ticks,
    legend,
    name_of,
    returned,
    short,
    whole_ticks,
)
from xsfa.plot._drawing.selecting import Selection, check_dims, select, selection_text

_MOST_CELLS = 2_000_000
_MOST_POINTS = 2000
_MOST_BOXES = 300


def residuals(fit: Fit, by: Hashable, canvas: Canvas, selection: Selection) -> Any:
    """Draw whitened residuals against normal quantiles, or as a box for each label of `by`."""
    dims = fit._record.data.dims
    check_dims(fit._record.data, by=by)
    array = select(fit.residuals(whiten=True), selection, [by])
    if by is not None and array.sizes[by] > _MOST_BOXES:
        raise InputError(f"{by!r} has too many labels for a box each. Select up to {_MOST_BOXES}.")
    array = _thinned(array, by).compute()
    if array.isnull().all():
        raise InputError("The selection holds no observed cell. Select other labels.")
    if by is None:
        (axes,) = canvas.panels(size=(5, 4.6))
        _quantiles(canvas, axes, np.sort(array.values[np.isfinite(array.values)]))
        caption(axes, selection_text(array, dims), "standard normal quantile", "whitened residual")
        return axes
    count = array.sizes[by]
    (axes,) = canvas.panels(size=(float(np.clip(2 + 0.18 * count, 5, 14)), 4.2))
    for quartile in ndtri([0.25, 0.75]):
        line = axes.axhline(quartile, c="C1", linewidth=0.8, zorder=0)
    boxes(canvas, axes, list(array.transpose(by, ...).values.reshape(count, -1)), np.arange(count))
    axes.set_xlim(-0.7, count - 0.3)
    label_ticks(axes, "x", array.get_index(by))
    legend(axes, [(line, "standard normal quartiles")], loc="upper right")
    caption(axes, selection_text(array, dims), name_of(array[by]), "whitened residual")
    return axes


def trace(fit: Fit, names: str | Sequence[str] | None, canvas: Canvas, selection: Selection) -> Any:
    """Draw each variable's chains, at the selected entry that has mixed worst."""
    if (tree := fit.posterior) is None:
        raise InputError(
            "A maximum-likelihood fit has no chains. Fit with method='bayes', or see fit.history."
        )
    draws = tree["posterior"].to_dataset()
    names = list(map(str, draws)) if names is None else [names] if isinstance(names, str) else names
    if not names or set(names) - set(draws):
        raise InputError(f"names must be among {listing(draws, 30)}; got {list(names)}.")
    draws = select(draws[list(names)], selection, SAMPLE_DIMS)
    axes = canvas.panels(len(names), 2, (5.2, 2.1) if len(names) > 1 else (6.4, 3.2))
    for panel, name in zip(axes, names, strict=True):
        entry, note = _worst(draws[name])
        for chain, color in zip(entry, colors(len(entry)), strict=True):
            panel.plot(
                entry["draw"], chain, **canvas.styled(color=color, linewidth=0.6, alpha=0.85)
            )
        labels = [c.values[()] for key, c in entry.coords.items() if not c.ndim and key != "cell"]
        own = fit._posterior[name].ndim > 2
        title = f"{name} [{', '.join(map(short, labels))}]" if own and labels else name
        whole_ticks(panel.xaxis)
        caption(panel, f"{title}\n{note}".strip(), "draw")
    return returned(axes)


def _thinned(array: xr.DataArray, by: Hashable) -> xr.DataArray:
    """Keep evenly spaced labels of the longest dims, until the array is small enough to draw."""
    steps = {dim: 1 for dim in array.dims if dim != by}
    thinned = array
    while thinned.size > _MOST_CELLS:
        steps[max(steps, key=thinned.sizes.__getitem__)] *= 2
        thinned = array.thin(steps)
    return thinned


def _quantiles(canvas: Canvas, ax: Any, values: np.ndarray) -> None:
    """Draw sorted values: every one in the tails, and enough of the rest."""
    expected = ndtri((np.arange(len(values)) + 0.5) / len(values))
    shown = np.arange(len(values))
    if len(values) > _MOST_POINTS:
        grid = np.linspace(expected[0], expected[-1], _MOST_POINTS)
        shown = np.unique(np.searchsorted(expected, grid))
    dots = canvas.styled(linestyle="none", marker=".", markersize=4)
    ax.plot(expected[shown], values[shown], **dots)
    ax.axline((0, 0), slope=1, c=ink(), linewidth=0.8)


def _worst(variable: xr.DataArray) -> tuple[xr.DataArray, str]:
    """Return the entry with the highest R-hat, and words that say how it has mixed."""
    values = variable.values.reshape(*variable.shape[:2], -1)
    rhat, ess = mixing(values)
    worst = int(np.nan_to_num(rhat).argmax())
    entry = variable if variable.ndim == 2 else variable[:, :, worst]
    if not np.isfinite(rhat[worst]):
        return entry, ""
    among = f", the worst of {len(rhat):,}" if len(rhat) > 1 else ""
    return entry, f"R-hat {rhat[worst]:.2f}{among}; ESS {ess[worst]:,.0f}"
