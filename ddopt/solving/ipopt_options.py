"""IPOPT's options for each kind of stage. A user's options override them."""

from __future__ import annotations

from typing import Any

from ddopt.nlp.options import SCALED_SETTINGS

# For a start that says nothing about the solution.
COLD = SCALED_SETTINGS

# For the IPOPT that ddopt calls itself, and not for a solver of Pyomo's.
IN_PROCESS: dict[str, Any] = {
    # A file ipopt.opt in the working directory would change results unseen.
    "option_file_name": "",
    # Refine a step only if it needs it. Back-substitution is a third of an iteration's time.
    "min_refinement_steps": 0,
}

# Barrier parameters to try in turn at a start that is known to be good: small ones stay near it.
NEARBY_BARRIERS = (1e-8, 1e-10, 1e-6)

# A stage that takes longer is better tried again with another barrier parameter.
_STAGE_ITERATIONS = 300

# From a regular solution IPOPT needs a handful of steps. At a degenerate one it may never stop.
_FINISH_ITERATIONS = 25

# IPOPT pushes a start off its bounds. That distance times λ must stay within its tolerance.
_PUSHED_COMPLEMENTARITY = 5e-11


def restart(barrier: float) -> dict[str, Any]:
    """Begin near the given point. The larger the barrier, the further IPOPT first moves away."""
    push = min(barrier, 1e-2)
    return COLD | {
        "mu_init": barrier,
        "bound_push": push,
        "slack_bound_push": push,
        "max_iter": _STAGE_ITERATIONS,
    }


def finish(*, with_duals: bool, largest_multiplier: float) -> dict[str, Any]:
    """Begin at a point that already satisfies the program's optimality conditions."""
    options = restart(1e-10) | {"max_iter": _FINISH_ITERATIONS}
    if not with_duals:
        return options | {"bound_mult_init_method": "mu-based"}
    push = min(1e-12, _PUSHED_COMPLEMENTARITY / max(largest_multiplier, 1.0))
    return options | {
        "warm_start_init_point": "yes",
        "warm_start_bound_push": push,
        "warm_start_slack_bound_push": push,
        "warm_start_mult_bound_push": 1e-12,
    }
