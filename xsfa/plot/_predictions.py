"""Predictions with their bands, and their departures from the mean."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.boundary.units import Measure
from xsfa.model.results.fit import Fit
from xsfa.plot._drawing.canvas import Canvas, ink, legend, name_of, short, zero_line
from xsfa.plot._drawing.facets import Facets, default_x
from xsfa.plot._drawing.selecting import Selection, check_dims, select

_MOST_PANELS = 48


def prediction(
    fit: Fit, x: Hashable, level: float, signal: bool, canvas: Canvas, selection: Selection
) -> Any:
    """Draw estimates, bands and observed values, with a panel for each curve."""
    data, x, grid = _curves(fit, x, selection)
    predicted = select(fit.predict(level=level, signal=signal), selection, [x]).compute()
    facets = Facets(canvas, data, x, grid, sharey=False)
    entries: dict[str, Any] = {}
    for axes, at in facets:
        entries |= _draw(canvas, axes, facets, predicted.isel(at), data.isel(at), level)
    legend(facets.axes[0], [(handle, text) for text, handle in entries.items()])
    return facets.finished(name_of(data), fit._record.data.dims)


def departures(
    fit: Fit, dim: Hashable, x: Hashable, n: int, level: float, canvas: Canvas, selection: Selection
) -> Any:
    """Draw one label's predictions less the mean, beside its closest labels' residuals."""
    if (record := fit._record).scale.transform:  # departures add up only on the model's scale
        data = record.outlet.cells(record.scale.inward(record.data), Measure.VALUE)
        fit = Fit(replace(record, data=data, scale=replace(record.scale, transform=None)))
    whole = fit._record.data
    check_dims(whole, dim=dim, x=x)
    if dim in select(whole, selection).dims:
        raise InputError(f"Select the one label of {dim!r} whose departures should be drawn.")
    data, x, grid = _curves(fit, x, selection)
    closest = _closest(fit, dim, data[dim].values[()], n)
    mean = select(fit.mean, selection, [x]).compute()
    predicted = select(fit.predict(level=level), selection, [x]).compute() - mean
    rest = {name: labels for name, labels in selection.items() if dim not in whole[name].dims}
    residuals = select(fit.residuals(), rest, [x]).isel({dim: list(closest)}).compute()
    labels = residuals.get_index(dim)

    facets = Facets(canvas, data, x, grid)
    entries: dict[str, Any] = {}
    others = {}
    for axes, at in facets:
        zero_line(axes)
        entries |= _draw(canvas, axes, facets, predicted.isel(at), (data - mean).isel(at), level)
        for number, r in enumerate(closest.values()):
            values = residuals.isel({**at, dim: number})
            (line,) = axes.plot(
                facets.x.places,
                values,
                ".-" if facets.x.is_ordered else ".",
                c=f"C{1 + number % 9}",
                lw=0.9,
                ms=3,
            )
            others[number] = line, f"{short(labels[number])} (r = {r:.2f})"
    own = short(data[dim].values[()])
    pairs = [(handle, f"{own}, {text}") for text, handle in entries.items()]
    facets.legend([*pairs, *others.values()])
    return facets.finished(name_of(data, "{} less its mean"), whole.dims)


def _curves(
    fit: Fit, x: Hashable, selection: Selection
) -> tuple[xr.DataArray, Hashable, list[Hashable]]:
    """Return the selected data, the dim along the curves, and the dims that make panels."""
    check_dims(fit._record.data, x=x)
    data = select(fit._record.data, selection, [x])
    if not data.ndim:
        raise InputError("The selection leaves one cell. Leave a dim whole, or name it as x.")
    x = default_x(data, []) if x is None else x
    grid = [dim for dim in data.dims if dim != x]
    if (count := data.size // data.sizes[x]) > _MOST_PANELS:
        raise InputError(
            f"This plot would have {count:,} panels, one for each curve along {x!r}. Select "
            f"labels of {listing(grid)}."
        )
    return data.compute(), x, grid


def _closest(fit: Fit, dim: Hashable, label: Any, count: int) -> dict[int, float]:
    """Return the positions of the labels most correlated with one, and those correlations."""
    layout = fit._record.layout
    mode = fit._record.model.modes[axis := layout.axis(dim)]
    if not mode.couples_labels:
        raise InputError(
            f"In this fit the labels of {dim!r} are uncorrelated. Name a dim that has factors, or "
            "is 'full' or 'ar1'."
        )
    labels = layout.narrowed(layout.frame.get_index(dim), axis)
    if label not in labels:
        raise InputError(f"{listing([label])} of {dim!r} lies outside where. Select another label.")
    own = labels.get_loc(label)
    factors = mode.factors()  # which give one row without the whole matrix
    row = mode.matrix()[own] if factors is None else factors[0] @ factors[0][own]
    correlations = row / np.sqrt(mode.variances * mode.variances[own])
    order = [int(other) for other in np.argsort(-correlations, kind="stable") if other != own]
    places = layout.places(axis, order[:count]).tolist()
    return dict(zip(places, correlations[order[:count]], strict=True))


def _draw(
    canvas: Canvas, ax: Any, facets: Facets, predicted: xr.Dataset, data: xr.DataArray, level: float
) -> dict[str, Any]:
    """Draw one curve, and return what its legend should list."""
    estimate, lower, upper = (predicted[name].values for name in ("estimate", "lower", "upper"))
    x, entries = facets.x.places, {}
    form = {} if facets.x.is_ordered else {"linestyle": "none", "marker": "."}
    (line,) = ax.plot(x, estimate, **canvas.styled(color="C0", linewidth=1.6, zorder=3, **form))
    color = line.get_color()
    if (uncertain := upper > lower).any():
        if facets.x.is_ordered:
            band = ax.fill_between(x, lower, upper, color=color, alpha=0.25, linewidth=0)
        else:
            band = ax.vlines(x[uncertain], lower[uncertain], upper[uncertain], color=color)
        entries = {"estimate": line, f"{100 * level:g}% interval": band}
    if data.notnull().any():
        (entries["observed"],) = ax.plot(x, data, "o", c=ink(), markersize=3, zorder=4)
    return entries
