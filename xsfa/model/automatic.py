"""Filling gaps in one call, with the recommended model for whatever the user leaves open."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xsfa.errors import ConvergenceWarning, PoorModelWarning
from xsfa.model.boundary.form import Data
from xsfa.model.choose.recommendation import completed_arguments
from xsfa.model.estimate.estimation import estimate
from xsfa.model.results.fit import Fit
from xsfa.model.results.summary import check_message, convergence_message, one_line
from xsfa.model.spec.options import checked_fraction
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
    return fitted


def _signed(result: Any, fitted: Fit, ranks: Ranks | None) -> Any:
    """Name the model in the attrs, unless the user chose it."""
    return result if ranks is not None else result.assign_attrs(xsfa_model=one_line(fitted._record))
