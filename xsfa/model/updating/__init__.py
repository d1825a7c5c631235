"""Carrying a fit's parameters over to an array with more steps or revised values."""
