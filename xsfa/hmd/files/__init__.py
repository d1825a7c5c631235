"""From bytes to labelled tables."""
