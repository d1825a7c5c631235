"""The columns that each kind of term makes from an array's coordinates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial import Legendre, Polynomial
from scipy.linalg import block_diag

from xsfa._labels import aligned, as_text, listing
from xsfa._positions import among, as_numbers
from xsfa.errors import InputError


@dataclass(frozen=True, eq=False)
class Columns:
    """A term, evaluated.

    `values` has the shape of `dims` and then one entry per name; for indicators it holds only
    the number of each label's column. Where the named columns would be ill-conditioned, it holds
    others with the same span, and the upper triangular `to_named` maps their coefficients to the
    named ones'.
    """

    dims: tuple[Hashable, ...]
    names: list[str]
    values: np.ndarray
    to_named: np.ndarray | None = None
    is_identity: bool = False

    def matrix(self) -> np.ndarray:
        """Return the values, with indicators written out."""
        if self.values.ndim > len(self.dims):
            return self.values
        return (self.values[..., None] == np.arange(len(self.names))).astype(float)


def effect(name: Hashable, array: xr.DataArray) -> Columns:
    """One indicator for each label."""
    coordinate = _coordinate(name, array)
    if name in array.dims:
        names = [f"{name}[{as_text(x)}]" for x in array.get_index(name)]
        return Columns((name,), names, np.arange(len(names)), is_identity=True)
    codes, groups = pd.factorize(coordinate.values.ravel())
    if (codes < 0).any():
        raise InputError(
            f"Coordinate {name!r} has missing values, so it has no effects. Fill them."
        )
    names = [f"{name}[{as_text(x)}]" for x in groups]
    return Columns(coordinate.dims, names, codes.reshape(coordinate.shape))


def piecewise(
    name: Hashable, breaks: Sequence[Any], degrees: Sequence[int], array: xr.DataArray
) -> Columns:
    """Powers of a coordinate within each piece, held as Legendre polynomials."""
    coordinate = _coordinate(name, array)
    x = _numbers(name, coordinate)
    piece_of = np.searchsorted(_breaks_as_numbers(name, breaks, coordinate), x, side="right")
    names, columns, maps = [], [], []
    for piece, degree in enumerate(degrees):
        inside = piece_of == piece
        points = np.unique(x[inside])
        # Powers beyond the number of points are redundant, and so is an empty piece.
        count = min(degree + 1, len(points))
        domain = [points[0], points[-1]] if len(points) > 1 else [-1, 1]
        to_named = np.zeros((count, count))
        for power in range(count):
            curve = Legendre.basis(power, domain)
            columns.append(np.where(inside, curve(x), 0.0))
            to_named[: power + 1, power] = curve.convert(kind=Polynomial).coef
            names.append(_power_name(name, power, breaks, piece))
        maps.append(to_named)
    return Columns(coordinate.dims, names, np.stack(columns, axis=-1), block_diag(*maps))


def spline(name: Hashable, df: int, array: xr.DataArray) -> Columns:
    """B-splines with knots at the quantiles of a coordinate."""
    from scipy.interpolate import BSpline  # slow to import, and seldom needed

    coordinate = _coordinate(name, array)
    x = _numbers(name, coordinate)
    points = np.unique(x)
    if df > len(points):
        raise InputError(
            f"spline({name!r}, {df}) has more columns than {name!r} has distinct values "
            f"({len(points)}). Lower df, or use effect({name!r})."
        )
    names = [f"spline({name})[{i}]" for i in range(df)]
    if df == 1:
        return Columns(coordinate.dims, names, np.ones((*x.shape, 1)))
    degree = min(3, df - 1)
    knots = np.pad(np.quantile(points, np.linspace(0, 1, df - degree + 1)), degree, mode="edge")
    return Columns(coordinate.dims, names, BSpline(knots, np.eye(df), degree)(x))


def covariate(values: xr.DataArray, name: str, array: xr.DataArray) -> Columns:
    """Known values as one column."""
    values = aligned(values, array, f"covariate {name!r}")
    if values.dtype.kind not in "iufb":
        raise TypeError(
            f"Covariate {name!r} holds {values.dtype}, not real numbers. For categories, make it "
            "a coordinate of the array and use effect()."
        )
    x = _numbers(name, values)
    size = float(np.abs(x).max()) or 1.0
    return Columns(values.dims, [name], x[..., None] / size, np.array([[1 / size]]))


def _coordinate(name: Hashable, array: xr.DataArray) -> xr.DataArray:
    if name not in array.dims and name not in array.coords:
        raise InputError(
            f"The mean uses {name!r}, which is not a dim or coordinate of the array. Its dims are "
            f"{listing(array.dims)}: name one of those, or rename the dim."
        )
    return array.coords[name]


def _numbers(name: Hashable, coordinate: xr.DataArray) -> np.ndarray:
    x = as_numbers(coordinate)
    if x is None:
        raise InputError(
            f"The mean needs numbers or times along {name!r}, whose labels are "
            f"{listing(coordinate.values.ravel(), 3)}. Assign numeric labels, or use "
            f"effect({name!r})."
        )
    if not np.isfinite(x).all():
        cell = zip(coordinate.dims, np.argwhere(~np.isfinite(x))[0], strict=True)
        where = ", ".join(f"{dim}={as_text(coordinate.get_index(dim)[i])}" for dim, i in cell)
        raise InputError(f"The mean uses {name!r}, which is NaN or infinite at {where}. Fill it.")
    return x


def _breaks_as_numbers(name: Hashable, breaks: Sequence[Any], labels: xr.DataArray) -> np.ndarray:
    numbers = among(breaks, labels) if breaks else np.empty(0)
    if numbers is None or np.isnan(numbers).any():
        raise InputError(
            f"The breaks of piecewise({name!r}) must be of the same kind as its labels, which are "
            f"{labels.dtype}; got {listing(breaks)}."
        )
    if (np.diff(numbers) <= 0).any():
        raise InputError(f"The breaks of piecewise({name!r}) must increase; got {listing(breaks)}.")
    return numbers


def _power_name(name: Hashable, power: int, breaks: Sequence[Any], piece: int) -> str:
    monomial = "" if power == 0 else f"{name}" if power == 1 else f"{name}^{power}"
    if not breaks:
        return monomial
    lower = f"{as_text(breaks[piece - 1])}<=" if piece else ""
    upper = f"<{as_text(breaks[piece])}" if piece < len(breaks) else ""
    return f"{monomial}[{lower}{name}{upper}]"
