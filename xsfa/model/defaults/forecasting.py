"""The arguments of `fit` that a forecast uses, for whatever the user leaves open."""

from collections.abc import Hashable, Mapping
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.intake import take_in
from xsfa.model.defaults.components import forecast_components
from xsfa.model.defaults.reading.array import Reading
from xsfa.model.defaults.reading.past import Past
from xsfa.model.defaults.scaling import steady_transform
from xsfa.model.estimate.estimation import estimate
from xsfa.model.layout import line_of
from xsfa.model.record import Record
from xsfa.model.spec.problem import prepare
from xsfa.terms import Term, constant, effect, spline

_FEWEST_STEPS = 3  # with data, for a drift and its doubt
_YEARLY_COLUMNS = 10
_MOST_CROSSED = 256  # effects for the combinations of labels, above which only main ones are fitted
# Forecasts settle before the likelihood does: at this gain for each cell, or this in all.
_TOLERANCE, _LEAST_GAIN = 4e-4, 0.1


def forecast_arguments(data: Data, dim: Hashable, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `given` arguments of `fit`, and unless they hold ranks, a choice for the rest."""
    line_of(data, dim)
    if given.get("ranks") is not None:
        return dict(given)
    # Whatever is wrong with the user's own arguments should be said before the array is read.
    request = prepare(data, **{**given, "ranks": {dim: "ar1"}, "mean": given.get("mean", 0)})
    request.measurement.check(request.intake.array, request.layout)
    _check_length(request.intake.array, dim)
    array, is_sampled = request.intake.data, given.get("method") == "bayes"
    chosen: dict[str, Any] = {}
    if request.measurement.exposure is not None:
        exposure = request.measurement.on_labels("exposure", array).variable
        rates = np.log((array.variable + 0.5) / exposure.where(exposure > 0))
        past = Past(array.copy(data=rates.transpose(*array.dims).data), dim, array + 0.5)
    else:
        # A mean or a variance that is given refers to the data as they are.
        if "transform" not in given and "mean" not in given and given.get("variance") is None:
            chosen["transform"] = steady_transform(
                Reading(array), dim, isinstance(data, xr.Dataset)
            )
        scale = {name: (chosen | dict(given)).get(name) for name in ("where", "transform")}
        past = Past(take_in(data, **scale).array, dim, None, given.get("variance") is not None)
        if not ("mean" in given or is_sampled):
            chosen["standardize"] = dim if past.curve is None else (dim, past.curve)
        if (dims := (chosen | dict(given)).get("standardize")) is not None:
            past = past.on_scale(take_in(data, **scale, standardize=dims).array)
    chosen = {name: value for name, value in chosen.items() if value is not None}
    if is_sampled:  # which takes one separable covariance
        ranks = {other: min(2, past.array.sizes[other]) for other in past.units}
        ranks |= {dim: "trend"} | ({} if past.curve is None else {past.curve: "smooth"})  # type: ignore[arg-type]
        return {**chosen, "noise": True, "mean": _mean(past), **given, "ranks": ranks}
    chosen |= {
        "mean": _mean(past),
        "tol": float(f"{max(_TOLERANCE, _LEAST_GAIN / past.rows.size):.1g}"),
    }
    return {**chosen, **given, "ranks": forecast_components(past)}


def _mean(past: Past) -> Term | int:
    """Return the levels that all units share, and a year that is too long for a component."""
    terms = []
    if not past.is_standardized:
        within = [*past.units[1:], *[past.curve] * (past.curve is not None)]
        seen = past.recent.notnull().any([d for d in past.recent.dims if d not in within])
        if within and seen.size <= _MOST_CROSSED and seen.all():
            terms = [reduce(mul, map(effect, within))]
        else:
            terms = [constant(), *(effect(d) for d in within if seen.sizes[d] <= _MOST_CROSSED)]
    if past.has_long_years:
        terms.append(spline(f"{past.dim}.dayofyear", _YEARLY_COLUMNS))
    return sum(terms[1:], terms[0]) if terms else 0


def fitted_for(data: Data, dim: Hashable, given: Mapping[str, Any]) -> Record:
    """Fit the model that `forecast` would."""
    return estimate(prepare(data, **forecast_arguments(data, dim, given)))


def _check_length(array: xr.DataArray, dim: Hashable) -> None:
    count = int(array.notnull().any([other for other in array.dims if other != dim]).sum())
    if count < _FEWEST_STEPS:
        raise InputError(
            f"A forecast needs data at {_FEWEST_STEPS} or more labels of {dim!r}, and the array "
            f"has them at {count}. Give a longer past."
        )
