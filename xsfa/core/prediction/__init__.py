"""Estimates, intervals and draws for a whole array, lazily for dask input."""
