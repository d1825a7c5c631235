"""The accessor ``sfa``, whose methods forward to the public functions of the same names."""

import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xsfa.model import automatic, fitting
from xsfa.model.arrays import correlations, unfolding
from xsfa.model.automatic import forecast
from xsfa.model.choose import cross_validation, recommendation, selection
from xsfa.model.choose.backtesting import backtest

__all__: list[str] = []

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _forward(
    function: Callable[Concatenate[Any, _Arguments], _Result],
) -> Callable[Concatenate["_Accessor", _Arguments], _Result]:
    def method(
        self: "_Accessor", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return function(self._data, *args, **kwargs)

    method.__name__, method.__doc__ = function.__name__, function.__doc__
    method.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return method


class _Accessor:
    """What arrays and Datasets both have."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    fit = _forward(fitting.fit)
    impute = _forward(automatic.impute)
    predict = _forward(automatic.predict)
    forecast = _forward(forecast)
    recommend = _forward(recommendation.recommend)


@xr.register_dataset_accessor("sfa")
class _DatasetAccessor(_Accessor):
    """Separable factor analysis, with the variables as one more dim."""


@xr.register_dataarray_accessor("sfa")
class _ArrayAccessor(_Accessor):
    """Separable factor analysis. ``da.sfa.fit(...)`` is ``xsfa.fit(da, ...)``, and so on."""

    select_ranks = _forward(selection.select_ranks)
    cross_validate = _forward(cross_validation.cross_validate)
    backtest = _forward(backtest)
    matricize = _forward(unfolding.matricize)
    unmatricize = _forward(unfolding.unmatricize)
    correlation = _forward(correlations.correlation)
