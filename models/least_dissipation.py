"""A formulation of your own, with a ceiling: every point dissipates at least a little, −e·s ≥ δ.

Run it with `python least_dissipation.py`, or with
`pyomo solve least_dissipation.py --solver=ddopt_ipopt`.
"""

from dataclasses import dataclass
from pathlib import Path

import ddopt


@dataclass(frozen=True)
class LeastDissipation(ddopt.Formulation):
    least: float

    def add_to(self, model):
        """The law for the solver. The set leaves out points whose fixed heads make e = 0."""

        @model.Constraint(model.constrained_points)
        def dissipates(m, p):
            return -m.power[p] >= self.least

    @property
    def ceiling(self):
        """The law for the checks: the largest e·s allowed."""
        return -self.least


problem = ddopt.load(Path(__file__).with_name("case.toml"))
model = ddopt.build(problem, LeastDissipation(0.05), start=ddopt.solve(problem, ddopt.Hard()))

if __name__ == "__main__":
    result = ddopt.solve(model)
    print(f"objective = {result.objective:.10g}")
    print(f"least dissipation = {-result.power[list(model.constrained_points)].max():.6g}")
