"""The arguments and the array, checked once."""
