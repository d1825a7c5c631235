"""A fit's point estimate, with labels: its mean, residuals and coefficients."""

from typing import Any

import xarray as xr

from xsfa.model.boundary.units import Measure
from xsfa.model.predicting.target import Target
from xsfa.model.record import Record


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
