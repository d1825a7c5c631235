"""Choosing the model that predicts an array best, by trying a few on pseudo-gaps."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from xsfa._progress import progress_bar
from xsfa.core.mcmc.chains import sweep_seconds
from xsfa.core.predict.pseudo_gaps import block_axis, block_masks, clustered_cells, scattered_masks
from xsfa.core.runtime.parallel import run_jobs
from xsfa.errors import InputError
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.intake import take_in
from xsfa.model.boundary.scale import TransformArgument
from xsfa.model.choose.candidates import Candidate, candidates, plain_candidate
from xsfa.model.estimate.estimation import sample_problem
from xsfa.model.spec.placement import is_loadable
from xsfa.model.spec.problem import centred_values, prepare, read

_LARGEST_SAMPLED = 1_000_000  # cells
_LARGEST_CALIBRATED = 4_000_000
_TRIAL: dict[str, Any] = {"chains": 1, "warmup": 30, "draws": 30}
# Draws in each chain by cells: small arrays mix quickly, and large ones are slow to sweep.
_SIZE_STEPS, _DRAWS = (2000, 25_000, 50_000), (300, 800, 400, 200)
_TRIAL_CELLS = 1500
# How much better a later candidate must be. A few blocks tell much less than many lone cells.
_MARGINS = {"lone": 0.02, "blocks": 0.2}


def recommend(
    da: Data,
    *,
    where: xr.DataArray | None = None,
    transform: TransformArgument = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Return the arguments of :func:`fit` that should predict this array best.

    Up to a million cells, a handful of Bayesian models predict pseudo-gaps shaped like the
    array's own, and the best is returned with calibrated intervals. A larger array gets maximum
    likelihood, with ranks that follow from its shape. Names and labels play no part, beyond
    whether the longest dim's labels have an order.

    Parameters
    ----------
    da : DataArray
        The array, with or without missing cells.
    where, transform, progress
        As for :func:`fit`.

    Returns
    -------
    dict
        ``ranks``, ``mean``, ``method``, ``noise`` and ``calibrate``, and the sampler's settings.

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": 25, "gauge": np.eye(4) + 3})
    >>> advice = xsfa.recommend(y)
    >>> advice["ranks"]["gauge"], advice["method"], advice["calibrate"]
    ('full', 'bayes', True)
    """
    given = {"where": where, "transform": transform}
    return completed_arguments(da, {k: x for k, x in given.items() if x is not None}, progress)


def completed_arguments(
    data: Data, given: Mapping[str, Any], progress: bool | None
) -> dict[str, Any]:
    """Return the `given` arguments of `fit`, with the best choice for those left out."""
    da = take_in(data, given.get("where"), given.get("transform")).array
    by_likelihood = any(given.get(name) is not None for name in ("tol", "max_sweeps", "restarts"))
    method = given.get("method", "ml" if by_likelihood or da.size > _LARGEST_SAMPLED else "bayes")
    settings = {"method": method, "calibrate": is_loadable(da) and da.size <= _LARGEST_CALIBRATED}
    if method == "bayes":
        draws = _DRAWS[int(np.searchsorted(_SIZE_STEPS, da.size))]
        settings |= {"chains": 2, "warmup": 25 + draws // 4, "draws": draws}
    fixed = {name: given[name] for name in ("ranks", "mean", "noise", "where") if name in given}
    # Whatever is wrong with the user's own arguments should be said before the search.
    prepare(data, **{"ranks": {} if not given.get("noise") else "auto", **settings, **given})

    if method == "ml":
        model = (
            plain_candidate(da)
            if da.size > _LARGEST_SAMPLED
            else {"ranks": "auto", "mean": "effects", "noise": False}
        )
    else:
        model = _best_model(da.compute(), fixed, progress)
    return {**model, **settings, **given}


def _best_model(da: xr.DataArray, fixed: Mapping[str, Any], progress: bool | None) -> Candidate:
    missing, rng = da.isnull().values, np.random.default_rng(0)
    blocks = clustered_cells(missing)
    kind = "blocks" if 2 * blocks.sum() > missing.sum() else "lone"
    if kind == "blocks":
        unit, masks = (
            da.dims[block_axis(blocks)],
            islice(block_masks(missing, rng), 2 if da.size < 1e5 else 1),
        )
    else:
        count = int(np.ceil(10 * _TRIAL_CELLS / max(1, (~missing).sum())))
        unit, masks = None, islice(scattered_masks(missing, rng), min(count, 4))
    hidden = [mask for mask in masks if mask.any()]

    models = _fittable(da, [_completed(model, fixed) for model in candidates(da, unit)])
    if len(models) == 1 or not hidden:
        return models[0]
    jobs = [(da, mask, model) for model in models for mask in hidden]
    seconds = len(jobs) * (_TRIAL["warmup"] + _TRIAL["draws"]) * sweep_seconds(da.shape, 1)
    errors = []
    with progress_bar("Comparing models", len(jobs), progress, unit=" fits") as bar:
        for error in run_jobs(_squared_error, jobs, seconds):
            errors.append(error)
            bar.update()
    table = np.reshape(errors, (len(models), len(hidden)))
    # A mask that defeats the first choice, by emptying a cell of its mean, is no evidence.
    totals = table[:, np.isfinite(table[0])].sum(1)
    totals[0] *= 1 - _MARGINS[kind]
    return models[int(totals.argmin())]


def _completed(model: Candidate, fixed: Mapping[str, Any]) -> Candidate:
    """Return the candidate with the user's own choices, and a prior that suits them."""
    model = {**model, **fixed, "method": "bayes", "prior": {"adaptive": True}}
    if isinstance(model["ranks"], Mapping):
        correlated = sum(map(bool, model["ranks"].values()))
        model["noise"] = fixed.get("noise", model["noise"] and correlated > 0)
        # With one correlated dim, a factor of the noise would be just another of the signal's.
        if model["noise"] and correlated > 1:
            model["prior"]["noise_factors"] = 1
    return model


def _fittable(da: xr.DataArray, models: list[Candidate]) -> list[Candidate]:
    """Return the distinct models that these data allow, or else raise the first one's error."""
    allowed, errors = {}, []
    for model in models:
        try:
            read(prepare(da, **model))
            allowed[repr(model)] = model
        except InputError as error:
            errors.append(error)
    if not allowed:
        raise errors[0]
    return list(allowed.values())


def _squared_error(da: xr.DataArray, hidden: np.ndarray, model: Candidate) -> float:
    training = da.copy(data=np.where(hidden, np.nan, da.values))
    try:
        problem = read(prepare(training, **model, **_TRIAL, progress=False))
    except InputError:
        return np.inf
    _, sampling = sample_problem(problem)
    truth = centred_values(da, problem.layout, problem.mean)[np.isnan(problem.values)]
    return float(np.nansum((sampling.draws.missing_mean - truth) ** 2))
