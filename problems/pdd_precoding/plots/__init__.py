"""Figures, drawn from arrays. Only they need matplotlib, so import them when it is time to draw."""
