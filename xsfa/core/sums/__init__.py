"""Sums of components and known noise: learning them by their gradient, and predicting."""
