"""Each kind of term as plain data, and the columns that it makes from an array's coordinates.

The `fitted` array's labels fix a term's columns: its groups, knots, origin and scaling. Their rows
may be asked for at the labels of any `frame`. Saved coefficients belong to these very columns.
"""

from collections.abc import Hashable, Mapping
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

Known = Mapping[Hashable, Any]  # by an effect's name, its values at new labels


@dataclass(frozen=True, eq=False)
class Columns:
    """A term, evaluated.

    `values` has the shape of `dims` and then one entry per name; for indicators it holds only
    the number of each label's column, or -1 for a label that has none. Where the named columns
    would be ill-conditioned, it holds others with the same span, and the upper triangular
    `to_named` maps their coefficients to the named ones'.
    """

    dims: tuple[Hashable, ...]
    names: list[str]
    values: np.ndarray
    to_named: np.ndarray | None = None
    is_identity: bool = False

    @property
    def is_indicator(self) -> bool:
        """Whether `values` holds the columns' numbers."""
        return self.values.ndim == len(self.dims)

    def matrix(self) -> np.ndarray:
        """Return the values, with indicators written out."""
        if not self.is_indicator:
            return self.values
        return (self.values[..., None] == np.arange(len(self.names))).astype(float)


@dataclass(frozen=True, eq=False)
class Effect:
    """One indicator for each label."""

    name: Hashable

    def __repr__(self) -> str:
        return f"effect({self.name!r})"

    def columns(self, fitted: xr.DataArray, frame: xr.DataArray, known: Known) -> Columns:
        """Evaluate the term."""
        name, coordinate = self.name, _coordinate(self.name, fitted, frame)
        if is_dim := name in fitted.dims:
            groups, labels = fitted.get_index(name), frame.get_index(name)
        else:
            groups = _flat(_coordinate(name, fitted, fitted)).unique()
            labels = _flat(coordinate)
            if labels.hasnans:
                raise InputError(
                    f"Coordinate {name!r} has missing values, so it has no effects. Fill them."
                )
        codes = np.arange(len(groups)) if labels.equals(groups) else groups.get_indexer(labels)
        if (codes < 0).any() and name not in known:
            raise InputError(
                f"The mean has an effect for each label of {name!r}, and was not fitted at "
                f"{listing(labels[codes < 0].unique())}. Fit with a mean that carries over to new "
                f"labels, such as polynomial({name!r}, 1), or with one that leaves {name!r} out."
            )
        names = [f"{name}[{as_text(x)}]" for x in groups]
        return Columns(coordinate.dims, names, codes.reshape(coordinate.shape), None, is_dim)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Powers of a coordinate within each piece, held as Legendre polynomials."""

    name: Hashable
    breaks: list[Any]
    degrees: list[int]

    def __repr__(self) -> str:
        if not self.breaks:
            return f"polynomial({self.name!r}, {self.degrees[0]})"
        breaks = listing(self.breaks, len(self.breaks))
        return f"piecewise({self.name!r}, [{breaks}], {self.degrees})"

    def columns(self, fitted: xr.DataArray, frame: xr.DataArray, known: Known) -> Columns:
        """Evaluate the term."""
        dims, seen, x = _on_line(self.name, fitted, frame)
        breaks = self._breaks_as_numbers(_coordinate(self.name, fitted, fitted))
        names, columns, maps = [], [], []
        for piece, degree in enumerate(self.degrees):
            inside = np.searchsorted(breaks, x, side="right") == piece
            points = seen[np.searchsorted(breaks, seen, side="right") == piece]
            if inside.any() and not len(points):
                raise InputError(
                    f"The fit had no label in the piece {self._power_name(0, piece)} of its mean, "
                    "so it has no mean there. Fit again without that break."
                )
            # Powers beyond the number of points are redundant, and so is an empty piece.
            count = min(degree + 1, len(points))
            domain = [points[0], points[-1]] if len(points) > 1 else [-1, 1]
            to_named = np.zeros((count, count))
            for power in range(count):
                curve = Legendre.basis(power, domain)
                columns.append(np.where(inside, curve(x), 0.0))
                to_named[: power + 1, power] = curve.convert(kind=Polynomial).coef
                names.append(self._power_name(power, piece))
            maps.append(to_named)
        return Columns(dims, names, np.stack(columns, axis=-1), block_diag(*maps))

    def _breaks_as_numbers(self, labels: xr.DataArray) -> np.ndarray:
        numbers = among(self.breaks, labels) if self.breaks else np.empty(0)
        opening, given = f"The breaks of piecewise({self.name!r}) must", listing(self.breaks)
        if numbers is None or np.isnan(numbers).any():
            raise InputError(
                f"{opening} be of the same kind as its labels, which are {labels.dtype}; "
                f"got {given}."
            )
        if (np.diff(numbers) <= 0).any():
            raise InputError(f"{opening} increase; got {given}.")
        return numbers

    def _power_name(self, power: int, piece: int) -> str:
        name, breaks = self.name, self.breaks
        monomial = "" if power == 0 else f"{name}" if power == 1 else f"{name}^{power}"
        if not breaks:
            return monomial
        lower = f"{as_text(breaks[piece - 1])}<=" if piece else ""
        upper = f"<{as_text(breaks[piece])}" if piece < len(breaks) else ""
        return f"{monomial}[{lower}{name}{upper}]"


@dataclass(frozen=True, eq=False)
class Spline:
    """B-splines with knots at the quantiles of a coordinate, and straight beyond its ends.

    They are those of the fitted labels, unless the spline is pinned to other `labels`.
    """

    name: Hashable
    df: int
    labels: xr.DataArray | None = None

    def __repr__(self) -> str:
        return f"spline({self.name!r}, {self.df})"

    def pinned(self, fitted: xr.DataArray) -> "Spline":
        """Return the spline that keeps the knots of these labels on any array."""
        if self.labels is not None:
            return self
        labels = _flat(_coordinate(self.name, fitted, fitted)).unique()
        return Spline(self.name, self.df, xr.DataArray(np.zeros(len(labels)), {"label": labels}))

    def columns(self, fitted: xr.DataArray, frame: xr.DataArray, known: Known) -> Columns:
        """Evaluate the term."""
        from scipy.interpolate import BSpline  # slow to import, and seldom needed

        name, df = self.name, self.df
        dims, seen, x = _on_line(name, fitted, frame)
        if self.labels is not None:
            seen = np.sort(_numbers(name, self.labels["label"], _coordinate(name, fitted, fitted)))
        if df > len(seen):
            raise InputError(
                f"{self} has more columns than {name!r} has distinct values ({len(seen)}). Lower "
                f"df, or use effect({name!r})."
            )
        names = [f"spline({name})[{i}]" for i in range(df)]
        if df == 1:
            return Columns(dims, names, np.ones((*x.shape, 1)))
        degree, inside = min(3, df - 1), x.clip(seen[0], seen[-1])
        knots = np.pad(np.quantile(seen, np.linspace(0, 1, df - degree + 1)), degree, mode="edge")
        curves = BSpline(knots, np.eye(df), degree)
        return Columns(dims, names, curves(inside) + curves(inside, 1) * (x - inside)[..., None])


@dataclass(frozen=True, eq=False)
class Covariate:
    """Known values as one column."""

    name: str
    values: xr.DataArray

    def __repr__(self) -> str:
        return f"covariate({self.name})"

    def columns(self, fitted: xr.DataArray, frame: xr.DataArray, known: Known) -> Columns:
        """Evaluate the term."""
        owner = f"covariate {self.name!r}"
        if self.values.dtype.kind not in "iufb":
            raise TypeError(
                f"Covariate {self.name!r} holds {self.values.dtype}, not real numbers. For "
                "categories, make it a coordinate of the array and use effect()."
            )
        values = aligned(self.values, fitted, owner)
        x = _numbers(self.name, values)
        size = float(np.abs(x).max()) or 1.0
        if frame is not fitted:
            values = carried(self.values, fitted, frame, owner)
            x = _numbers(self.name, values)
        return Columns(values.dims, [self.name], x[..., None] / size, np.array([[1 / size]]))


Piece = Effect | Piecewise | Spline | Covariate


def carried(
    values: xr.DataArray, fitted: xr.DataArray, frame: xr.DataArray, owner: str
) -> xr.DataArray:
    """Pick a frame's labels out of values that go with the fitted array."""
    return aligned(with_labels(values, fitted), with_labels(frame, frame), owner)


def bare(values: xr.DataArray) -> xr.DataArray:
    """Return a copy with its dims' labels and nothing else, which any saved fit can hold."""
    labels = {
        dim: values.indexes[dim].to_flat_index() for dim in values.dims if dim in values.indexes
    }
    return xr.DataArray(values.data.copy(), labels, values.dims)


def with_labels(values: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Give the dims that have no labels those of `like`."""
    lacking = [dim for dim in values.dims if dim not in values.indexes]
    return values.assign_coords({dim: like.get_index(dim).to_flat_index() for dim in lacking})


def _flat(coordinate: xr.DataArray) -> pd.Index:
    return pd.Index(coordinate.values.ravel(), tupleize_cols=False)


def _coordinate(name: Hashable, fitted: xr.DataArray, frame: xr.DataArray) -> xr.DataArray:
    """Return a dim's labels, a coordinate, or a part of a date such as ``"time.month"``."""
    try:
        return frame.coords[name]
    except (KeyError, AttributeError, TypeError):
        if frame is not fitted and name not in fitted.dims:
            return carried(_coordinate(name, fitted, fitted), fitted, frame, f"coordinate {name!r}")
        raise InputError(
            f"The mean uses {name!r}, which is not a dim or coordinate of the array, nor a part "
            f"of its dates such as 'time.month'. Its dims are {listing(frame.dims)}: name one of "
            "those, or rename the dim."
        ) from None


def _on_line(
    name: Hashable, fitted: xr.DataArray, frame: xr.DataArray
) -> tuple[tuple[Hashable, ...], np.ndarray, np.ndarray]:
    """Return a coordinate's dims, and as numbers its distinct fitted values and the frame's."""
    seen, wanted = (_coordinate(name, fitted, array) for array in (fitted, frame))
    return wanted.dims, np.unique(_numbers(name, seen)), _numbers(name, wanted, seen)


def _numbers(
    name: Hashable, coordinate: xr.DataArray, like: xr.DataArray | None = None
) -> np.ndarray:
    x = as_numbers(coordinate, like)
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
