"""The likelihood-ratio test between two fits."""

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from xsfa._labels import aligned
from xsfa.core.mean.ordinary import ordinary_least_squares
from xsfa.errors import InputError
from xsfa.model.layout import dims_of
from xsfa.model.predicting.target import Target
from xsfa.model.record import Record
from xsfa.model.results.fit import Fit
from xsfa.model.spec.problem import centred_values
from xsfa.model.spec.ranks import named_kind, rank_text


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
    if a.summed is not None or b.summed is not None:
        raise InputError(
            "The test compares maxima of the likelihood, and the fit of a sum has weak priors. "
            "Compare the aic or bic instead, or use cross_validate."
        )
    if not _same_array(a.data, b.data):
        raise InputError("The two fits are of different arrays. Fit both models to the same one.")
    if a.scale.transform != b.scale.transform:
        raise InputError("The fits have different transforms. Compare their aic or bic instead.")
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


def _same_array(a: xr.DataArray, b: xr.DataArray) -> bool:
    if dict(a.sizes) != dict(b.sizes):
        return False
    return aligned(a, b, "the smaller fit").variable.transpose(*b.dims).equals(b.variable)


def _covariance_not_nested(smaller: Record, larger: Record) -> str:
    if len(smaller.model.covariance.components) > len(larger.model.covariance.components):
        return "only the smaller has a noise term"
    for key, rank in smaller.ranks.items():
        dims = set(dims_of(key, smaller.data.dims))
        axis = next(axis for axis, group in enumerate(larger.layout.groups) if dims & set(group))
        group, mode = set(larger.layout.groups[axis]), larger.model.modes[axis]
        size = smaller.layout.shape[smaller.layout.axis(key)]
        other = larger.ranks.get(larger.layout.keys[axis])
        unstructured = mode.n_parameters == mode.size * (mode.size + 1) // 2
        if named_kind(other) or other is None:
            contained = rank == other
        elif group == dims and isinstance(rank, int) and isinstance(other, int):
            contained = unstructured or rank <= other
        else:
            contained = group >= dims and (unstructured or rank == 0)
        if not contained and size > 1:
            return (
                f"{key!r} has the structure '{rank_text(rank, size)}' in the smaller and "
                f"'{rank_text(other, mode.size)}' in the larger"
            )
    return ""


def _mean_not_nested(smaller: Record, larger: Record) -> str:
    """Regress the smaller's fitted mean on the larger's columns, which must leave nothing."""
    mean = Target(smaller).uncentred(smaller.model.mean(smaller.values))
    mean = aligned(mean, larger.data, "the smaller fit")
    values = centred_values(mean, larger.layout, larger.mean)
    cells = int((~np.isnan(values)).sum()) if smaller.kept else values.size
    left = ordinary_least_squares(values, larger.model.design, cells).variance
    if left > 1e-10 * smaller.model.covariance.components[0].mean_variance:
        return f"the mean {smaller.mean.text} is no special case of {larger.mean.text}"
    return ""
