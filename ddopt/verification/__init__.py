"""Checks of a solution, and a lower bound on the optimum. Neither relies on what a solver says."""
