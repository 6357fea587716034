"""Sparse linear algebra on a system: its linear problems, without any optimizer."""
