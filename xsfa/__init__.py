"""Separable factor analysis for xarray."""
