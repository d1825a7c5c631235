"""Fan charts."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsfa._columns import with_labels
from xsfa._labels import labels_of, listing
from xsfa.errors import InputError
from xsfa.model.boundary.form import without_units
from xsfa.model.forecasting.ahead import look_ahead
from xsfa.model.forecasting.horizon import HorizonArgument, parse_horizon
from xsfa.model.results.fit import Fit
from xsfa.model.spec.options import checked_count, checked_fraction
from xsfa.plot._drawing.canvas import Canvas, ink, legend, name_of
from xsfa.plot._drawing.facets import Facets
from xsfa.plot._drawing.keywords import split
from xsfa.plot._drawing.selecting import Selection, select


def forecast(
    ahead: xr.Dataset,
    observed: xr.DataArray,
    *,
    draws: int = 0,
    ax: Any = None,
    sel: Selection | None = None,
    **keywords: Any,
) -> Any:
    """Draw a forecast that has been made, after the values that it was made from.

    Parameters
    ----------
    ahead : Dataset
        What :func:`xsfa.forecast` returned for an array.
    observed : DataArray
        The values to draw as dots: rates, if the forecast is of rates. They may run on past the
        origin. The dim whose labels differ from the forecast's goes along the x axis.
    draws : int
        How many of the forecast's ``paths`` to draw.
    ax, sel, **keywords
        See :class:`FitPlots`.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 60, 80])[:5]
    >>> ahead = y.sfa.forecast({"period": 3})
    >>> xsfa.plot.forecast(ahead, y, country="C01").shape
    (3,)
    """
    if not isinstance(ahead, xr.Dataset) or not {"estimate", "lower", "upper"} <= set(ahead):
        raise TypeError("ahead must be what xsfa.forecast returns for a DataArray.")
    if not isinstance(observed, xr.DataArray) or set(observed.dims) != set(ahead.estimate.dims):
        raise TypeError(f"observed must be a DataArray with the dims {ahead.estimate.dims}.")
    new = [d for d in observed.dims if not labels_of(observed, d).equals(labels_of(ahead, d))]
    if len(new) != 1:
        raise InputError(
            "The forecast and the observed values must differ in the labels of one dim, and they "
            f"do in {listing(new) or 'none'}. Select other dims' labels with keywords."
        )
    if checked_count("draws", draws, 0) and "paths" not in ahead:
        raise InputError("This forecast has no paths. Make it with draws=.")
    observed, units = without_units(observed)
    plain = {name: without_units(array, units)[0] for name, array in ahead.items()}
    ahead = xr.Dataset(plain, attrs=ahead.attrs)
    selection, style = split(sel, keywords, observed)
    bands = {ahead.attrs.get("level", np.nan): ahead}
    return _fan(bands, observed, new[0], draws, Canvas(ax, style), selection)


def of_fit(
    fit: Fit,
    horizon: HorizonArgument,
    level: float | Sequence[float],
    draws: int,
    canvas: Canvas,
    selection: Selection,
) -> Any:
    """Draw a fit's forecast, with a band for each level."""
    record, observed = fit._record, fit._record.data
    levels = sorted(checked_fraction("level", x) for x in np.ravel(level).tolist() or [level])
    parsed = parse_horizon(horizon, observed)
    select(observed, selection)  # a wrong label should not wait for the forecast
    if (exposure := record.measurement.exposure) is not None:
        observed = (observed / exposure.where(exposure > 0)).rename(observed.name)
    ahead = look_ahead(record, parsed, checked_count("draws", draws, 0), record.seed)
    bands = {x: ahead.presented(record, x) for x in levels}
    what = "{}" if exposure is None else "rate of {}"
    return _fan(bands, observed, parsed.dim, draws, canvas, selection, what)


def _fan(
    bands: Mapping[float, xr.Dataset],
    observed: xr.DataArray,
    dim: Hashable,
    draws: int,
    canvas: Canvas,
    selection: Selection,
    what: str = "{}",
) -> Any:
    """Draw everything on the joined labels, of which the selection may keep a range."""
    narrowest, dims = next(iter(bands.values())), observed.dims
    arrays = {"observed": with_labels(observed, observed), "estimate": narrowest["estimate"]}
    for number, band in enumerate(bands.values()):
        arrays |= {f"lower{number}": band["lower"], f"upper{number}": band["upper"]}
    if draws:
        arrays["paths"] = narrowest["paths"][:draws]
    joined = xr.align(*arrays.values(), join="outer", exclude=set(dims) - {dim})
    table = xr.Dataset(
        {n: x.variable for n, x in zip(arrays, joined, strict=True)}, joined[0].coords
    )
    table = select(table, selection, [dim]).compute()
    grid = [other for other in table["observed"].dims if other != dim]
    facets = Facets(canvas, table["observed"], dim, grid, sharey=False)
    entries: dict[str, Any] = {}
    for axes, at in facets:
        curve = table.isel(at)
        ahead = curve["estimate"].notnull().values
        x, future = facets.x.places[ahead], curve.isel({dim: ahead})
        style = canvas.styled(color="C0", linewidth=1.6, marker="." * (len(x) == 1), zorder=3)
        (entries["forecast"],) = axes.plot(x, future["estimate"], **style)
        color = entries["forecast"].get_color()
        for number, level in enumerate(bands):
            band = axes.fill_between if len(x) > 1 else axes.vlines
            entries[f"{100 * level:g}% interval"] = band(
                *(x, future[f"lower{number}"], future[f"upper{number}"]),
                color=color,
                alpha=0.15 + 0.25 / (1 + number) ** 2,
                linewidth=6 * (len(x) == 1),
            )
        if draws:
            paths = future["paths"].values.T
            entries["paths"] = axes.plot(x, paths, c=color, linewidth=0.5, alpha=0.6)[0]
        (entries["observed"],) = axes.plot(
            facets.x.places, curve["observed"], "o", c=ink(), markersize=3, zorder=4
        )
    legend(facets.axes[0], [(handle, text) for text, handle in entries.items()])
    return facets.finished(name_of(narrowest["estimate"].rename(observed.name), what), dims)
