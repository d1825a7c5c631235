"""Filling gaps in one call, with the recommended model for whatever the user leaves open."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xsfa.errors import ConvergenceWarning
from xsfa.model.boundary.form import Data
from xsfa.model.choose.recommendation import completed_arguments
from xsfa.model.estimate.estimation import estimate
from xsfa.model.results.fit import Fit
from xsfa.model.results.summary import convergence_message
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

    See Also
    --------
    predict : The same estimates, with intervals.

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": 25, "gauge": np.eye(4) + 100})
    >>> truth, y[3, 1] = y[3, 1].item(), np.nan
    >>> abs(y.sfa.impute()[3, 1].item() - truth) < 4
    True
    """
    # Calibration changes no estimate.
    return _fitted(da, ranks, {"calibrate": False, **arguments}).impute()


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
        variables have the four along ``statistic``.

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
    return _fitted(da, ranks, arguments).predict(level=level, signal=signal)


def _fitted(da: Data, ranks: Ranks | None, arguments: Mapping[str, Any]) -> Fit:
    """Fit, and warn only of what bears on the gaps."""
    given = dict(arguments) if ranks is None else {"ranks": ranks, **arguments}
    fitted = Fit(estimate(prepare(da, **completed_arguments(da, given, given.get("progress")))))
    mixing = fitted._mixing
    if mixing is not None:
        unmixed = ["missing"] if mixing.rhat.get("missing", 1) > _RHAT_LIMIT else []
        mixing = mixing._replace(rhat={name: mixing.rhat[name] for name in unmixed})
    if message := convergence_message(fitted._record, mixing):
        warn_caller(message, ConvergenceWarning)
    return fitted
