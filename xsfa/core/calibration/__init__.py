"""Hiding observed cells, and fitting intervals to the errors made on them."""
