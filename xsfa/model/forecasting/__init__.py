"""Forecasts: where they lie, and what a fit says there."""
