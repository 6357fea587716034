"""Whose work a run of a benchmark was, and whether what its solver claimed was true.

A run's totals mix the solver's work with ddopt's, which builds the model, checks the point, and
under `auto` may take most of the steps itself. The columns added here keep the two apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ddopt.nlp.registration import NAME
from ddopt.solving.settings import INTERIOR
from ddopt.studies.ledger import Row

# The factors on the tolerance of every check, for the two accuracies at which a claim is judged.
# So feasibility holds to 1e-5 or 1e-8, and optimality to 1e-3 or 1e-6.
ACCURACIES = {"low_accuracy": 1e3, "high_accuracy": 1.0}


def with_solver_figures(row: Row) -> Row:
    """The row with the solver's own figures. A count or a time that nobody took is None."""
    if "stages" not in row:  # it crashed, or was refused
        return row
    solver = row["solver"]
    own = [stage for stage in row["stages"] if stage["solver"] == solver]
    others = [stage for stage in row["stages"] if stage["solver"] != solver]
    helping = [stage for stage in others if stage["solver"] == INTERIOR]
    iterations, seconds = _total(own, "iterations"), _total(own, "cpu_seconds")
    versions = dict(row["versions"])
    bundled = {NAME: versions.pop("ipopt", None), INTERIOR: versions["ddopt"]}
    version = bundled.get(solver) or (own[-1].get("version") if own else None) or None
    versions["ipopt" if solver == NAME else solver] = version or "unknown"
    return row | {
        "versions": versions,
        "iterations": None if iterations is None else row["iterations"],
        "solver_version": version,
        "solver_options": own[-1].get("options") if own else None,
        "solver_iterations": iterations,
        "solver_cpu_seconds": seconds,
        "helper_iterations": _total(helping, "iterations"),
        "ddopt_cpu_seconds": None if seconds is None else row["cpu_seconds"] - seconds,
        **_claim(row, own),
    }


def _total(stages: Sequence[Row], key: str) -> Any:
    values = [stage.get(key) for stage in stages]
    return None if None in values else sum(value or 0 for value in values)


def _claim(row: Row, own: Sequence[Row]) -> Row:
    """Whether the solver said "optimal", and at which accuracy its point passes the checks.

    Only under `direct` is the result the solver's own point, and not the best of several.
    """
    if row["strategy"] != "direct" or not own:
        return {}
    claim = {"said_optimal": own[-1]["termination"] == "converged"}
    for name, factor in ACCURACIES.items():
        claim[name] = all(
            check["value"] is not None and check["value"] <= factor * check["tolerance"]
            for check in row["checks"].values()
        )
    return claim
