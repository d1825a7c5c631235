"""Separable factor analysis for xarray. Importing the package registers ``DataArray.sfa``."""

from xsfa import accessor as _accessor  # noqa: F401
from xsfa import datasets, errors, hmd, plot, terms
from xsfa.model.automatic import impute, predict
from xsfa.model.comparison import likelihood_ratio_test
from xsfa.model.correlations import correlation
from xsfa.model.covariances import nearest_factor_model, simulate
from xsfa.model.cross_validation import cross_validate
from xsfa.model.fitting import fit
from xsfa.model.recommendation import recommend
from xsfa.model.result import Fit, load
from xsfa.model.selection import RankSelection, select_ranks
from xsfa.model.unfolding import matricize, unmatricize

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "RankSelection",
    "correlation",
    "cross_validate",
    "datasets",
    "errors",
    "fit",
    "hmd",
    "impute",
    "likelihood_ratio_test",
    "load",
    "matricize",
    "nearest_factor_model",
    "plot",
    "predict",
    "recommend",
    "select_ranks",
    "simulate",
    "terms",
    "unmatricize",
]
