"""The arguments of `fit` that an array calls for, for whatever the user leaves open."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.predict.pseudo_gaps import scattered_masks
from xsfa.errors import InputError
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.choose.filling_model import filling_mean, filling_ranks
from xsfa.model.choose.reading.array import Reading
from xsfa.model.choose.reading.window import window
from xsfa.model.estimate.estimation import estimate
from xsfa.model.forecasting.choosing import forecast_arguments
from xsfa.model.results.sum_target import target_of
from xsfa.model.spec.problem import prepare
from xsfa.model.spec.ranks import generous_rank

STEPS, TOLERANCE = 40, 2e-4  # predictions settle long before the likelihood does
_PILOT_CELLS, _PILOT_STEPS = 12_000, 12
_CLEARLY_BETTER = 0.985
_SAMPLER = ("chains", "draws", "warmup", "thin", "prior")
# Draws in each chain by cells: small arrays mix quickly, and large ones are slow to sweep.
_SIZE_STEPS, _DRAWS = (2000, 25_000, 50_000), (300, 800, 400, 200)


def recommend(da: Data, *, forecast: Hashable | None = None, **arguments: Any) -> dict[str, Any]:
    """Return the arguments of :func:`fit` that :func:`predict` would use.

    They follow from the array itself: which dims have an order that the data bear out, what
    repeats along them, which labels have units of their own, and the values' skew and range. Names
    play no part.

    Parameters
    ----------
    da : DataArray or Dataset
        The array, with or without missing cells.
    forecast : hashable, optional
        A dim. Return what :func:`forecast` would use along it instead.
    **arguments
        Arguments of :func:`fit`, such as `where` or `exposure`, which are kept.

    Returns
    -------
    dict

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": 25, "gauge": np.eye(4) + 3})
    >>> advice = xsfa.recommend(y)
    >>> [component["gauge"] for component in advice["ranks"]], advice["calibrate"]
    ([3, 1], True)
    """
    if forecast is None:
        completed = completed_arguments(da, arguments)
    else:
        completed = forecast_arguments(da, forecast, arguments)
    completed.pop("progress", None)
    return completed


def completed_arguments(data: Data, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `given` arguments of `fit`, with a choice for those left out."""
    is_sampled = any(given.get(name) is not None for name in _SAMPLER)
    given = {"method": "bayes" if is_sampled else "ml", **given}
    # Whatever is wrong with the user's own arguments should be said before the array is read.
    request = prepare(data, **{"ranks": "auto" if given.get("noise") else {}, **given})
    array, is_counts = request.intake.data, given.get("exposure") is not None
    if given["method"] == "bayes":
        return {**_for_the_sampler(array, given), **given}
    if "ranks" in given:
        return {**_for_own_ranks(data, given), **given}

    reading = Reading(array)
    chosen: dict[str, Any] = {"calibrate": not is_counts, "robust": not is_counts}
    if is_counts:
        rates = np.log((array + 0.5) / request.measurement.on_labels("exposure", array))
        reading = Reading(rates.where(np.isfinite(rates)))
    elif "bounds" not in given and reading.bounds is not None:
        chosen["bounds"] = reading.bounds
    chosen |= {"ranks": filling_ranks(reading), "mean": filling_mean(reading), "noise": False}
    if not (is_counts or given.keys() & {"transform", "mean"} or given.get("variance") is not None):
        suggested = reading.transforms if isinstance(data, xr.Dataset) else reading.transform
        if suggested and _predicts_better(reading, suggested, chosen.get("bounds")):
            chosen["transform"] = suggested
    return {**chosen, "tol": TOLERANCE, "max_sweeps": STEPS, **given}


def _predicts_better(reading: Reading, transform: Any, bounds: Any) -> bool:
    """Say whether a quick fit to a small part predicts better with a transform than without.

    Skew alone cannot tell: a product of positive factors is skewed, and is best left as it is.
    """
    part = window(reading.sample, _PILOT_CELLS)
    hidden = part.copy(data=next(scattered_masks(part.isnull().values, np.random.default_rng(0))))
    small = Reading(part)
    vars(small).update(orders=reading.orders, in_own_units=reading.in_own_units)
    arguments = {"ranks": filling_ranks(small), "mean": filling_mean(small), "bounds": bounds}
    own = {VARIABLE, *reading.in_own_units} - set(reading.orders)
    spread = part.std([dim for dim in part.dims if dim not in own]) if own else 1
    sizes = []
    for each in None, transform:
        request = prepare(
            part.where(~hidden),
            **arguments,
            transform=each,
            robust=True,
            max_sweeps=_PILOT_STEPS,
            progress=False,
        )
        errors = abs((target_of(estimate(request)).impute() - part) / spread).values[hidden.values]
        errors = errors[np.isfinite(errors)]
        errors = errors.clip(max=np.quantile(errors, 0.99) if len(errors) else 0)
        sizes.append(errors.sum() * np.linalg.norm(errors))
    return bool(sizes[1] <= _CLEARLY_BETTER**2 * sizes[0])


def _for_own_ranks(data: Data, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return noise and calibration for ranks that the user chose, where they are possible."""
    for noise in True, False:
        chosen = {"noise": noise, "calibrate": given.get("exposure") is None}
        for arguments in chosen, chosen | {"calibrate": False}:
            try:
                prepare(data, **{**arguments, **given})
            except InputError:
                continue
            return arguments
    return {}


def _for_the_sampler(array: xr.DataArray, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return one separable covariance with noise, which is what the sampler can take."""
    seen = array.notnull()
    ranks = given.get(
        "ranks",
        {
            dim: generous_rank(array.shape, axis)
            for axis, (dim, size) in enumerate(array.sizes.items())
            if 1 < size <= 300 and seen.any([other for other in array.dims if other != dim]).all()
        },
    )
    correlated = sum(map(bool, ranks.values())) if isinstance(ranks, Mapping) else 1
    noise = given.get("noise", correlated > 0)
    draws = _DRAWS[int(np.searchsorted(_SIZE_STEPS, array.size))]
    # With one correlated dim, a factor of the noise would be just another of the signal's.
    prior = {"adaptive": True} | ({"noise_factors": 1} if noise and correlated > 1 else {})
    schedule = {"chains": 2, "warmup": 25 + draws // 4, "draws": draws}
    return {
        "ranks": ranks,
        "mean": "effects",
        "noise": noise,
        "calibrate": True,
        "prior": prior,
        **schedule,
    }
