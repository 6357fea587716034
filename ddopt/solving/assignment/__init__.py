"""Measured rows: choose the nearest for each point, solve for that field, and repeat."""
