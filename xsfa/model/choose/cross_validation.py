"""Scoring models by how well they predict cells that they have not seen."""

from collections.abc import Mapping
from itertools import starmap
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa._progress import progress_bar
from xsfa.core.census import take_census
from xsfa.core.runtime.parallel import run_jobs
from xsfa.errors import InputError
from xsfa.model.boundary.form import without_units
from xsfa.model.choose.holdout import holdout_masks
from xsfa.model.choose.recommendation import recommend
from xsfa.model.estimate.estimation import estimate
from xsfa.model.layout import Layout, check_array, relabelled
from xsfa.model.predicting.target import Target
from xsfa.model.spec.options import checked_fraction, checked_seed
from xsfa.model.spec.placement import is_loadable
from xsfa.model.spec.problem import prepare
from xsfa.model.spec.refusals import check_values

_CELLS_PER_SECOND = 5000  # a rough pace, to tell whether workers are worth starting
_SCORES = ("mse", "coverage", "interval_score")
_PREDICTIONS = {"prediction": "estimate", "lower": "lower", "upper": "upper"}


def cross_validate(
    da: xr.DataArray,
    models: Mapping[str, Mapping[str, Any] | str],
    *,
    holdout: float | xr.DataArray = 0.25,
    repeats: int = 10,
    level: float = 0.95,
    predictions: bool = False,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
) -> xr.Dataset:
    """Hide some cells, fit each model to the rest, and score its predictions.

    Every model meets the same masks, and sees nothing of the hidden cells. The fits run in
    parallel, on the active dask cluster if there is one, and give no warnings.

    Parameters
    ----------
    da : DataArray
        The array. Cells that are already missing, or outside a model's `where`, are never scored.
    models : mapping
        From a name to keyword arguments of :func:`fit`, or to ``"auto"`` for what
        :func:`recommend` chooses on each training set.
    holdout : float or DataArray
        The share of the observed cells to hide at random, or a boolean mask that is True where a
        cell is hidden. A ``repeat`` dim holds several masks.
    repeats : int
        The number of random masks.
    level : float
        The level of the intervals that are scored.
    predictions : bool
        Also return ``prediction``, ``lower`` and ``upper`` for each hidden cell, NaN elsewhere.
    seed : int
        Seeds the masks, and each fit that has no seed of its own.
    progress : bool, optional
        As for :func:`fit`.

    Returns
    -------
    Dataset
        By (``model``, ``repeat``): ``mse``, the mean squared error; ``coverage``, the share of
        cells inside their interval; and ``interval_score``, the mean width plus
        ``2 / (1 - level)`` times the distance by which the truth falls outside.

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": np.eye(100), "gauge": np.eye(6) + 3})
    >>> models = {"diagonal": {"ranks": {"gauge": 0}}, "one factor": {"ranks": {"gauge": 1}}}
    >>> scores = xsfa.cross_validate(y, models, repeats=2)
    >>> scores.mse.mean("repeat").idxmin().item()
    'one factor'
    """
    da, holdout = without_units(da)[0], without_units(holdout)[0]
    check_array(da)
    level, seed = checked_fraction("level", level), checked_seed(seed)
    _check_models(da, models)
    if predictions and (taken := {*_SCORES, *_PREDICTIONS} & {*da.coords, *da.dims}):
        raise InputError(
            f"The array has a dim or coordinate named {listing(sorted(taken))}, as the result "
            "has. Rename it."
        )
    if is_loadable(da):
        da = da.compute()
    layout = Layout(da)
    model_dim, repeat_dim = (layout.new_name(n) if predictions else n for n in ("model", "repeat"))
    check_values(take_census(layout.values(da), []), layout)  # no fit sees the hidden cells
    mask_dim = "repeat_" if "repeat" in da.dims else "repeat"
    masks, labels = holdout_masks(da, holdout, repeats, seed, mask_dim)

    jobs = [
        (da, mask, name, model, level, seed, predictions)
        for name, model in models.items()
        for mask in masks
    ]
    # An array too large to load spreads each fit over the workers instead.
    seconds = len(jobs) * da.size / _CELLS_PER_SECOND
    pending = run_jobs(_score, jobs, seconds) if is_loadable(da) else starmap(_score, jobs)
    results = []
    with progress_bar("Cross-validating", len(jobs), progress, unit=" fits") as bar:
        for result in pending:
            results.append(result)
            bar.update()

    table = xr.Dataset(coords={model_dim: list(models), repeat_dim: labels}, attrs={"level": level})
    for name in results[0]:
        values = np.stack([result[name] for result in results])
        values = values.reshape(len(models), len(masks), *values.shape[1:])
        dims = (model_dim, repeat_dim)
        table[name] = (
            (dims, values) if name in _SCORES else relabelled(values, da, (*dims, *da.dims))
        )
    return table


def _check_models(da: xr.DataArray, models: Any) -> None:
    if not isinstance(models, Mapping) or not models:
        raise TypeError(
            "models must map names to arguments of fit, as in {'mine': {'ranks': 'auto'}}; got "
            f"{models!r}."
        )
    for name, model in models.items():
        if isinstance(model, Mapping):
            try:
                prepare(da, **model)
            except (InputError, TypeError) as error:
                raise type(error)(f"Model {name!r}: {error}") from None
        elif not (isinstance(model, str) and model == "auto"):
            raise InputError(
                f"Model {name!r} must be 'auto' or a mapping of arguments of fit, not {model!r}."
            )


def _score(
    da: xr.DataArray, mask: xr.Variable, name: str, model: Any, level: float, seed: int, keep: bool
) -> dict[str, Any]:
    training = da.copy(deep=False, data=da.variable.where(~mask).data)
    try:
        arguments = recommend(training) if isinstance(model, str) else model
        record = estimate(prepare(training, **{"seed": seed, **arguments, "progress": False}))
    except InputError as error:
        raise type(error)(f"Model {name!r}, with cells held out: {error}") from None
    predicted = Target(record).observable(level)
    mask = mask & record.scale.masked(da).variable.notnull()
    if record.measurement.exposure is not None:
        mask = mask & (record.measurement.on_labels("exposure", da).variable > 0)
    if record.kept and (mask & ~record.layout.present).any():
        raise InputError(
            f"Model {name!r} cannot be scored: the held-out cells are all that a label of its "
            "merged mode has. Hold out fewer, or leave such labels out with where=."
        )
    hidden = {
        key: predicted[variable].variable.where(mask) for key, variable in _PREDICTIONS.items()
    }
    truth, lower, upper = da.variable.astype(float), hidden["lower"], hidden["upper"]
    outside = (lower - truth).clip(min=0) + (truth - upper).clip(min=0)
    losses = (
        (hidden["prediction"] - truth) ** 2,
        (outside == 0).where(mask),
        upper - lower + 2 / (1 - level) * outside,
    )
    scores = xr.Dataset({key: loss.mean() for key, loss in zip(_SCORES, losses, strict=True)})
    results = {str(key): score.data for key, score in scores.compute().items()}
    return results | {key: variable.data for key, variable in hidden.items() if keep}
