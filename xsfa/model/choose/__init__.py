"""Choosing among models, and comparing them."""
