"""The mean's design, and least squares with it."""
