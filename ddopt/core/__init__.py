"""The three things of the paper, as arrays: the equations, the distance to the data, the law."""
