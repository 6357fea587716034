"""A smooth surface through measured rows, in NumPy and SciPy. It knows nothing of meshes."""
