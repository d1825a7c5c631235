"""The arithmetic, on plain arrays and integer axes. Nothing here is public.

Functions that take a model's whole shape apply it to the last axes of an array, so that
leading axes can hold a batch.
"""
