"""Curves by group."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsfa._positions import as_numbers
from xsfa.errors import InputError
from xsfa.model.results.fit import Fit
from xsfa.plot._drawing.canvas import Canvas, colors, ink, name_of, short
from xsfa.plot._drawing.facets import Facets, default_x, is_ordered
from xsfa.plot._drawing.selecting import Selection, check_dims, select

_MOST_CURVES = 5000
_MOST_ENTRIES = 48


def curves(
    fit: Fit,
    roles: dict[str, Any],
    of: str,
    average: Hashable,
    canvas: Canvas,
    selection: Selection,
) -> Any:
    """Draw one line for each combination of the dims that are neither x nor panels."""
    whole, name = _quantity(fit, of)
    check_dims(whole, **roles)
    check_dims(whole, average=average, x=roles["x"])
    array = select(whole, selection, keep=roles.values())
    if not array.ndim:
        raise InputError("The selection leaves one cell. Leave a dim whole, and name it as x.")
    hue, grid = roles["hue"], [roles[role] for role in ("row", "col") if roles[role] is not None]
    x = default_x(array, [hue, average, *grid]) if roles["x"] is None else roles["x"]
    check_dims(array, **{**roles, "x": x})
    others = [dim for dim in array.dims if dim not in (x, *grid)]
    if hue is None and others:
        hue = max(others, key=array.sizes.__getitem__)
    if (count := array.size // array.sizes[x]) > _MOST_CURVES:
        raise InputError(f"This plot would have {count:,} curves. Select fewer labels.")
    array = array.compute()
    if average is not None:
        reference = _average(whole, selection, average, x, grid)

    facets = Facets(canvas, array, x, grid)
    palette, entries = _palette(array, hue), {}
    style = (
        {"linewidth": 1.3} if count <= 60 * len(facets.axes) else {"linewidth": 0.6, "alpha": 0.6}
    )
    for axes, at in facets:
        for position, color in enumerate(palette):
            group = array.isel(at if hue is None else {**at, hue: position}).transpose(x, ...)
            values = group.values.reshape(array.sizes[x], -1)
            lines = axes.plot(facets.x.places, values, **canvas.styled(color=color, **style))
            for line in lines:
                _mark_lone_points(line)
            if hue is not None and position % (1 + (len(palette) - 1) // _MOST_ENTRIES) == 0:
                entries[position] = lines[0], short(array.get_index(hue)[position])
        if average is not None:
            mean = reference.isel(at, missing_dims="ignore")
            entries[-1] = axes.plot(facets.x.places, mean, c=ink(), linewidth=2)[0], "average"
    if entries:
        title = "" if hue is None else name_of(array[hue])
        facets.legend(list(entries.values()), title)
    return facets.finished(name, whole.dims)


def _quantity(fit: Fit, of: str) -> tuple[xr.DataArray, str]:
    choices = {
        "data": (lambda: fit.data, "{}"),
        "imputed": (fit.impute, "{}"),
        "mean": (lambda: fit.mean, "mean {}"),
        "residuals": (fit.residuals, "residual {}"),
    }
    if of not in choices:
        raise InputError(f"of must be one of {', '.join(map(repr, choices))}, not {of!r}.")
    array = choices[of][0]()
    return array, name_of(array, choices[of][1], of=fit._record.data)


def _average(
    whole: xr.DataArray, selection: Selection, dim: Hashable, x: Hashable, grid: list[Hashable]
) -> xr.DataArray:
    """Average each panel's curves, with every label of `dim` whether selected or not."""
    rest = {name: labels for name, labels in selection.items() if dim not in whole[name].dims}
    array = select(whole, rest, keep=[x, *grid])
    over = [d for d in array.dims if d == dim or d not in (x, *grid)]
    count = array.count(over)
    return (array.sum(over) / count.where(count > 0)).compute()


def _palette(array: xr.DataArray, hue: Hashable) -> list[Any]:
    if hue is None:
        return colors(1)
    if not is_ordered(array, hue):
        return colors(array.sizes[hue])
    gradient = colors(array.sizes[hue], ordered=True)
    places = np.argsort(np.argsort(np.asarray(as_numbers(array.get_index(hue)))))
    return [gradient[place] for place in places]


def _mark_lone_points(line: Any) -> None:
    """Show the values between two gaps, which a line alone would hide."""
    seen = np.pad(np.isfinite(line.get_ydata()), 1)
    lone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    if lone.any() and line.get_marker() == "None":
        line.set(marker=".", markersize=3, markevery=lone.tolist())
