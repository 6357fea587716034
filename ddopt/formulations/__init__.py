"""From arrays to Pyomo models: one short file for each way to impose e·s ≤ 0."""
