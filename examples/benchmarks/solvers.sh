#!/bin/sh
# The manual's table of solvers. Further flags, such as --out DIR, go to `ddopt bench`.
#
# It needs `pip install ".[benchmark]" pyomo-pounce` and `conda install -c conda-forge ipopt scip`.
# IPOPT and POUNCE get tol=1e-10 and no relaxed bounds from ddopt. The others get the like here.
cd "$(dirname "$0")/../.." || exit
uno=nl:examples/benchmarks/uno.py
exec ddopt bench --suite porous-1 --max-cells 5000 --formulation hard --strategy direct \
    --solver "ddopt_interior,ddopt_ipopt,ipopt,pounce,$uno,scip" \
    --options-for "$uno" primal_tolerance=1e-10,dual_tolerance=1e-10,bound_relaxation_factor=0.0 \
    --options-for scip numerics/feastol=1e-9 \
    --time-limit 15 --jobs 2 "$@"
