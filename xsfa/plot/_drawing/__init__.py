"""What all plots share: axes, panels, text, keywords and selections."""
