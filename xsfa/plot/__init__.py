"""Plots of a fit, reached as ``fit.plot``. matplotlib is imported when the first one is drawn."""

from xsfa.plot._comparisons import cross_validation, rank_path
from xsfa.plot._forecast import forecast
from xsfa.plot._namespace import FitPlots

__all__ = ["FitPlots", "cross_validation", "forecast", "rank_path"]
