"""From a problem to a checked result. Begin with `solve.py`, and then read `step.py`."""
