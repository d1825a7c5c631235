"""A fit's point estimate, with labels: covariances, factors, residuals and coefficients."""

import numpy as np
import xarray as xr
from scipy.special import chdtrc, chdtri

from xsfa.core.covariance import normalized
from xsfa.core.covariance.structures import Structure
from xsfa.core.mean.least_squares import LeastSquares
from xsfa.core.missing.conditional import Conditional
from xsfa.core.ml.maximum import mode_statistics
from xsfa.core.ml.mode_tests import degrees_of_freedom
from xsfa.errors import InputError
from xsfa.model.results.predicting import Target
from xsfa.model.results.record import Record
from xsfa.model.results.rotations import rotated
from xsfa.model.spec.layout import Key, relabelled
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.placement import is_loadable, run_estimator
from xsfa.model.spec.ranks import rank_text


def in_data_units(record: Record, axis: int) -> Structure:
    """Return a mode, scaled by the mean variance of all the others."""
    signal = record.model.covariance.components[0]
    return normalized(signal.modes[axis]).scaled(signal.mean_variance)


def covariance(record: Record, key: Key) -> xr.DataArray:
    """Return one mode's covariance."""
    mode = in_data_units(record, axis := record.layout.axis(key))
    what = f"The covariance of {key!r} ({mode.size:,} labels)"
    require_room(2 * mode.size**2, what, "Use loadings() and uniquenesses(), which hold the same.")
    return record.layout.square(mode.matrix(), axis)


def factors(record: Record, key: Key, rotation: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return one mode's loadings and uniquenesses."""
    mode = in_data_units(record, axis := record.layout.axis(key))
    if (found := mode.factors()) is None:
        structure = rank_text(record.ranks.get(record.layout.keys[axis]), mode.size)
        raise InputError(
            f"{key!r} has no factors: its structure is {structure}. Use covariance({key!r}), or "
            "fit again with a number of factors for it in ranks."
        )
    return rotated(found[0], rotation), found[1]


def scores(record: Record, key: Key, rotation: str | None) -> xr.DataArray:
    """Return the conditional mean of one mode's latent factors."""
    layout, axis = record.layout, record.layout.axis(key)
    root = in_data_units(record, axis).root
    weights = root.whiten(root.whiten(factors(record, key, rotation)[0], 0), 0, transpose=True)
    residuals = record.model.signal(record.model.residuals(Target(record).completed()))
    values = np.tensordot(weights, residuals, (0, axis))

    others = [dim for dim in layout.dims if dim not in layout.groups[axis]]
    frame, factor = layout.frame, layout.new_name("factor")
    values = values.reshape(len(values), *(frame.sizes[dim] for dim in others))
    rest = frame.drop_vars([n for n, c in frame.coords.items() if set(c.dims) - set(others)])
    rest = rest.isel(dict.fromkeys(layout.groups[axis], 0))
    variable = xr.Variable([factor, *others], values).transpose(factor, *rest.dims)
    if layout.chunks is not None:
        variable = variable.chunk({dim: record.data.chunksizes[dim] for dim in others})
    labelled = relabelled(variable.data, rest, variable.dims)
    return labelled.assign_coords({factor: np.arange(len(values))})


def residuals(record: Record, whiten: bool) -> xr.DataArray:
    """Return the data less their mean, NaN in the gaps."""
    model, values = record.model, record.values
    if not whiten:
        return record.layout.labelled(model.residuals(values))
    whitened = model.whitened(model.residuals(Target(record).completed()))
    if record.has_gaps:
        whitened = np.where(np.isnan(values), np.nan, whitened)
    return record.layout.labelled(whitened)


def coefficients(record: Record) -> xr.Dataset:
    """Return the mean's coefficients with their standard errors."""
    model, report = record.model, record.report
    if record.sampling is not None:
        errors = report.estimates(record.sampling.draws.coefficients).std((0, 1))
    else:
        regression = LeastSquares(model.design, model.covariance)
        variances = report.variances(regression)
        if record.has_gaps and is_loadable(record.data):
            mask, rng = np.asarray(np.isnan(record.values)), np.random.default_rng(record.seed)
            given = Conditional.of(model.covariance, mask)
            changes = map(given.gaps.spread, given.joint_deviations(regression, rng))
            variances += report.variances_from_gaps(regression, changes)
        elif record.has_gaps:
            variances *= report.inflation_by_gaps(record.values)
        errors = np.sqrt(variances)
    return xr.Dataset(
        {"estimate": ("term", report.estimates(model.coefficients)), "se": ("term", errors)},
        coords={"term": record.mean.names[model.design.order[report.kept]]},
    )


def mode_tests(record: Record, alpha: float) -> xr.Dataset:
    """Return each modelled mode's test against an unstructured one."""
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
