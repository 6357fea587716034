"""Smooth surfaces through measured rows, and searches for the nearest row. No mesh is involved.

A row is one measurement (e, s). Start with `surface.py`; docs/data.md gives an overview.
"""
