"""A fit's point estimate, with labels: its mean, residuals, coefficients and tests."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, chdtri

from xsfa.core.learning.ascent.maximum import mode_statistics
from xsfa.core.learning.ascent.mode_tests import degrees_of_freedom
from xsfa.errors import InputError
from xsfa.model.boundary.units import Measure
from xsfa.model.predicting.target import Target
from xsfa.model.record import Record
from xsfa.model.spec.placement import run_estimator


def mean(record: Record) -> Any:
    """Return every cell's mean."""
    values = Target(record).uncentred(record.model.mean(record.values))
    return record.modelled_outlet.cells(values, Measure.VALUE)


def residuals(record: Record, whiten: bool) -> Any:
    """Return the data less their mean, NaN in the gaps."""
    labelled, outlet = record.layout.labelled, record.modelled_outlet
    if whiten:
        return outlet.cells(labelled(Target(record).whitened()), Measure.NUMBER)
    return outlet.cells(labelled(record.model.residuals(record.values)), Measure.DIFFERENCE)


def noise_variance(record: Record) -> Any:
    """Return each cell's noise variance, if there is noise."""
    if not record.has_noise:
        return None
    variances = record.layout.labelled(record.model.covariance.components[-1].variances)
    return record.modelled_outlet.cells(variances, Measure.VARIANCE)


def coefficients(record: Record) -> xr.Dataset:
    """Return the mean's coefficients with their standard errors."""
    model, report = record.model, record.report
    errors = Target(record).standard_errors()
    return xr.Dataset(
        {"estimate": ("term", report.estimates(model.coefficients)), "se": ("term", errors)},
        coords={"term": record.mean.names[model.design.order[report.kept]]},
    )


def mode_tests(record: Record, alpha: float) -> xr.Dataset:
    """Return each modelled mode's test against an unstructured one."""
    if record.summed is not None:
        raise InputError(
            "mode_tests needs one separable covariance of factors or 'ar1', fitted without known "
            "variances. Compare other models with cross_validate, or by their aic."
        )
    layout = record.layout
    axes = [layout.axis(key) for key in record.ranks]
    statistics = run_estimator(
        mode_statistics, record.values, record.model, layout, record.has_gaps, record.seed
    )[axes]
    df = np.array([degrees_of_freedom(layout.shape[axis]) for axis in axes], int)
    columns = {
        "statistic": statistics,
        "df": df,
        "critical": chdtri(df, alpha),
        "pvalue": chdtrc(df, statistics),
    }
    return xr.Dataset(
        {name: ("mode", values) for name, values in columns.items()},
        coords={"mode": [str(layout.name(axis)) for axis in axes]},
    )
