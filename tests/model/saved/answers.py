"""Everything that a fit can be asked, for comparing one fit with another."""

import numpy as np
import xarray as xr

from xsfa.errors import InputError

_PROPERTIES = ["data", "method", "ranks", "converged", "n_parameters", "loglik", "loglik_error"]
_PROPERTIES += ["aic", "bic", "history", "total_variance", "mean", "coefficients", "noise_variance"]


def settled_answers(fit):
    """Return the answers that depend on no random numbers, and so on no version of NumPy."""
    found = {name: getattr(fit, name) for name in _PROPERTIES}
    found |= {"residuals": fit.residuals(), "impute": fit.impute(), "predict": fit.predict()}
    for number, key in enumerate(fit.ranks):
        found[f"covariance {number}"] = fit.covariance(key)
        try:
            found[f"loadings {number}"] = fit.loadings(key)
            found[f"uniquenesses {number}"] = fit.uniquenesses(key)
            found[f"scores {number}"] = fit.scores(key)
        except InputError as error:
            assert "has no factors" in str(error)  # noqa: PT017
    if fit.method == "bayes":
        found["posterior"] = fit.posterior["posterior"].to_dataset()
    return found


def all_answers(fit):
    found = settled_answers(fit) | {
        "repr": repr(fit),
        "whitened": fit.residuals(whiten=True),
        "mode_tests": fit.mode_tests(),
        "new array": fit.predict(fit.data + 1),
        "imputations": fit.imputations(2),
        "simulate": fit.simulate(2),
    }
    if fit.noise_variance is not None or "is shared" in repr(fit):
        found["signal"] = fit.predict(level=0.8, signal=True)
    if fit.method == "bayes":
        found["prior"] = fit.sample_prior(3)["prior"].to_dataset()
    return found


def answers_of_a_sum(fit):
    names = ["data", "ranks", "n_parameters", "loglik", "total_variance", "mean", "coefficients"]
    found = {name: getattr(fit, name) for name in names}
    found |= {"impute": fit.impute(), "predict": fit.predict(), "decompose": fit.decompose()}
    found["forecast"] = fit.forecast({"time": 5})
    for number, component in enumerate(fit.variance_components):
        found[f"variance {number}"] = component.total_variance
    return found


def as_json(answers, digits=12):
    """Flatten answers into lists of numbers, and text for the rest."""
    plain = {}
    for name, answer in answers.items():
        if isinstance(answer, xr.Dataset):
            plain |= as_json({f"{name} {key}": answer[key] for key in answer}, digits)
        elif isinstance(answer, xr.DataArray | float):
            plain[name] = [float(f"{x:.{digits}g}") for x in np.ravel(answer)]
        else:
            plain[name] = str(answer)
    return plain
