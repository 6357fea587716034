"""The paper's problem as arrays: the equations, the distance to the data, and the law on e·s."""
