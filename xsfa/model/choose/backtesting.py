"""Scoring forecasts from past origins against what then happened."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xsfa._columns import with_labels
from xsfa._labels import aligned, as_text, listing
from xsfa._positions import like_labels
from xsfa._progress import progress_bar
from xsfa.core.runtime.parallel import run_jobs
from xsfa.errors import InputError
from xsfa.model.boundary.form import Form, plain_argument, without_units
from xsfa.model.boundary.intake import take_in
from xsfa.model.choose.baselines import BASELINES, baseline
from xsfa.model.defaults.forecasting import fitted_for
from xsfa.model.forecasting.ahead import look_ahead
from xsfa.model.forecasting.horizon import HorizonArgument, given_labels, named_dim, parse_horizon
from xsfa.model.layout import Layout, check_array, line_of, with_two_dims
from xsfa.model.spec.measurement import parse_measurement
from xsfa.model.spec.options import checked_count, checked_fraction, checked_seed
from xsfa.model.spec.placement import is_loadable
from xsfa.model.updating.update import updated

_CELLS_PER_SECOND = 3000  # a rough pace, to tell whether workers are worth starting
_SCORES = ("mse", "coverage", "interval_score")
_LEAST_COUNT = 0.5  # that has a log rate
_OF_THE_DATA = ("exposure", "where")  # arguments that say what is scored
_BY_CELL = (*_OF_THE_DATA, "variance")  # which end at an origin, as the data do


def backtest(
    da: xr.DataArray,
    horizon: HorizonArgument,
    origins: Any,
    models: Mapping[str, Mapping[str, Any] | str] | str = "auto",
    *,
    level: float = 0.95,
    refit: bool | int = True,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
    **arguments: Any,
) -> xr.Dataset:
    """Forecast from past origins, and score the forecasts beside two simple ones.

    Each model is chosen and fitted afresh at each origin, and sees nothing after it but the
    covariates or known values of its `mean`. The fits run in parallel, and give no warnings. The
    baselines ``"last value"`` and ``"drift"`` take each series as a random walk, without and with
    its average change. All are scored on the observed cells of series that began by the origin.

    Parameters
    ----------
    da : DataArray
        The array.
    horizon : mapping
        One dim, and how many of its labels after each origin to score.
    origins : labels
        The last label that each fit sees.
    models : "auto" or mapping
        From a name to arguments of :func:`forecast`, or to ``"auto"`` for its own choice.
    level : float
        The level of the intervals that are scored.
    refit : bool or int
        False fits at the first origin only, and carries that fit on by :meth:`Fit.update`, which
        is quicker. A number fits afresh at every so many origins.
    seed, progress, **arguments
        Arguments of :func:`fit` for every model, such as `exposure`.

    Returns
    -------
    Dataset
        ``mse``, ``coverage`` and ``interval_score``, as :func:`cross_validate` defines them, by
        (``model``, ``origin``, ``step``). Steps beyond the data are NaN. Scores are in the data's
        units. With an `exposure` they are of log rates, with half a count in place of none, and
        the models' intervals include the Poisson noise.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 60, 80])[:5]
    >>> scores = y.sfa.backtest({"period": 2}, origins=[1990])
    >>> scores.model.values.tolist(), scores.mse.shape
    (['auto', 'last value', 'drift'], (3, 1, 2))
    """
    da, units = without_units(da)
    check_array(da, fewest_dims=1)
    dim, steps = named_dim(horizon, da)
    steps = checked_count(f"A backtest's number of steps along {dim!r}", steps)
    level, seed = checked_fraction("level", level), checked_seed(seed)
    da = with_two_dims(da.compute() if is_loadable(da) else da)
    da = with_labels(da, da)
    named = _checked_models(models, {"seed": seed, **arguments, "progress": False}, da, Form(units))
    observed = _Observed.of(da, dim, _shared(named))
    labels, positions = _checked_origins(origins, da, dim), line_of(da, dim)
    order = np.argsort(positions)
    ends = 1 + np.argsort(order)[da.get_index(dim).get_indexer(labels)]
    splits = [(order[:end], order[end : end + steps]) for end in ends]
    every = len(ends) if refit is False else checked_count("refit", 1 if refit is True else refit)
    turns = np.argsort(ends)
    runs = [
        [splits[n] for n in turns[first : first + every]] for first in range(0, len(ends), every)
    ]

    jobs = [(observed, run, *model, level) for model in named.items() for run in runs]
    seconds = len(jobs) * da.size / _CELLS_PER_SECOND
    pending = run_jobs(_of_model, jobs, seconds) if is_loadable(da) else starmap(_of_model, jobs)
    done = progress_bar("Backtesting", len(jobs), progress, unit=" fits", iterable=pending)
    found = [scores for run in done for scores in run]
    results = [
        found[first + n] for first in range(0, len(found), len(ends)) for n in turns.argsort()
    ]
    for has_drift in False, True:
        results += [_of_baseline(observed, *split, has_drift, level) for split in splits]

    padded = [np.pad(x, [(0, 0), (0, steps - x.shape[1])], constant_values=np.nan) for x in results]
    table = np.reshape(padded, (-1, len(labels), len(_SCORES), steps))
    coords = {"model": [*named, *BASELINES], "origin": labels, "step": np.arange(1, steps + 1)}
    scale = "data" if observed.exposure is None else "log rate"
    return xr.Dataset(
        {name: (tuple(coords), table[:, :, number]) for number, name in enumerate(_SCORES)},
        coords,
        {"level": level, "scale": scale},
    )


@dataclass(frozen=True, eq=False)
class _Observed:
    """The `data` as models get them, and the `scored` values with the dim last."""

    data: xr.DataArray
    dim: Hashable
    scored: xr.DataArray
    exposure: xr.DataArray | None

    @classmethod
    def of(cls, data: xr.DataArray, dim: Hashable, shared: Mapping[str, Any]) -> "_Observed":
        intake = take_in(data, shared.get("where"))
        measurement = parse_measurement(intake, None, shared.get("exposure"))
        measurement.check(intake.data, Layout(data))
        scored, exposure = intake.data.astype(float), measurement.exposure
        if exposure is not None:
            exposure = aligned(exposure, data, "exposure=").broadcast_like(data)
            exposure = exposure.where(exposure > 0).transpose(*data.dims).transpose(..., dim)
            scored = _log_rates(scored, exposure)
        return cls(data, dim, scored.transpose(..., dim), exposure)

    def scores(self, past: np.ndarray, future: np.ndarray, level: float, *found: Any) -> np.ndarray:
        """Return the scores by step of an estimate and its two bounds."""
        centre, lower, upper = found
        truth = self.scored[..., future].where(self.scored[..., past].notnull().any([self.dim]))
        is_scored = truth.notnull().values
        outside = np.maximum(lower - truth.values, 0) + np.maximum(truth.values - upper, 0)
        covered = np.where(np.isnan(outside), np.nan, outside == 0)
        losses = (centre - truth.values) ** 2, covered, upper - lower + 2 / (1 - level) * outside
        totals = np.where(is_scored, losses, 0).reshape(len(losses), -1, len(future)).sum(1)
        counts = is_scored.reshape(-1, len(future)).sum(0)
        return totals / np.where(counts, counts, np.nan)


def _of_model(
    observed: _Observed,
    splits: list[tuple[np.ndarray, np.ndarray]],
    name: str,
    given: Mapping[str, Any],
    level: float,
) -> list[np.ndarray]:
    """Fit to the first split's past, update to each later one's, and score each one's future."""
    data, dim = observed.data, observed.dim
    record, scores = None, []
    for past, future in splits:
        training, later = data.isel({dim: np.sort(past)}), data.isel({dim: future})
        cut = {key: _cut(given[key], training, key) for key in _BY_CELL if key in given}
        try:
            if record is None:
                record = fitted_for(training, dim, {**given, **cut})
            else:
                record = updated(record, training, **cut)
            horizon = parse_horizon({dim: later.get_index(dim)}, training)
            ahead = look_ahead(record, horizon, 0, record.seed)
        except (InputError, TypeError) as error:
            origin = as_text(data.get_index(dim)[past[-1]])
            raise type(error)(f"Model {name!r}, from the origin {origin}: {error}") from None
        found = ahead.presented(record, level).transpose(*observed.scored.dims)
        three = [found[key].values.astype(float) for key in ("estimate", "lower", "upper")]
        if observed.exposure is not None:
            three = _as_counted(three, observed.exposure[..., future].values, level)
        scores.append(observed.scores(past, future, level, *three))
    return scores


def _of_baseline(
    observed: _Observed, past: np.ndarray, future: np.ndarray, has_drift: bool, level: float
) -> np.ndarray:
    positions = line_of(observed.data, observed.dim)
    values = observed.scored[..., past].values
    centre, sd = baseline(values, positions[past], positions[future], has_drift)
    reach = ndtri((1 + level) / 2) * sd
    return observed.scores(past, future, level, centre, centre - reach, centre + reach)


def _as_counted(rates: list[np.ndarray], exposure: np.ndarray, level: float) -> list[np.ndarray]:
    """Return log rates, with bounds that add the Poisson noise where it is even: on the roots."""
    centre, *ends = (np.sqrt(x * exposure + 1 / 8) for x in rates)
    down, up = (np.hypot(end - centre, ndtri((1 + level) / 2) / 2) for end in ends)
    counts = rates[0] * exposure, (centre - down).clip(0) ** 2 - 3 / 8, (centre + up) ** 2 - 3 / 8
    return [_log_rates(x, exposure) for x in counts]


def _log_rates(counts: Any, exposure: Any) -> Any:
    return np.log(np.maximum(counts, _LEAST_COUNT) / exposure)


def _cut(value: Any, training: xr.DataArray, name: str) -> Any:
    return aligned(value, training, f"{name}=") if isinstance(value, xr.DataArray) else value


def _checked_models(
    models: Any, arguments: Mapping[str, Any], da: xr.DataArray, form: Form
) -> dict[str, dict[str, Any]]:
    """Return each model's arguments, with labels on any array among them."""
    models = {"auto": "auto"} if isinstance(models, str) and models == "auto" else models
    if not isinstance(models, Mapping) or not models:
        raise TypeError(
            "models must be 'auto', or map names to arguments of forecast, as in "
            f"{{'mine': {{'ranks': {{'time': 'trend'}}}}}}; got {models!r}."
        )
    named = {}
    for name, model in models.items():
        own = {} if isinstance(model, str) and model == "auto" else model
        if not isinstance(own, Mapping) or name in BASELINES:
            raise InputError(
                f"Model {name!r} must be 'auto' or a mapping of arguments of forecast, under a "
                f"name other than {listing(BASELINES)}; got {model!r}."
            )
        own = {**arguments, **own}
        own = {k: plain_argument(x, k, da, form, own.get("transform")) for k, x in own.items()}
        named[name] = {key: _labelled(x, da, key) for key, x in own.items()}
    return named


def _labelled(value: Any, da: xr.DataArray, name: str) -> Any:
    if isinstance(value, tuple) and name == "bounds":
        return tuple(_labelled(bound, da, name) for bound in value)
    if not isinstance(value, xr.DataArray):
        return value
    return with_labels(aligned(value, da, f"{name}="), da)


def _shared(named: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return the arguments that decide what is scored, which must be the same for all models."""
    first, *others = named.values()
    for key in _OF_THE_DATA:
        if any(not xr.DataArray(first.get(key)).equals(xr.DataArray(x.get(key))) for x in others):
            raise InputError(
                f"The models differ in {key}=, so their scores would not compare. Give it to "
                "backtest itself."
            )
    return {key: first.get(key) for key in _OF_THE_DATA}


def _checked_origins(origins: Any, da: xr.DataArray, dim: Hashable) -> pd.Index:
    index, values = da.get_index(dim), given_labels(origins, da, dim)
    labels = like_labels(values, index)
    if labels is None or not values or (places := index.get_indexer(labels)).min() < 0:
        absent = values if labels is None or not values else labels[places < 0]
        raise InputError(
            f"origins must be labels of {dim!r}, such as {listing(index[-2:-1])}; got "
            f"{listing(absent) or 'none'}."
        )
    if not labels.is_unique or line_of(da, dim).argmax() in places:
        raise InputError(
            f"Origins must be distinct, and before the last label of {dim!r}, so that there is "
            f"something to score; got {listing(labels)}."
        )
    return index[places].rename("origin")
