"""Forecasting in one call, with the recommended model for whatever the user leaves open."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import ConvergenceWarning
from xsfa.model.boundary.form import Data
from xsfa.model.estimate.estimation import estimate
from xsfa.model.forecasting.ahead import forecast_of
from xsfa.model.forecasting.choosing import forecast_arguments
from xsfa.model.forecasting.horizon import HorizonArgument, parse_horizon
from xsfa.model.results.record import Record
from xsfa.model.results.summary import convergence_message
from xsfa.model.spec.layout import check_array, unused
from xsfa.model.spec.options import checked_count, checked_fraction, checked_seed
from xsfa.model.spec.problem import prepare
from xsfa.model.spec.ranks import Ranks
from xsfa.model.warning import warn_caller


def forecast(
    da: Data,
    horizon: HorizonArgument,
    ranks: Ranks | None = None,
    *,
    level: float = 0.95,
    draws: int = 0,
    seed: int | np.random.Generator | None = 0,
    **arguments: Any,
) -> xr.Dataset:
    """Return estimates, intervals and joint paths at new labels of one dim.

    Without `ranks`, the components are chosen from the data: a trend, shocks and any seasons that
    all series share, and each one's own departures from them. ``recommend(forecast=dim)`` shows
    the choice. With `ranks`, this is ``fit(ranks, ...).forecast(horizon)``.

    Parameters
    ----------
    da : DataArray or Dataset
        The past, with NaN in its gaps. It may be a single series.
    horizon, level, draws, seed
        As for :meth:`Fit.forecast`.
    ranks, **arguments
        The arguments of :func:`fit`, such as `exposure` for counts.

    Returns
    -------
    Dataset
        As :meth:`Fit.forecast` returns it.

    See Also
    --------
    backtest : How good such forecasts would have been.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 60, 80])[:5]
    >>> ahead = y.sfa.forecast({"period": 2}, draws=100)
    >>> ahead.period.values, ahead.paths.shape
    (array([2005, 2010]), (100, 5, 2, 3))
    """
    level, draws = checked_fraction("level", level), checked_count("draws", draws, 0)
    if not isinstance(da, xr.Dataset):
        check_array(da, fewest_dims=1)
    dim, seed = parse_horizon(horizon, da).dim, checked_seed(seed)
    data = with_two_dims(da)
    given = arguments if ranks is None else {"ranks": ranks, **arguments}
    record = fitted_for(data, dim, {**given, "seed": seed})
    if message := convergence_message(record, None):
        warn_caller(message, ConvergenceWarning)
    ahead = forecast_of(record, horizon, level, draws, seed)
    return ahead.squeeze([added for added in data.dims if added not in da.dims])


def fitted_for(data: Data, dim: Hashable, given: Mapping[str, Any]) -> Record:
    """Fit the model that `forecast` would."""
    return estimate(prepare(data, **forecast_arguments(data, dim, given)))


def with_two_dims(data: Any) -> Any:
    """Make a single series an array, as a fit needs."""
    if isinstance(data, xr.DataArray) and data.ndim == 1:
        return data.expand_dims(unused("series", [*data.dims, *data.coords]))
    return data
