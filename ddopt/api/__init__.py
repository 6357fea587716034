"""The public functions that need every other layer: `solve`, `extract`, `sweep` and `bench`."""
