"""The mean's algebra: terms that add with ``+`` and interact with ``*``.

A term turns coordinates into a few columns. Redundant columns are harmless. Wherever it takes a
coordinate, it also takes a part of a date by xarray's name for it, such as ``"time.month"``.
"""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xsfa import _columns
from xsfa.errors import InputError

__all__ = ["Term", "constant", "covariate", "effect", "piecewise", "polynomial", "spline"]


class Term:
    """A sum of products of terms, to pass to ``fit`` as its `mean`.

    Build one with the functions of this module.

    Examples
    --------
    >>> (effect("site") + effect("sex")) * polynomial("year", 1)
    effect('site') * polynomial('year', 1) + effect('sex') * polynomial('year', 1)
    """

    def __init__(self, _products: Sequence[tuple[_columns.Piece, ...]]) -> None:
        self._products = tuple(_products)

    def __add__(self, other: "Term") -> "Term":
        return Term(self._products + _checked(other)._products)

    def __radd__(self, other: Any) -> "Term":
        # The built-in sum starts from zero.
        return self if isinstance(other, int) and other == 0 else _checked(other) + self

    def __mul__(self, other: "Term") -> "Term":
        return Term([a + b for a in self._products for b in _checked(other)._products])

    def __rmul__(self, other: Any) -> "Term":
        return _checked(other) * self

    def __repr__(self) -> str:
        texts = (" * ".join(map(repr, product)) for product in self._products)
        return " + ".join(text or "constant()" for text in texts)


def constant() -> Term:
    """Return one level shared by every cell.

    Examples
    --------
    >>> constant() + effect("site")
    constant() + effect('site')
    """
    return Term([()])


def effect(dim: Hashable) -> Term:
    """Return one level for each label.

    Parameters
    ----------
    dim : hashable
        A dim, or another coordinate, such as the region of each country.

    Examples
    --------
    >>> effect("age") * effect("sex")
    effect('age') * effect('sex')
    """
    if not isinstance(dim, Hashable):
        raise TypeError(f"effect() takes the name of one dim, not a {type(dim).__name__}.")
    return _single(_columns.Effect(dim))


def polynomial(dim: Hashable, degree: int) -> Term:
    """Return the powers of a coordinate, from the constant up to `degree`.

    Parameters
    ----------
    dim : hashable
        A dim or coordinate that holds numbers or times. Times count in days from the
        earliest, and a dim without labels counts from zero.
    degree : int
        The highest power.

    Examples
    --------
    >>> effect("site") * polynomial("year", 1)
    effect('site') * polynomial('year', 1)
    """
    _check_count(f"The degree of polynomial({dim!r})", degree, 0)
    return _single(_columns.Piecewise(dim, [], [int(degree)]))


def piecewise(dim: Hashable, breaks: Sequence[Any], degrees: Sequence[int]) -> Term:
    """Return a separate polynomial on each stretch of a coordinate.

    The pieces need not meet at the breaks.

    Parameters
    ----------
    dim : hashable
        A dim or coordinate that holds numbers or times.
    breaks : sequence
        Increasing values, each of which starts a new piece. A time may be text, as ``"2001-03"``.
    degrees : sequence of int
        The degree of each piece: one more than there are breaks.

    Examples
    --------
    >>> piecewise("age", breaks=[1, 20], degrees=[0, 2, 3])
    piecewise('age', [1, 20], [0, 2, 3])
    """
    if np.ndim(breaks) != 1 or np.ndim(degrees) != 1:
        raise TypeError(
            f"piecewise({dim!r}) takes its breaks and degrees as lists, as in breaks=[20], "
            "degrees=[1, 2]."
        )
    breaks, degrees = _as_list(breaks), _as_list(degrees)
    if len(degrees) != len(breaks) + 1:
        raise InputError(
            f"piecewise({dim!r}) has {len(breaks)} breaks, so it needs {len(breaks) + 1} degrees, "
            f"one for each piece, not {len(degrees)}."
        )
    if np.asarray(breaks).dtype.kind in "iuf" and any(a >= b for a, b in pairwise(breaks)):
        raise InputError(f"The breaks of piecewise({dim!r}) must increase; got {breaks}.")
    for degree in degrees:
        _check_count(f"Each degree of piecewise({dim!r})", degree, 0)
    return _single(_columns.Piecewise(dim, breaks, [int(degree) for degree in degrees]))


def spline(dim: Hashable, df: int) -> Term:
    """Return a smooth curve along a coordinate: cubic B-splines with knots at its quantiles.

    Parameters
    ----------
    dim : hashable
        A dim or coordinate that holds numbers or times.
    df : int
        The number of columns, which together span the constant. Below four the curve is a
        polynomial. Beyond the fitted labels it carries on in a straight line.

    Examples
    --------
    >>> effect("sex") * spline("age", 6)
    effect('sex') * spline('age', 6)
    """
    _check_count(f"The df of spline({dim!r})", df, 1)
    return _single(_columns.Spline(dim, int(df)))


def covariate(dataarray: xr.DataArray) -> Term:
    """Return a slope on known values.

    Parameters
    ----------
    dataarray : DataArray
        Finite numbers over some or all of the array's dims. They are aligned by label and
        held in memory, and their name labels the coefficient. Values at further labels serve
        forecasts.

    Examples
    --------
    >>> import xarray as xr
    >>> income = xr.DataArray([3.1, 4.5], coords={"site": ["a", "b"]}, name="income")
    >>> constant() + covariate(income)
    constant() + covariate(income)
    """
    if not isinstance(dataarray, xr.DataArray):
        raise TypeError(
            f"covariate() takes a DataArray, not {type(dataarray).__name__}: its dims say how "
            "it lines up with the array."
        )
    name = "covariate" if dataarray.name is None else str(dataarray.name)
    return _single(_columns.Covariate(name, _columns.bare(dataarray)))


def _single(piece: _columns.Piece) -> Term:
    return Term([(piece,)])


def _as_list(values: Any) -> list[Any]:
    return list(values.values if isinstance(values, xr.DataArray) else values)


def _checked(other: Any) -> Term:
    if not isinstance(other, Term):
        raise TypeError(
            f"A term combines only with another term, not with {type(other).__name__}. Use "
            "constant() for an intercept and covariate() for a DataArray."
        )
    return other


def _check_count(what: str, value: Any, lowest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{what} must be a whole number, {lowest} or more; got {value!r}.")
