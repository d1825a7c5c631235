"""`Fit`, and what it answers."""
