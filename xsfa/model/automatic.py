"""Filling and forecasting in one call, with a choice for whatever the user leaves open."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import ConvergenceWarning, PoorModelWarning
from xsfa.model.boundary.form import Data
from xsfa.model.choose.recommendation import completed_arguments
from xsfa.model.defaults.forecasting import fitted_for
from xsfa.model.estimate.estimation import estimate
from xsfa.model.forecasting.ahead import forecast_of
from xsfa.model.forecasting.horizon import HorizonArgument, parse_horizon
from xsfa.model.layout import check_array, with_two_dims
from xsfa.model.record import Record
from xsfa.model.results.fit import Fit
from xsfa.model.results.summary import (
    check_message,
    convergence_message,
    one_line,
    shortcut_message,
)
from xsfa.model.spec.options import checked_count, checked_fraction, checked_seed
from xsfa.model.spec.problem import prepare
from xsfa.model.spec.ranks import Ranks
from xsfa.model.warning import warn_caller

# Estimates and intervals need less of the chains than a study of the parameters does.
_RHAT_LIMIT = 1.2


def impute(da: Data, ranks: Ranks | None = None, **arguments: Any) -> Any:
    """Return the array with its NaNs filled, and every observed value untouched.

    Parameters
    ----------
    da : DataArray or Dataset
        The array.
    ranks, **arguments
        The arguments of :func:`fit`. Those left out are chosen as by :func:`recommend`.

    Returns
    -------
    DataArray or Dataset
        Lazy if the input is. Without `ranks`, its attr ``xsfa_model`` names the model.

    Warns
    -----
    xsfa.errors.PoorModelWarning
        If on held-out cells the model is no better than interpolation or the labels' means.

    See Also
    --------
    predict : The same estimates, with intervals.

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> response = np.array([10, 20, 5, -10])
    >>> y = xsfa.simulate({"day": 25, "gauge": np.eye(4) + np.outer(response, response)})
    >>> truth, y[3, 1] = y[3, 1].item(), np.nan
    >>> abs(y.sfa.impute()[3, 1].item() - truth) < 4
    True
    """
    # Calibration changes no estimate.
    fitted = _fitted(da, ranks, {"calibrate": False, **arguments})
    return _signed(fitted.impute(), fitted, ranks)


def predict(
    da: Data,
    ranks: Ranks | None = None,
    *,
    level: float = 0.95,
    signal: bool = False,
    **arguments: Any,
) -> xr.Dataset:
    """Return an estimate and an interval for every cell.

    Parameters
    ----------
    da : DataArray or Dataset
        The array.
    ranks, **arguments
        The arguments of :func:`fit`. Those left out are chosen as by :func:`recommend`.
    level, signal
        As for :meth:`Fit.predict`.

    Returns
    -------
    Dataset
        ``estimate``, ``sd``, ``lower`` and ``upper``, each shaped like the array. A Dataset's
        variables have the four along ``statistic``. Attrs and warnings are as for :func:`impute`.

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": 25, "gauge": np.eye(4) + 100})
    >>> y[3, 1] = np.nan
    >>> predicted = y.sfa.predict({"gauge": "full"}, level=0.8, calibrate=False)
    >>> int((predicted.lower < predicted.upper).sum())
    1
    """
    level = checked_fraction("level", level)
    fitted = _fitted(da, ranks, arguments)
    return _signed(fitted.predict(level=level, signal=signal), fitted, ranks)


def forecast(
    da: Data,
    horizon: HorizonArgument,
    ranks: Ranks | None = None,
    *,
    level: float = 0.95,
    draws: int = 0,
    seed: int | np.random.Generator | None = 0,
    drift: Data | float | None = None,
    given: Data | None = None,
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
    horizon, level, draws, seed, drift, given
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
    data, named = with_two_dims(da), arguments if ranks is None else {"ranks": ranks, **arguments}
    record = fitted_for(data, dim, {**named, "seed": seed})
    if message := convergence_message(record, None):
        warn_caller(message, ConvergenceWarning)
    _warn_of_a_shortcut(record, arguments)
    ahead = forecast_of(record, horizon, level, draws, seed, drift, given)
    return ahead.squeeze([added for added in data.dims if added not in da.dims])


def _fitted(da: Data, ranks: Ranks | None, arguments: Mapping[str, Any]) -> Fit:
    """Fit, and warn only of what bears on the gaps."""
    given = dict(arguments) if ranks is None else {"ranks": ranks, **arguments}
    fitted = Fit(estimate(prepare(da, **completed_arguments(da, given)), checked=True))
    mixing = fitted._mixing
    if mixing is not None:
        unmixed = ["missing"] if mixing.rhat.get("missing", 1) > _RHAT_LIMIT else []
        mixing = mixing._replace(rhat={name: mixing.rhat[name] for name in unmixed})
    # The default stops when its predictions have settled, which is before its likelihood has.
    is_cut_short = fitted._record.summed is not None and not {"ranks", "max_sweeps"} & given.keys()
    if not is_cut_short and (message := convergence_message(fitted._record, mixing)):
        warn_caller(message, ConvergenceWarning)
    if message := check_message(fitted._record):
        warn_caller(message, PoorModelWarning)
    _warn_of_a_shortcut(fitted._record, arguments)
    return fitted


def _warn_of_a_shortcut(record: Record, arguments: Mapping[str, Any]) -> None:
    """Warn only of the user's own regressors. Plain levels cost a prediction little."""
    mean = record.mean
    if (mean.added is None and "mean" not in arguments) or mean.levels(record.layout).all():
        return
    if message := shortcut_message(record):
        warn_caller(message, PoorModelWarning)


def _signed(result: Any, fitted: Fit, ranks: Ranks | None) -> Any:
    """Name the model in the attrs, unless the user chose it."""
    return result if ranks is not None else result.assign_attrs(xsfa_model=one_line(fitted._record))
