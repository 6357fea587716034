"""The report of a comparison. `report.py` lists its sections, which each have a file."""
