"""Checking the options of a fit, before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from xsfa.core.learning.ascent.maximum import Search
from xsfa.core.learning.sampler.chains import Schedule
from xsfa.errors import InputError

_OWN_OPTIONS = {
    "ml": ("tol", "max_sweeps", "restarts"),
    "bayes": ("chains", "draws", "warmup", "thin", "prior"),
}
_LOWEST = {"max_sweeps": 1, "restarts": 0, "chains": 1, "draws": 1, "warmup": 0, "thin": 1}


@dataclass(frozen=True)
class Options:
    """Everything that `fit` takes but the array, its ranks and its mean."""

    method: str
    noise: bool
    calibrate: bool
    robust: bool
    seed: int
    progress: bool | None
    search: Search
    schedule: Schedule
    prior: Mapping[str, Any]
    has_default_steps: bool


def parse_options(
    method: str = "ml",
    noise: bool = False,
    calibrate: bool = False,
    robust: bool = False,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
    **options: Any,
) -> Options:
    """Return the checked options; one given as None takes its default."""
    if not isinstance(method, str) or method not in _OWN_OPTIONS:
        raise InputError(f"method must be 'ml' or 'bayes', not {method!r}.")
    for name, value in options.items():
        owner = next((m for m, names in _OWN_OPTIONS.items() if name in names), None)
        if owner is None:
            known = ", ".join(_OWN_OPTIONS[method])
            raise TypeError(f"fit() has no option {name!r}. method={method!r} takes {known}.")
        if owner != method and value is not None:
            raise InputError(
                f"{name!r} is an option of method={owner!r}, not of method={method!r}. Leave it "
                "out, or change the method."
            )
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & _LOWEST.keys():
        given[name] = checked_count(name, given[name], _LOWEST[name])
    if not (isinstance(tol := given.get("tol", 0), Real) and 0 <= float(tol) < np.inf):
        raise InputError(f"tol must be a number, zero or more; got {tol!r}.")
    noise, calibrate = checked_flag("noise", noise), checked_flag("calibrate", calibrate)
    prior = given.pop("prior", {})
    search = Search(**given) if method == "ml" else Search()
    schedule = Schedule(**given) if method == "bayes" else Schedule()
    flags = noise, calibrate, checked_flag("robust", robust)
    return Options(
        method,
        *flags,
        checked_seed(seed),
        progress,
        search,
        schedule,
        prior,
        "max_sweeps" not in given,
    )


def checked_flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def checked_count(name: str, value: Any, lowest: int = 1) -> int:
    """Return a whole number that is at least `lowest`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{name} must be a whole number, {lowest} or more; got {value!r}.")
    return int(value)


def checked_fraction(name: str, value: Any) -> float:
    """Return a number strictly between zero and one."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a fraction between 0 and 1; got {value!r}.")
    return float(value)


def checked_seed(seed: Any) -> int:
    """Return an integer seed, drawing one from a generator or, for None, from the system."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**62))
    return checked_count("seed", seed, 0)
