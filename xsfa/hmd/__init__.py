"""Mortality data: the Human Mortality Database's files, life tables and the paper's mean."""

from xsfa.hmd._errors import DataWarning, DownloadError, FileFormatError, LoginError
from xsfa.hmd._populations import PAPER_COUNTRIES
from xsfa.hmd.demography.annuity import annuity
from xsfa.hmd.demography.heligman_pollard import heligman_pollard
from xsfa.hmd.demography.life_table import life_expectancy, life_table
from xsfa.hmd.demography.log_rates import log_rates, mortality_mean
from xsfa.hmd.demography.regrouping import cohort_rates, collapse_ages
from xsfa.hmd.demography.splitting import split_ages
from xsfa.hmd.demography.standardized import standardized_rate
from xsfa.hmd.download.fetch import fetch
from xsfa.hmd.files.read import read

__all__ = [
    "PAPER_COUNTRIES",
    "DataWarning",
    "DownloadError",
    "FileFormatError",
    "LoginError",
    "annuity",
    "cohort_rates",
    "collapse_ages",
    "fetch",
    "heligman_pollard",
    "life_expectancy",
    "life_table",
    "log_rates",
    "mortality_mean",
    "read",
    "split_ages",
    "standardized_rate",
]
