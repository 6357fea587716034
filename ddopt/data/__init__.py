"""One file for each kind of data. Each gives the distance near a state."""
