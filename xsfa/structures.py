"""Structures with settings, for use in `ranks` in place of their names.

A setting that is left out is learned. Lengths along a numeric coordinate are in its units. Along
dates they are durations, such as ``"7D"``, or numbers of steps.
"""

from collections.abc import Hashable
from dataclasses import dataclass, fields
from datetime import timedelta
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from xsfa.errors import InputError

__all__ = ["Cohort", "Seasonal", "Smooth", "Trend"]

_Length = float | str | timedelta | np.timedelta64


@dataclass(frozen=True, repr=False)
class _Settings:
    _lengths: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for name in self._lengths:
            if (value := getattr(self, name)) is None:
                continue
            try:
                size = float(value) if isinstance(value, Real) else _days(value)
            except (TypeError, ValueError):
                size = np.nan
            if not 0 < size < np.inf:
                raise InputError(
                    f"{name} must be a positive number, or a duration such as '7D'; got {value!r}."
                )

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in self._given().items()]
        return f"{type(self).__name__}({', '.join(given)})"

    @property
    def _kind(self) -> str:
        return type(self).__name__.lower()

    def _given(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {f.name: values[f.name] for f in fields(self) if values[f.name] is not f.default}

    def _measured(self, step: float | None, day: float | None = None) -> dict[str, Any]:
        """Return the settings in a coordinate's units. Only times have a `step`, in days.

        A `day` has so many steps, which is more than its share of a week with days off.
        """
        settings = self._given()
        for name in settings.keys() & set(self._lengths):
            if isinstance(value := settings[name], Real):
                settings[name] = float(value) * (step or 1)
            elif step is None:
                raise InputError(f"{self!r} needs times as labels. Give {name} as a number.")
            else:
                settings[name] = day * step if day and _days(value) == 1 else _days(value)
        return settings


def _days(duration: Any) -> float:
    return float(pd.Timedelta(duration) / pd.Timedelta(days=1))


@dataclass(frozen=True, repr=False)
class Smooth(_Settings):
    """A smooth function of the coordinate.

    Parameters
    ----------
    length : float or duration, optional
        The distance at which the correlation has fallen to 0.37.
    roughness : float, optional
        From near 0, for curves without corners, through 0.5, an autoregression, to near 1, noise.
    uneven : bool
        Let the length and the variance change along the coordinate, as they do with age.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female")
    >>> y.sfa.fit({"period": xsfa.structures.Smooth(length=30), "age": 2}).ranks["period"]
    Smooth(length=30)
    """

    _lengths = ("length",)

    length: _Length | None = None
    roughness: float | None = None
    uneven: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        roughness = 0.5 if self.roughness is None else self.roughness
        if not (isinstance(roughness, Real) and 0 < roughness < 1):
            raise InputError(f"roughness must lie between 0 and 1; got {self.roughness!r}.")


@dataclass(frozen=True, repr=False)
class Trend(_Settings):
    """A level, a drift, and a slope that wanders and is damped.

    Parameters
    ----------
    damping : float or duration, optional
        The distance over which the slope returns to the drift, by a factor of e.
    drift : bool or float
        False makes the drift zero, so that a forecast levels off. A number fixes its standard
        deviation, as a multiple of the wandering part's over half the span. From about 10 on, the
        drift is not shrunk toward zero.

    Examples
    --------
    >>> import xsfa
    >>> xsfa.structures.Trend(damping=10, drift=False)
    Trend(damping=10, drift=False)
    """

    _lengths = ("damping",)

    damping: _Length | None = None
    drift: bool | float = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.drift, Real) and 0 <= float(self.drift) < np.inf):
            raise InputError(f"drift must be True, False or a positive number; got {self.drift!r}.")


@dataclass(frozen=True, repr=False)
class Seasonal(_Settings):
    """A pattern that repeats and slowly changes.

    Parameters
    ----------
    period : float or duration, optional
        By default the strongest one in the data, and the next strongest for a second season.

    Examples
    --------
    >>> import xsfa
    >>> {"time": (xsfa.structures.Seasonal("1D"), xsfa.structures.Seasonal("7D"), "ar1")}
    {'time': (Seasonal(period='1D'), Seasonal(period='7D'), 'ar1')}
    """

    _lengths = ("period",)

    period: _Length | None = None


@dataclass(frozen=True, repr=False)
class Cohort:
    """A key in a component: one value for each difference of two coordinates.

    Its rank is an ordered structure along the differences, such as ``"walk"``. The two dims have
    no other key in that component.

    Parameters
    ----------
    later, earlier : hashable
        The dims, such as the period and the age, whose difference is the year of birth. Numbers
        that are taken from dates count years if the dates are a year or more apart, and otherwise
        the dates' steps.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(sex="male", age=slice(40, 80))[0]
    >>> cohort = xsfa.structures.Cohort("period", "age")
    >>> y.sfa.fit([{"period": "trend", "age": "smooth"}, {cohort: "walk"}], noise=True).ranks[1]
    {Cohort('period', 'age'): 'walk'}
    """

    later: Hashable
    earlier: Hashable

    def __post_init__(self) -> None:
        if self.later == self.earlier:
            raise InputError(f"A cohort needs two different dims, and got {self.later!r} twice.")

    def __repr__(self) -> str:
        return f"Cohort({self.later!r}, {self.earlier!r})"


@dataclass(frozen=True, repr=False)
class _Shapes(_Settings):
    """Fixed shapes, weighed on one in `stride` of the last `window` labels."""

    _lengths = ()

    shapes: tuple[Any, ...]
    window: int = 0
    stride: int = 1

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.shapes))

    @property
    def _kind(self) -> str:
        return "shapes"
