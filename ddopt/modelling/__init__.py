"""The Pyomo model in the user's hands: build it, solve it as changed, and check it."""
