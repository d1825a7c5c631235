"""The record of a fit whose parameters stay, and whose array has grown or been revised."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsfa._columns import bare, with_labels
from xsfa._labels import aligned, listing
from xsfa._positions import calendar_positions, local_clock_shift
from xsfa.core.calibration.features import scaled_labels
from xsfa.core.census import take_census
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.tiling import taken
from xsfa.core.covariance import Covariance
from xsfa.core.learning.search.objective import Objective
from xsfa.core.learning.search.sample import Stack
from xsfa.core.model import Model
from xsfa.core.runtime.threads import single_threaded
from xsfa.core.runtime.windows import computed
from xsfa.errors import InputError
from xsfa.model.boundary.bounds import Bounds
from xsfa.model.boundary.existing import checked_where, existing
from xsfa.model.boundary.form import Data, plain_argument, unwrapped
from xsfa.model.boundary.intake import Intake
from xsfa.model.layout import Layout, relabelled
from xsfa.model.record import Record, Sampling
from xsfa.model.spec.covariates import covariate_terms
from xsfa.model.spec.measurement import Measurement, parse_measurement
from xsfa.model.spec.refusals import check_values, explained
from xsfa.model.updating.mean import CarriedMean, carried_mean, covariates_of
from xsfa.model.updating.overlay import overlaid, overlaid_data, overlaid_form

_NEIGHBOURS = 8  # fitted labels, beside which the effects of new ones are estimated

Sources = dict[int, np.ndarray]  # by axis that has grown, each label's place in the fit, or -1


def updated(
    record: Record,
    data: Data,
    exposure: Any = None,
    variance: Any = None,
    where: Any = None,
    covariates: Any = None,
) -> Record:
    """Check the arguments of `Fit.update`, and answer it."""
    new, form = unwrapped(data, record.form)
    whole = overlaid_data(record, new)
    given = Intake(new, record.scale, form)
    scale = record.scale
    if (where := checked_where(plain_argument(where, "where", new, form), new)) is not None:
        scale = replace(scale, where=overlaid(scale.where, with_labels(where, new), record.data))
        aligned(scale.where, whole, "the mask where=")  # type: ignore[arg-type]
    whole = scale.masked(whole)
    whole = relabelled(whole.data.copy(), whole)
    if (bounds := scale.allowing(whole).bounds) is not None:
        scale = replace(scale, bounds=Bounds(bounds.lower.compute(), bounds.upper.compute()))
    layout, sources = _layout(record, whole)
    grown = partial(_grown, record, layout, sources)
    covariance = grown(record.model.covariance)
    exists = layout.present & (True if scale.where is None else existing(scale.where, whole))
    further = covariates_of(covariate_terms(covariates, given))
    mean = carried_mean(
        record, layout, exists, {n: with_labels(x, new) for n, x in further.items()}
    )
    measurement, array = _measurement(record, given, variance, exposure), scale.inward(whole)
    measurement.check(array, layout)
    cells = measurement.cells(array, layout, mean.mean)
    check_values(census := take_census(cells.values, ()), layout)

    start = mean.coefficients(record.model.coefficients)
    model = Model(mean.mean.design, start, covariance)
    if mean.unknown.any():
        with explained(layout), single_threaded():
            model = _with_new_effects(model, cells, mean.unknown, sources)
    outside = layout.present & ~exists
    return replace(
        record,
        data=whole,
        mean=mean.mean,
        model=model,
        observed=census.observed,
        scale=scale,
        form=overlaid_form(record.form, form, whole),
        kept=layout.kept,
        outside=int(outside.sum()) * (whole.size // outside.size),
        log_jacobian=scale.log_jacobian(whole),
        measurement=measurement,
        learned_from=record.learned_from or record.observed,
        sampling=_sampling(record, grown, mean, model.coefficients - start, sources),
        **_by_label(record, model, sources),
    )


def _layout(record: Record, whole: xr.DataArray) -> tuple[Layout, Sources]:
    """Return the layout that leaves out what the fit did, and where its labels come from."""
    fitted, kept, sources = record.layout, dict(record.kept), {}
    for dim in (dim for dim in whole.dims if whole.sizes[dim] > record.data.sizes[dim]):
        axis = fitted.axis(dim)
        places = record.data.get_index(dim).get_indexer(whole.get_index(dim))
        if axis in kept:
            inner = fitted.widened(np.arange(fitted.shape[axis]), axis)
            found = np.where(places < 0, -1, inner[places])
            kept[axis] = np.flatnonzero(~np.isnan(found))
            places = found[kept[axis]].astype(int)
        sources[axis] = places
    return Layout(whole, record.ranks, kept), sources


def _measurement(record: Record, given: Intake, variance: Any, exposure: Any) -> Measurement:
    parts = {}
    for name, new in vars(parse_measurement(given, variance, exposure)).items():
        if (old := getattr(record.measurement, name)) is None and new is not None:
            raise InputError(f"This fit was made without {name}=. Leave it out, or fit again.")
        if new is not None:
            old = bare(overlaid(old, with_labels(new, given.data), record.data))
        parts[name] = None if old is None else with_labels(old, record.data)
    return Measurement(**parts)


def _grown(record: Record, layout: Layout, sources: Sources, covariance: Covariance) -> Covariance:
    """Continue each structure to the new labels, as a forecast does."""
    for axis, places in sources.items():
        dim, size, is_new = layout.keys[axis], record.layout.shape[axis], places < 0
        positions, clock = np.arange(len(places), dtype=float), np.zeros(len(places))
        if record.is_ordered_along(dim):
            index, labels = record.data.get_index(dim), layout.frame.get_index(dim)
            line = calendar_positions(index, labels)
            if line is None or not np.isfinite(line).all():
                raise InputError(
                    f"The new labels of {dim!r} must be numbers or times like the fit's "
                    f"({listing(index, 2)}); got {listing(labels[~labels.isin(index)], 3)}."
                )
            line, clock = (layout.narrowed(x, axis) for x in (line, local_clock_shift(labels)))
            positions[places[~is_new]], positions[size:] = line[~is_new], line[is_new]
        order = np.where(is_new, size + is_new.cumsum() - 1, places)
        modes = [list(part.modes) for part in covariance.extended(axis, positions).components]
        for row in modes:
            row[axis] = row[axis].taken(order).on_clock(clock)
        covariance = covariance.with_modes(modes)
    return covariance


def _with_new_effects(model: Model, cells: Cells, unknown: np.ndarray, sources: Sources) -> Model:
    """Estimate the `unknown` coefficients by generalised least squares, near the new labels."""
    labels = [np.arange(size) for size in model.covariance.shape]
    for axis, places in sources.items():
        near = np.convolve(places < 0, np.ones(2 * _NEIGHBOURS + 1))[_NEIGHBOURS:-_NEIGHBOURS]
        labels[axis] = np.flatnonzero(near)
    tile = Cells(*computed(cells.mapped(partial(taken, labels=labels))))
    stack = Stack(tile.mapped(lambda x: x[None]), [labels])
    objective = Objective(model, [stack], np.random.default_rng(0), unknown)
    objective.settle(model.covariance)
    return objective.model


def _sampling(
    record: Record,
    grown: Callable[[Covariance], Covariance],
    mean: CarriedMean,
    shift: np.ndarray,
    sources: Sources,
) -> Sampling | None:
    """Return the same draws of the parameters, and none of the gaps, which are other cells now."""
    if record.sampling is None:
        return None
    draws, like = record.sampling.draws, record.model
    parameters, chains = draws.parameters, draws.parameters.shape[:2]
    if len(grown(like.covariance).parameters()) > parameters.shape[2]:  # a noise for each label
        models = draws.models(like, np.arange(draws.count))
        parameters = np.reshape([grown(x.covariance).parameters() for x in models], (*chains, -1))
    priors = [list(each) for each in record.sampling.priors]
    for each in priors:
        for axis, places in sources.items():
            if (known := each[axis].unexplained) is not None:
                each[axis] = replace(each[axis], unexplained=_or(known, places, known.mean()))
    coefficients, none = mean.coefficients(draws.coefficients) + shift, np.zeros(0)
    draws = type(draws)(parameters, coefficients, np.zeros((*chains, 0)), none, none, draws.stride)
    return Sampling(tuple(map(tuple, priors)), draws)


def _by_label(record: Record, model: Model, sources: Sources) -> dict[str, Any]:
    """Return the record's other parts that have an entry for each label."""
    summed, calibration = record.summed, record.calibration
    if summed is not None:
        effect_variances = (
            _or(x, sources[a], 0) if a in sources else x
            for a, x in enumerate(summed.effect_variances)
        )
        summed = replace(summed, effect_variances=tuple(effect_variances))
    if calibration is not None:
        before, after = (scaled_labels(x, summed is not None) for x in (record.model, model))
        starts = calibration.slopes.shape[1] - before.sum() + before.cumsum() - before
        general, *parts = np.split(calibration.slopes, starts, 1)
        for axis, places in sources.items():
            parts[axis] = _or(parts[axis], places, 0) if after[axis] else parts[axis][:, :0]
        calibration = replace(calibration, slopes=np.hstack([general, *parts]))
    return {"summed": summed, "calibration": calibration}


def _or(values: np.ndarray, places: np.ndarray, usual: float) -> np.ndarray:
    return np.where(places < 0, usual, values[..., places])
