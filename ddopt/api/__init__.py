"""The public functions that need every other layer, such as `solve`, `check` and `sweep`."""
