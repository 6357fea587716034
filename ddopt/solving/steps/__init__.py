"""A step takes a program and a start, and returns an attempt."""
