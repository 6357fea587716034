"""The best known objectives and proven bounds of the built-in instances, from best_known.csv.

`examples/benchmarks/best_known.py` computes that file. It has a row for each instance and program:
the hard constraint, and the penalty at the weight that `bench` takes by default.
"""

from __future__ import annotations

import csv
import functools
import math
from dataclasses import dataclass
from pathlib import Path

from ddopt.studies.ledger import Row

VALUES_FILE = Path(__file__).with_name("best_known.csv")

# Unconstrained optima within this share are those of one problem. Machines differ by far less.
_SAME_PROBLEM = 1e-8


@dataclass(frozen=True)
class BestKnown:
    """What is known of one program of one instance.

    penalty        R, or None for the hard constraint
    unconstrained  the optimum without the law
    proved         whether the bound meets the best known objective
    tolerance      how far a feasible point's objective may lie below the optimum, as the checks
                   allow small violations
    """

    name: str
    penalty: float | None
    unconstrained: float
    best_known: float
    lower_bound: float
    proved: bool
    tolerance: float


@functools.cache
def stored_values() -> dict[tuple[str, float | None], BestKnown]:
    """By the instance's name and the penalty."""
    with VALUES_FILE.open(encoding="utf-8", newline="") as file:
        values = [
            BestKnown(
                name=row["name"],
                penalty=float(row["penalty"]) if row["penalty"] else None,
                unconstrained=float(row["unconstrained"]),
                best_known=float(row["best_known"]),
                lower_bound=float(row["lower_bound"]),
                proved=row["proved"] == "true",
                tolerance=float(row["tolerance"]),
            )
            for row in csv.DictReader(file)
        ]
    return {(known.name, known.penalty): known for known in values}


def best_known_for(row: Row) -> BestKnown | None:
    """The stored values of the program that this run solved, if there are any.

    A problem is known by its name and its unconstrained optimum, wherever it came from. So an
    exported instance is recognised. One that was edited is not, nor a suite's problem under another
    seed, or under a NumPy that draws other random numbers.
    """
    has_stored_program = row.get("formulation") in ("hard", "penalty", "complementarity")
    if not (has_stored_program and row.get("built_in") and row.get("unconstrained_objective")):
        return None
    known = stored_values().get((row["name"], row["penalty"]))
    if known is None:
        return None
    same = math.isclose(row["unconstrained_objective"], known.unconstrained, rel_tol=_SAME_PROBLEM)
    return known if same else None
