"""Any smooth Pyomo model to IPOPT, through cyipopt. Knows nothing of porous media."""
