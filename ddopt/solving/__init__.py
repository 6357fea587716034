"""Starts, continuation, presolve and data assignment: from arrays to a checked result."""
