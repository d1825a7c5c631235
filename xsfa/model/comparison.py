"""The likelihood-ratio test between two fits."""

import xarray as xr
from scipy.special import chdtrc

from xsfa.core.ordinary import ordinary_least_squares
from xsfa.core.separable import mean_variance
from xsfa.errors import InputError
from xsfa.model.layout import dims_of
from xsfa.model.predicting import Target
from xsfa.model.problem import centred_values
from xsfa.model.ranks import rank_text
from xsfa.model.record import Record
from xsfa.model.result import Fit


def likelihood_ratio_test(smaller: Fit, larger: Fit) -> xr.Dataset:
    """Test a model against a larger one that contains it.

    The chi-square reference is exact only in the limit, and only roughly right when the models
    differ in their number of factors or in the noise term.

    Parameters
    ----------
    smaller, larger : Fit
        Maximum-likelihood fits of the same array.

    Returns
    -------
    Dataset
        ``statistic``, ``df`` and ``pvalue``.

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": 200, "gauge": np.eye(5) + 1})
    >>> test = xsfa.likelihood_ratio_test(y.sfa.fit({"gauge": 0}), y.sfa.fit({"gauge": 1}))
    >>> int(test.df), bool(test.pvalue < 0.001)
    (5, True)
    """
    if not (isinstance(smaller, Fit) and isinstance(larger, Fit)):
        raise TypeError("likelihood_ratio_test compares two results of xsfa.fit.")
    if "bayes" in (smaller.method, larger.method):
        raise InputError("The test compares maxima of the likelihood. Fit both with method='ml'.")
    a, b = smaller._record, larger._record
    if set(a.data.dims) != set(b.data.dims) or not a.data.variable.equals(
        b.data.variable.transpose(*a.data.dims)
    ):
        raise InputError("The two fits are of different arrays. Fit both models to the same one.")
    df = larger.n_parameters - smaller.n_parameters
    if df <= 0:
        raise InputError(
            f"The smaller fit has {smaller.n_parameters} parameters and the larger "
            f"{larger.n_parameters}. Pass the smaller, nested model first."
        )
    if reason := _covariance_not_nested(a, b) or _mean_not_nested(a, b):
        raise InputError(f"The models are not nested: {reason}. Compare their aic or bic instead.")
    statistic = 2 * (larger.loglik - smaller.loglik)
    return xr.Dataset({"statistic": statistic, "df": df, "pvalue": chdtrc(df, max(statistic, 0))})


def _covariance_not_nested(smaller: Record, larger: Record) -> str:
    if len(smaller.model.covariance.terms) > len(larger.model.covariance.terms):
        return "only the smaller has a noise term"
    for key, rank in smaller.ranks.items():
        dims = set(dims_of(key, smaller.data.dims))
        axis = next(axis for axis, group in enumerate(larger.layout.groups) if dims & set(group))
        group, size = set(larger.layout.groups[axis]), larger.layout.shape[axis]
        other = larger.ranks.get(larger.layout.keys[axis])
        if group == dims and isinstance(rank, int) and isinstance(other, int):
            contained = rank <= other
        elif group >= dims:
            contained = (
                other in ("full", size)
                or (rank == 0 and isinstance(other, int))
                or (group == dims and rank == other)
            )
        else:
            contained = False
        if not contained:
            own = rank_text(rank, smaller.layout.shape[smaller.layout.axis(key)])
            return f"{key!r} has the structure '{own}' in the smaller and '{rank_text(other, size)}' in the larger"
    return ""


def _mean_not_nested(smaller: Record, larger: Record) -> str:
    """Regress the smaller's fitted mean on the larger's columns, which must leave nothing."""
    mean = Target(smaller).uncentred(smaller.model.mean(smaller.values))
    values = centred_values(mean, larger.layout, larger.mean)
    left = ordinary_least_squares(values, larger.model.design, values.size).variance
    scale = mean_variance(smaller.model.covariance.modes)
    return (
        f"the mean {smaller.mean.text} is no special case of {larger.mean.text}"
        if left > 1e-10 * scale
        else ""
    )
