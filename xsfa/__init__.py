"""Separable factor analysis for xarray. Importing the package registers ``DataArray.sfa``."""

from xsfa import accessor as _accessor  # noqa: F401
from xsfa import datasets, errors, hmd, plot, structures, terms
from xsfa.model.arrays.correlations import correlation
from xsfa.model.arrays.covariances import nearest_factor_model, simulate
from xsfa.model.arrays.unfolding import matricize, unmatricize
from xsfa.model.automatic import forecast, impute, predict
from xsfa.model.choose.backtesting import backtest
from xsfa.model.choose.comparison import likelihood_ratio_test
from xsfa.model.choose.cross_validation import cross_validate
from xsfa.model.choose.recommendation import recommend
from xsfa.model.choose.selection import RankSelection, select_ranks
from xsfa.model.fitting import fit
from xsfa.model.results.components import VarianceComponent
from xsfa.model.results.fit import Fit, load

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "RankSelection",
    "VarianceComponent",
    "backtest",
    "correlation",
    "cross_validate",
    "datasets",
    "errors",
    "fit",
    "forecast",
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
    "structures",
    "terms",
    "unmatricize",
]
