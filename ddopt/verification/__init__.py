"""How right a point is. NumPy and SciPy only: nothing here takes a solver's word."""
