"""The models that are used when the user names none."""
