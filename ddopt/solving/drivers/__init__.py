"""A driver calls a step as often as it takes."""
