"""Maximum likelihood, by an ascent through one mode at a time."""
