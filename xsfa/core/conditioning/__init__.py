"""From parameters and data to answers."""
