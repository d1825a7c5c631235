"""Structures along a coordinate, which have a value at any position."""
