"""Pump a volume over six days at the least cost, without drawing a wetland down too far.

Run it with `python pumping_schedule.py`, or with
`pyomo solve pumping_schedule.py --solver=ddopt_ipopt`.
"""

import pyomo.environ as pyo

import ddopt

PRICE = {1: 1.0, 2: 1.2, 3: 3.0, 4: 2.8, 5: 1.1, 6: 2.0}  # day: the cost of a unit of water
VOLUME, LOWEST_HEAD = 6.0, 9.3
TRUST = 1e5  # the weight of d². With a low one it would be cheaper to depart from the data

aquifer = ddopt.Problem(
    ddopt.rectangle([1, 1], [4, 4]),
    ddopt.Darcy(1.0),
    {"left": ddopt.Head(10)},
    storage=2.0,
    time=ddopt.Time(end=6, steps=6, initial=10),
    wells={"supply": ddopt.Well([0.8, 0.3], rate=-1.0)},
    probes={"wetland": [0.6, 0.8]},
)
model = ddopt.build(aquifer, ddopt.Hard())
for step in model.step.values():
    step.rate["supply"].unfix()
    step.rate["supply"].setub(0)
    step.wet = pyo.Constraint(expr=step.probe["wetland"] >= LOWEST_HEAD)

pumped = {day: -step.duration * step.rate["supply"] for day, step in model.step.items()}
model.demand = pyo.Constraint(expr=sum(pumped.values()) == VOLUME)
model.cost = pyo.Expression(expr=sum(PRICE[day] * pumped[day] for day in pumped))
model.objective.set_value(model.cost + TRUST * model.distance_squared)
del model.scaling_factor[model.objective]  # it was for d² alone; only other solvers mind

if __name__ == "__main__":
    result = ddopt.solve(model)
    print(f"objective = {pyo.value(model.objective):.10g}")
    print(f"cost = {pyo.value(model.cost):.6g}")
    print("rates by day:", result.series["budget.wells.supply"][1:].round(3))
