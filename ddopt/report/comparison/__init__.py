"""The report of a comparison. `report.py` lists its sections; the other files make them."""
