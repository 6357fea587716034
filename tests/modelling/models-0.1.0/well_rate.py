"""Find the rate of a well from the gradients and fluxes measured around it.

Run it with `python well_rate.py`, or with `pyomo solve well_rate.py --solver=ddopt_ipopt`.
"""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import ddopt

mesh = ddopt.rectangle([1, 1], [16, 16])
well = mesh.nearest_node((0.5, 0.5))
aquifer = ddopt.Problem(mesh, ddopt.Darcy(1.0), {"left": ddopt.Head(1), "right": ddopt.Head(0)})


def synthetic_data(rate):
    """Darcy flow with the well pumping at this rate, plus noise."""
    truth = ddopt.build(aquifer, ddopt.Unconstrained())
    truth.inflow[well].fix(-rate)
    pyo.SolverFactory("ddopt_ipopt").solve(truth)
    flow = ddopt.extract(truth)
    noise = 0.1 * np.random.default_rng(0).standard_normal((2, *flow.e.shape))
    return ddopt.Field(flow.e + noise[0], flow.s + noise[1], 1.0)


model = ddopt.build(replace(aquifer, data=synthetic_data(0.8)), ddopt.Hard())
model.inflow[well].unfix()  # every node has a point source, fixed at 0 until it is freed

if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    print(f"objective = {ddopt.extract(model).objective:.10g}")
    print(f"pumping rate = {-pyo.value(model.inflow[well]):.6g}")
