"""What a fit of any kind says of further labels, on the model's scale and in the data's units."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsfa._columns import Covariate, Effect, Piece, with_labels
from xsfa._positions import local_clock_shift
from xsfa.core import limits
from xsfa.core.calibration.rolling import Widths
from xsfa.core.covariance.structures.ordered.steps import in_steps
from xsfa.core.linalg.tensor import along
from xsfa.core.model import Model
from xsfa.core.prediction.forecaster import Forecaster, Query
from xsfa.core.runtime.threads import single_threaded
from xsfa.errors import InputError
from xsfa.model.defaults.forecasting import fitted_for
from xsfa.model.forecasting.assumptions import drift_rates, given_array, given_cells, turning
from xsfa.model.forecasting.horizon import Horizon, HorizonArgument, parse_horizon
from xsfa.model.forecasting.normal import Normal
from xsfa.model.layout import Layout, line_of
from xsfa.model.record import Record
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.options import checked_count, checked_fraction, checked_seed
from xsfa.model.spec.refusals import explained

_AVERAGED_CELLS, _FEWEST_MODELS, _MOST_MODELS = 2**18, 8, 64  # of a sampler's, in one forecast
_EFFECT_DRAWS = 400  # that show the covariance of the mean's effects at new labels
_RECENT = 10  # labels whose known variances stand for those of new ones
_FAR = 1000  # times the past's length, where nothing but a drift is left of a forecast's slope


def forecast_of(
    record: Record,
    horizon: HorizonArgument,
    level: float,
    draws: int,
    seed: Any,
    drift: Any = None,
    given: Any = None,
) -> xr.Dataset:
    """Check the arguments of `Fit.forecast`, and answer it."""
    level, draws = checked_fraction("level", level), checked_count("draws", draws, 0)
    asked = whole = parse_horizon(horizon, record.data)
    if (given := given_array(given, record)) is not None:
        given = given.dropna(asked.dim, how="all")
        further = given.get_index(asked.dim).difference(asked.labels)
        whole = (
            parse_horizon({asked.dim: asked.labels.append(further)}, record.data)
            if len(further)
            else asked
        )
    ahead = look_ahead(record, whole, draws, checked_seed(seed), drift, given)
    return ahead.presented(record, level).isel({asked.dim: slice(len(asked.labels))})


def look_ahead(
    record: Record,
    horizon: Horizon,
    count: int,
    seed: int,
    drift: Any = None,
    given: xr.DataArray | None = None,
) -> Normal:
    """Return the forecast with `count` draws. Under "bayes" it averages over some of the models."""
    fitted, dim = record.layout, horizon.dim
    axis = _checked_axis(record, dim)
    kept = {other: some for other, some in fitted.kept.items() if other != axis}
    layout = Layout(horizon.frame(record.data), record.ranks, kept)
    _check_room(record, layout, axis, count + (0 if given is None else int(given.count())))
    values = given_cells(given, record, layout)
    rates = None if drift is None else drift_rates(drift, record, layout, dim)
    forecaster, wanted = _forecaster(record, horizon, axis)
    query = Query(count, seed, (), np.nonzero(~np.isnan(values)), True, record.scale.along == dim)
    rng = np.random.default_rng([seed, 1])
    with explained(fitted), single_threaded():
        ahead = _from_the_models(record, horizon, layout, forecaster, wanted, query, rng)
        if rates is not None:
            steps, step = in_steps(horizon.fitted)
            turned = turning((horizon.positions - horizon.fitted.max()) / step, steps.max())
            change = np.nan_to_num(rates - _long_run_slope(record, horizon, forecaster))
            ahead = replace(ahead, centre=ahead.centre + change * along(turned, axis, change.ndim))
    for other, variances in enumerate(record.summed.effect_variances if record.summed else ()):
        if other != axis and variances.any():
            ahead = ahead.widened(along(variances, other, ahead.centre.ndim), rng)
    ahead = _as_measured(ahead, record, axis, wanted, rng)
    ahead = ahead.given(values[query.chosen]) if len(ahead.covariances) else ahead
    return ahead.calibrated(rng)


def _from_the_models(
    record: Record,
    horizon: Horizon,
    layout: Layout,
    forecaster: Forecaster,
    wanted: np.ndarray,
    query: Query,
    rng: np.random.Generator,
) -> Normal:
    """Mix the models' forecasts, and add the doubt in the mean."""
    dim, count, models = horizon.dim, query.draws, _models(record)
    forecaster = replace(forecaster, fewest_draws=max(8, forecaster.fewest_draws // len(models)))
    effects = _effects(
        record, horizon, max(count, _EFFECT_DRAWS if query.sizes[-1] else 1), query.seed
    )
    known = {} if effects is None else {dim: effects["estimate"]}

    def mean(coefficients: np.ndarray) -> np.ndarray:
        return layout.values(record.mean.at(layout.frame, record.layout, coefficients, known))

    means = [mean(model.coefficients) for model in models]
    shifts = list(_shifts(record, forecaster, dim)) if effects is None else []
    owners = rng.permutation(max(count, len(models)))[:count] % len(models)
    deviations, parts = np.empty((count, *layout.shape)), []
    for number, model in enumerate(models):
        own = query._replace(
            draws=int((owners == number).sum()), seed=query.seed + number, shifts=shifts
        )
        found = forecaster.forecast(model, wanted, own)
        deviations[owners == number] = found.deviations
        parts.append((means[number] + found.departure[0], found.variance[0], found.covariances))
    centres, variances, covariances = map(np.array, zip(*parts, strict=True))
    centre = centres.mean(0)
    ahead = Normal(layout, centre, variances.mean(0), deviations, query.chosen, covariances.mean(0))
    if query.is_calibrated:
        ahead = replace(ahead, widths=Widths(found.widths[0], float(found.widths[1].mean())))
    if (size := len(models)) > 1:
        ahead = ahead.with_errors((centres - centre) / size**0.5, np.eye(size)[owners] * size**0.5)
    if shifts:
        zero = mean(0 * shifts[0])  # which holds any known mean
        errors = np.array([mean(shift) - zero for shift in shifts]) - found.responses
        ahead = ahead.with_errors(errors, rng.standard_normal((count, len(errors))))
    if effects is not None:
        variance = ahead.variance + layout.values(effects["sd"]) ** 2
        errors = np.array([layout.values(path - effects["estimate"]) for path in effects["paths"]])
        size = len(errors)
        ahead = ahead.with_errors(errors / size**0.5, np.eye(count, size) * size**0.5)
        ahead = replace(ahead, variance=variance)
    return ahead


def _check_room(record: Record, layout: Layout, axis: int, joint: int) -> None:
    cells, length = prod(layout.shape), layout.shape[axis]
    what = f"{joint:,} paths or given values, with {cells:,} new cells,"
    # Whatever is joint needs each component's matrix between all the new labels.
    square = bool(joint) * 20 * len(record.model.covariance.components) * length**2
    require_room(4 * (joint + 4) * cells + square, what, "Ask for fewer draws or labels.")


def _checked_axis(record: Record, dim: Hashable) -> int:
    is_regression = dim in record.mean.dims and not _effect_columns(record, dim).any()
    if dim in record.layout.keys and (
        record.is_ordered_along(dim)
        or (is_regression and not any(component.get(dim) for component in record.components))
    ):
        return record.layout.axis(dim)
    raise InputError(
        f"This fit knows no order along {dim!r}, so it says nothing of new labels. Give {dim!r} "
        "'trend', 'walk', 'ar1', 'smooth' or 'seasonal' in ranks, or let da.sfa.forecast choose."
    )


def _forecaster(record: Record, horizon: Horizon, axis: int) -> tuple[Forecaster, np.ndarray]:
    """Return it with the places of the horizon's labels among its positions."""
    index, narrowed = record.data.get_index(horizon.dim), record.layout.narrowed
    shifts = narrowed(local_clock_shift(index), axis), local_clock_shift(index, horizon.labels)
    clock = dict(
        zip(
            np.append(narrowed(horizon.fitted, axis), horizon.positions),
            np.concatenate(shifts),
            strict=True,
        )
    )
    places = {position: place for place, position in enumerate(clock)}
    cells = record.measurement.cells(record.scale.inward(record.data), record.layout, record.mean)
    robust = record.summed is not None and record.summed.robust
    forecaster = Forecaster(
        cells, axis, np.array(list(clock)), np.array(list(clock.values())), robust
    )
    return forecaster, np.array([places[position] for position in horizon.positions])


def _long_run_slope(record: Record, horizon: Horizon, forecaster: Forecaster) -> np.ndarray:
    """Return the change for each step that the fit itself tends to."""
    steps, step = in_steps(horizon.fitted)
    far = _FAR * max(1.0, steps.max().round())
    size, axis = record.layout.shape[forecaster.axis], forecaster.axis
    positions = np.append(
        forecaster.positions[:size], horizon.fitted.max() + step * far * np.array([1, 2])
    )
    forecaster = replace(
        forecaster, positions=positions, clock=np.resize(forecaster.clock, size + 2)
    )
    found = forecaster.forecast(record.model, size + np.arange(2), Query(has_variance=False))
    slope = np.diff(found.departure[0], axis=axis) / far
    if not (is_trend := record.mean.columns_of(record.layout, _is_a_trend(horizon.dim))).any():
        return slope
    # A curve in the mean goes on as it ends.
    last = np.argsort(record.layout.narrowed(horizon.fitted, axis))[-2:]
    ends = record.model.design.expand(record.model.coefficients * is_trend).take(last, axis)
    return slope + np.diff(ends, axis=axis) / np.diff(forecaster.positions[last]) * step


def _is_a_trend(dim: Hashable) -> Any:
    def test(pieces: Sequence[Piece]) -> bool:
        curves = [p for p in pieces if not isinstance(p, Effect | Covariate) and p.name == dim]
        return bool(curves) and not any(isinstance(p, Covariate) for p in pieces)

    return test


def _models(record: Record) -> list[Model]:
    if record.sampling is None:
        return [record.model]
    count = int(np.clip(_AVERAGED_CELLS // record.data.size, _FEWEST_MODELS, _MOST_MODELS))
    return list(record.sampling.draws.models(record.model, record.sampling.draws.spaced(count)))


def _shifts(record: Record, forecaster: Forecaster, dim: Hashable) -> np.ndarray:
    """Return the errors of a mean that varies along the dim, as a fitted drift does."""
    size, shape = record.model.design.size, record.layout.shape
    if record.sampling is not None or record.mean.terms is None or dim not in record.mean.dims:
        return np.zeros((0, size))
    cells = (
        prod(shape) // shape[forecaster.axis] * min(shape[forecaster.axis], limits.LONGEST_REACH)
    )
    if size * cells > limits.GENERALISED_WORK / 8:  # where so many cells leave little doubt
        return np.zeros((0, size))
    # A long past settles a season far better than the last labels, which are all that is asked.
    is_settled = record.mean.seasons(record.layout) & (shape[forecaster.axis] > limits.WHOLE_LENGTH)
    return forecaster.shifts(record.model, ~is_settled)


def _effect_columns(record: Record, dim: Hashable) -> np.ndarray:
    """Say which of the mean's coefficients belong to single labels of a dim."""
    return record.mean.columns_of(
        record.layout, lambda pieces: any(isinstance(p, Effect) and p.name == dim for p in pieces)
    )


def _effects(record: Record, horizon: Horizon, count: int, seed: int) -> xr.Dataset | None:
    """Forecast the mean's effects for the labels of the dim, as a small array of their own."""
    dim, layout = horizon.dim, record.layout
    if not (columns := _effect_columns(record, dim)).any():
        return None
    values = record.model.design.expand(record.model.coefficients * columns)
    series = Layout(layout.frame, record.ranks, layout.kept).labelled(values)
    series = with_labels(series, layout.frame).reset_coords(drop=True).drop_attrs()
    series = series - series.mean([dim])
    flat = [d for d in series.dims if not (series.std([d]) > 1e-9 * abs(series).max()).any()]
    series = series.mean([other for other in flat if other != dim])
    if dim in flat:
        zeros = xr.DataArray(np.zeros(len(horizon.labels)), {dim: horizon.labels}, [dim])
        return xr.Dataset({"estimate": zeros, "sd": zeros, "paths": zeros.expand_dims(draw=count)})
    series = series.expand_dims(extra := layout.new_name("series"))
    given = {"transform": None, "bounds": None, "progress": False}
    own = fitted_for(series, dim, given)
    return look_ahead(own, horizon, count, seed + 1).presented(own, 0.5).squeeze(extra)


def _as_measured(
    ahead: Normal, record: Record, axis: int, wanted: np.ndarray, rng: np.random.Generator
) -> Normal:
    """Add the known variance of the new cells, and keep observed cells as they are."""
    if record.measurement.exposure is not None:
        return ahead
    layout = ahead.layout
    dim, size = layout.keys[axis], record.layout.shape[axis]
    if (variance := record.measurement.variance) is not None:
        if dim in variance.dims:  # labels that it lacks are measured as the last ones were
            variance = with_labels(variance, record.data)
            latest = variance.reindex({dim: record.data[dim]}).isel(
                {dim: np.argsort(line_of(record.data, dim))}
            )
            usual = latest.isel({dim: slice(-_RECENT, None)}).mean([dim]).fillna(latest.mean([dim]))
            variance = variance.reindex({dim: layout.frame[dim]}).fillna(usual)
        known = replace(record.measurement, variance=variance).values("variance", layout)
        ahead = ahead.widened(np.nan_to_num(known), rng)
    if (is_old := wanted < size).any():
        picks = (slice(None),) * axis + (np.where(is_old, wanted, 0),)
        values = np.asarray(record.layout.values(record.scale.inward(record.data))[picks])
        is_open = np.isnan(values) | ~along(is_old, axis, values.ndim)
        return replace(ahead.scaled(1.0 * is_open), centre=np.where(is_open, ahead.centre, values))
    return ahead
