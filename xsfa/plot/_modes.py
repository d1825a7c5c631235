"""What a plot needs of one mode: its selected labels, and their correlations."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsfa.errors import InputError
from xsfa.model.arrays.correlations import correlation
from xsfa.model.layout import Layout, dims_of
from xsfa.model.results.fit import Fit
from xsfa.plot._drawing.canvas import name_of
from xsfa.plot._drawing.selecting import Selection, select, selection_text


class Labels(NamedTuple):
    """Some labels of a mode. `vector` holds their positions in it, and has their coordinates."""

    vector: xr.DataArray
    name: str

    @property
    def index(self) -> pd.Index:  # type: ignore[override]
        """The labels themselves."""
        return self.vector.get_index(self.vector.dims[0])


def mode_layout(fit: Fit, key: Hashable) -> tuple[Layout, int]:
    """Return a layout in which a mode of the fit, or any dim or tuple of dims, is one axis."""
    layout = fit._record.layout
    if key not in map(layout.name, range(len(layout.keys))):
        layout = Layout(fit._record.data, [key])
    return layout, layout.axis(key)


def mode_cells(layout: Layout, axis: int) -> xr.DataArray:
    """Return the positions of a mode's labels, laid out on the dims that it is made of."""
    group, frame = layout.groups[axis], layout.frame
    others = [name for name, coord in frame.coords.items() if set(coord.dims) - set(group)]
    numbers = np.arange(layout.whole_shape[axis]).reshape([frame.sizes[dim] for dim in group])
    return xr.DataArray(numbers, frame.drop_vars(others).coords, group)


def mode_labels(layout: Layout, axis: int, selection: Selection) -> Labels:
    """Select labels of one mode, by the dims that it is made of."""
    group = layout.groups[axis]
    positions = select(mode_cells(layout, axis), selection, keep=group).values.ravel()
    vector = layout.along(axis).copy(data=np.arange(layout.whole_shape[axis]))
    vector = select(vector, {})[positions]
    return Labels(vector, ", ".join(name_of(layout.frame[dim]) for dim in group))


def correlations(
    fit: Fit, key: Hashable, of: str, selection: Selection
) -> tuple[np.ndarray, Labels, str]:
    """Return the model's or the residuals' correlations, their labels, and a title."""
    if of not in ("model", "residuals"):
        raise InputError(f"of must be 'model' or 'residuals', not {of!r}.")
    if of == "model":
        layout = fit._record.layout
        labels = mode_labels(layout, layout.axis(key), selection)
        picks = labels.vector.values
        return fit.correlation(key).values[np.ix_(picks, picks)], labels, "fitted correlation"

    layout, axis = mode_layout(fit, key)
    frame, group = layout.frame, dims_of(layout.keys[axis], layout.frame.dims)
    picked = select(frame, selection)
    own = {name: x for name, x in selection.items() if set(frame[name].dims) <= set(group)}
    residuals = select(fit.residuals(), selection, keep=frame.dims)
    where = selection_text(picked, [dim for dim in frame.dims if dim not in group])
    title = "residual correlation" + f" ({where})" * bool(where)
    return correlation(residuals, layout.keys[axis]).values, mode_labels(layout, axis, own), title
