"""Forecasts: where they lie, what a fit says there, the default model, and backtests."""
