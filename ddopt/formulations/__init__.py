"""From arrays to Pyomo models, with one file for each way to impose the second law e·s ≤ 0.

`model` writes what all formulations share: the state, compatibility, balance and, with `distance`,
the objective d². A law (`unconstrained`, `hard`, `penalty`, `smoothed`, `complementarity`) then
adds its own variables, constraints and cost.
"""
