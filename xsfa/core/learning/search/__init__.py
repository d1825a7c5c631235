"""Learning a sum: its start, its gradient on a sample of tiles, and the search."""
