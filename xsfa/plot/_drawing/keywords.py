"""A plot's keywords: which select labels, and which go on to matplotlib."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.extras import import_extra

# Each method of an Axes that draws our data: the artist that it makes, and its own keywords.
_MARKS = {
    "plot": ("lines.Line2D", ()),
    "scatter": ("collections.PathCollection", ("s", "c", "marker", "edgecolors", "linewidths")),
    "imshow": ("image.AxesImage", ("vmin", "vmax", "aspect", "origin")),
    "pcolormesh": ("collections.QuadMesh", ("vmin", "vmax", "shading")),
}


def split(
    sel: Mapping[Any, Any] | None, keywords: Mapping[str, Any], labelled: xr.DataArray | xr.Dataset
) -> tuple[dict[Any, Any], dict[str, Any]]:
    """Return the selection and matplotlib's keywords. A name that could be either selects."""
    if not isinstance(sel, Mapping | None):
        raise TypeError(f"sel must map dims to labels, not be a {type(sel).__name__}.")
    style = {
        name: value
        for name, value in keywords.items()
        if name not in (*labelled.dims, *labelled.xindexes)
        and (name == "figsize" or any(_takes(method, name) for method in _MARKS))
    }
    return {**(sel or {}), **{k: v for k, v in keywords.items() if k not in style}}, style


def checked(style: Mapping[str, Any], method: str) -> dict[str, Any]:
    """Return keywords for a method of an Axes, with aliases such as ``lw`` spelled out."""
    if refused := [name for name in style if not _takes(method, name)]:
        raise InputError(
            f"This plot is drawn by matplotlib's {method}, which does not take {listing(refused)}. "
            f"Give its colours as {'color' if method in ('plot', 'scatter') else 'cmap'}."
        )
    style = {"color" if name == "c" else name: value for name, value in style.items()}
    return import_module("matplotlib.cbook").normalize_kwargs(style, _artist(method))


def _takes(method: str, name: str) -> bool:
    return name in _MARKS[method][1] or hasattr(_artist(method), f"set_{name}")


def _artist(method: str) -> type:
    module, name = _MARKS[method][0].split(".")
    return getattr(import_extra(f"matplotlib.{module}", "Plotting"), name)
