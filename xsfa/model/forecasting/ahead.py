"""What a fit of any kind says of further labels, on the model's scale and in the data's units."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xsfa._columns import Effect, with_labels
from xsfa.core import limits
from xsfa.core.linalg.tensor import along
from xsfa.core.model import Model
from xsfa.core.prediction.outlook import Forecaster
from xsfa.core.runtime.threads import single_threaded
from xsfa.errors import InputError
from xsfa.model.defaults.forecasting import forecast_arguments
from xsfa.model.estimate.estimation import estimate
from xsfa.model.forecasting.horizon import Horizon, HorizonArgument, parse_horizon
from xsfa.model.layout import Layout
from xsfa.model.record import Record
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.options import checked_count, checked_fraction, checked_seed
from xsfa.model.spec.problem import prepare
from xsfa.model.spec.ranks import is_ordered
from xsfa.model.spec.refusals import explained

_AVERAGED_CELLS, _FEWEST_MODELS, _MOST_MODELS = 2**18, 8, 64  # of a sampler's, in one forecast
_MOST_SHIFTS = 64  # directions in which the mean's coefficients are doubted


@dataclass(frozen=True, eq=False)
class Ahead:
    """A normal forecast on the model's scale, by axis of `layout`, with joint `deviations`."""

    layout: Layout
    centre: np.ndarray
    variance: np.ndarray
    deviations: np.ndarray

    def widened(self, variance: np.ndarray, rng: np.random.Generator) -> "Ahead":
        """Add an independent error for each entry of an array that broadcasts."""
        errors = np.sqrt(variance) * rng.standard_normal((len(self.deviations), *variance.shape))
        return replace(self, variance=self.variance + variance, deviations=self.deviations + errors)

    def presented(self, record: Record, level: float) -> xr.Dataset:
        """Return estimates, intervals and any paths as the user gets them."""
        sd = np.sqrt(self.variance)
        reach = ndtri((1 + level) / 2) * sd
        arrays = {"estimate": self.centre, "sd": sd}
        arrays |= {"lower": self.centre - reach, "upper": self.centre + reach}
        labelled = {name: self.layout.labelled(values) for name, values in arrays.items()}
        if len(self.deviations):
            labelled["paths"] = self.layout.labelled(self.centre + self.deviations, "draw")
        return record.modelled_outlet.intervals(labelled, level)


def forecast_of(
    record: Record, horizon: HorizonArgument, level: float, draws: int, seed: Any
) -> xr.Dataset:
    """Check the arguments of `Fit.forecast`, and answer it."""
    level, draws = checked_fraction("level", level), checked_count("draws", draws, 0)
    ahead = look_ahead(record, parse_horizon(horizon, record.data), draws, checked_seed(seed))
    return ahead.presented(record, level)


def look_ahead(record: Record, horizon: Horizon, count: int, seed: int) -> Ahead:
    """Return the forecast with `count` draws. Under "bayes" it averages over some of the models."""
    fitted, dim = record.layout, horizon.dim
    axis = _checked_axis(record, dim)
    kept = {other: some for other, some in fitted.kept.items() if other != axis}
    layout = Layout(horizon.frame(record.data), record.ranks, kept)
    what = f"{count:,} paths of {prod(layout.shape):,} cells"
    require_room(3 * (count + 4) * prod(layout.shape), what, "Ask for fewer draws or labels.")
    forecaster = _forecaster(record, horizon, axis)
    models = _models(record)
    forecaster = replace(forecaster, fewest_draws=max(8, forecaster.fewest_draws // len(models)))
    effects = _effects(record, horizon, count, seed)
    known = {} if effects is None else {dim: effects["estimate"]}

    def mean(coefficients: np.ndarray) -> np.ndarray:
        return layout.values(record.mean.at(layout.frame, fitted, coefficients, known))

    rng, parts = np.random.default_rng([seed, 1]), []
    owners = rng.permutation(max(count, len(models)))[:count] % len(models)
    deviations = np.empty((count, *layout.shape))
    with explained(fitted), single_threaded():
        means = [mean(model.coefficients) for model in models]
        shifts = list(_shifts(record, forecaster, dim, rng)) if effects is None else []
        for number, model in enumerate(models):
            own = owners == number
            found = forecaster.outlook(model, int(own.sum()), [seed, 0, number], shifts)
            parts.append((means[number] + found.departure, found.variance))
            deviations[own] = found.deviations + parts[-1][0]
    centres, variances = np.swapaxes(parts, 0, 1)
    centre, variance = centres.mean(0), variances.mean(0) + centres.var(0)
    deviations -= centre
    if shifts:
        errors = np.array([mean(shift) for shift in shifts]) - found.responses
        variance += (errors**2).sum(0)
        deviations += np.tensordot(rng.standard_normal((count, len(errors))), errors, 1)
    if effects is not None:
        variance += layout.values(effects["sd"]) ** 2
        for deviation, path in zip(deviations, effects.get("paths", ()), strict=True):
            deviation += layout.values(path - effects["estimate"])
    ahead = Ahead(layout, centre, variance, deviations)
    for other, doubt in enumerate(record.summed.doubts if record.summed else ()):
        if other != axis and doubt.any():
            ahead = ahead.widened(along(doubt, other, centre.ndim), rng)
    return _as_measured(ahead, record, forecaster, rng)


def _checked_axis(record: Record, dim: Hashable) -> int:
    is_regression = dim in record.mean.dims and not _effect_columns(record, dim).any()
    if dim in record.layout.keys and (
        any(is_ordered(component.get(dim)) for component in record.components)
        or (is_regression and not any(component.get(dim) for component in record.components))
    ):
        return record.layout.axis(dim)
    raise InputError(
        f"This fit knows no order along {dim!r}, so it says nothing of new labels. Give {dim!r} "
        "'trend', 'walk', 'ar1', 'smooth' or 'seasonal' in ranks, or let da.sfa.forecast choose."
    )


def _forecaster(record: Record, horizon: Horizon, axis: int) -> Forecaster:
    old = record.layout.narrowed(horizon.fitted, axis)
    places = {position: place for place, position in enumerate(old)}
    wanted = np.array([places.setdefault(x, len(places)) for x in horizon.positions])
    cells = record.measurement.cells(record.scale.inward(record.data), record.layout, record.mean)
    robust = record.summed is not None and record.summed.robust
    return Forecaster(cells, axis, np.array(list(places)), wanted, robust)


def _models(record: Record) -> list[Model]:
    if record.sampling is None:
        return [record.model]
    count = int(np.clip(_AVERAGED_CELLS // record.data.size, _FEWEST_MODELS, _MOST_MODELS))
    return list(record.sampling.draws.models(record.model, record.sampling.draws.spaced(count)))


def _shifts(
    record: Record, forecaster: Forecaster, dim: Hashable, rng: np.random.Generator
) -> np.ndarray:
    """Return the errors of a mean that varies along the dim, as a fitted drift does."""
    size = record.model.design.size
    if record.sampling is not None or record.mean.terms is None or dim not in record.mean.dims:
        return np.zeros((0, size))
    is_long = record.data.sizes[dim] > limits.WHOLE_LENGTH
    if is_long or size * record.data.size > limits.GENERALISED_WORK:  # dear, and small
        return np.zeros((0, size))
    rows = forecaster.shifts(record.model)
    if len(rows) <= _MOST_SHIFTS:
        return rows
    return rng.normal(0, _MOST_SHIFTS**-0.5, (_MOST_SHIFTS, len(rows))) @ rows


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
    own = estimate(prepare(series, **forecast_arguments(series, dim, given)))
    found = look_ahead(own, horizon, max(count, 1), seed + 1).presented(own, 0.5).squeeze(extra)
    return found.isel({found["paths"].dims[0]: slice(count)})


def _as_measured(
    ahead: Ahead, record: Record, forecaster: Forecaster, rng: np.random.Generator
) -> Ahead:
    """Add any known variance that reaches the new labels, and keep observed cells as they are."""
    if record.measurement.exposure is not None:
        return ahead
    axis, layout = forecaster.axis, ahead.layout
    dim, size = layout.keys[axis], record.layout.shape[axis]
    if (variance := record.measurement.variance) is not None:
        if dim in variance.dims:
            variance = with_labels(variance, record.data).reindex({dim: layout.frame[dim]})
        known = replace(record.measurement, variance=variance).values("variance", layout)
        ahead = ahead.widened(np.nan_to_num(known), rng)
    if (is_old := forecaster.wanted < size).any():
        picks = (slice(None),) * axis + (np.where(is_old, forecaster.wanted, 0),)
        values = np.asarray(record.layout.values(record.scale.inward(record.data))[picks])
        is_open = np.isnan(values) | ~along(is_old, axis, values.ndim)
        centre = np.where(is_open, ahead.centre, values)
        return Ahead(layout, centre, ahead.variance * is_open, ahead.deviations * is_open)
    return ahead
