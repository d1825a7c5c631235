"""The arguments of `fit` that an array calls for, for whatever the user leaves open."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsfa.model.boundary.form import Data
from xsfa.model.defaults.filling import filling_mean, filling_ranks
from xsfa.model.defaults.forecasting import forecast_arguments
from xsfa.model.defaults.pilot import best_transform
from xsfa.model.defaults.reading.array import Reading
from xsfa.model.spec.problem import prepare
from xsfa.model.spec.ranks import automatic_dims, generous_rank

# Predictions settle long before the likelihood does. A small array can afford to go further.
_STEPS, _TOLERANCES, _TOLERANCE_SIZES = 40, (2e-4, 1e-3), (2000, 10_000)
_ASCENT = ("tol", "max_sweeps", "restarts")
_LARGEST_SAMPLED = 1_000_000  # cells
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
    >>> any("day" in component for component in advice["ranks"])
    False
    >>> advice = xsfa.recommend(y.cumsum("day"))
    >>> any("day" in component for component in advice["ranks"])
    True
    """
    if forecast is None:
        completed = completed_arguments(da, arguments)
    else:
        completed = forecast_arguments(da, forecast, arguments)
    completed.pop("progress", None)
    return completed


def completed_arguments(data: Data, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `given` arguments of `fit`, with a choice for those left out."""
    if any(given.get(name) is not None for name in _SAMPLER):
        given = {"method": "bayes", **given}
    has_noise = given.get("noise") and getattr(data, "ndim", 2) > 1
    # Whatever is wrong with the user's own arguments should be said before the array is read.
    request = prepare(data, **{"ranks": "auto" if has_noise else {}, **given})
    array, is_counts = request.intake.data, given.get("exposure") is not None
    if "ranks" in given and request.components:
        return {"noise": True, "calibrate": not is_counts, **given}
    is_open = "method" not in given and all(given.get(name) is None for name in _ASCENT)
    is_small = array.size <= _LARGEST_SAMPLED
    if given.get("method") == "bayes" or ("ranks" in given and is_open and is_small):
        return {**_for_the_sampler(array, given), **given}
    if "ranks" in given:
        return {"calibrate": is_small, **given}

    reading = Reading(array)
    chosen: dict[str, Any] = {"method": "ml", "calibrate": not is_counts}
    if is_counts:
        rates: Any = np.log((array + 0.5) / request.measurement.on_labels("exposure", array))
        reading = Reading(rates.where(np.isfinite(rates)))
    elif "bounds" not in given and reading.bounds is not None:
        chosen["bounds"] = reading.bounds
    chosen |= {"ranks": filling_ranks(reading), "noise": False}
    is_set = is_counts or given.keys() & {"transform", "mean"} or given.get("variance") is not None
    if not is_set and (transform := best_transform(reading, isinstance(data, xr.Dataset))):
        chosen["transform"] = transform
    transform = "log" if is_counts else given.get("transform", chosen.get("transform"))
    chosen["mean"] = filling_mean(reading, transform)
    # Where most values are equal, their usual spread is zero, and all others would be outliers.
    chosen["robust"] = not is_counts and reading.tied < 0.5
    tolerance = round(float(np.interp(array.size, _TOLERANCE_SIZES, _TOLERANCES)), 4)
    return {**chosen, "tol": tolerance, "max_sweeps": _STEPS, **given}


def _for_the_sampler(array: xr.DataArray, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return one separable covariance with noise, which is what the sampler can take."""
    seen = array.notnull()
    ranks = given.get(
        "ranks",
        {
            dim: generous_rank(array.shape, axis)
            for axis, (dim, size) in enumerate(array.sizes.items())
            if dim in automatic_dims(array)
            and size <= 300
            and seen.any([other for other in array.dims if other != dim]).all()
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
        "method": "bayes",
        "noise": noise,
        "calibrate": True,
        "prior": prior,
        **schedule,
    }
