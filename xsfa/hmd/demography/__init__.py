"""What demographers compute from rates and counts."""
