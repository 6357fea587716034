"""IPOPT's settings for each kind of stage. A user's options override them."""

from __future__ import annotations

from typing import Any

from ddopt.nlp.options import SCALED_SETTINGS

COLD = SCALED_SETTINGS

# Only for ddopt's own IPOPT.
OWN: dict[str, Any] = {
    # A file ipopt.opt in the working directory would change results unseen.
    "option_file_name": "",
    # Refine a step only if it needs it. Back-substitution is a third of an iteration's time.
    "min_refinement_steps": 0,
}

# No finite weight need be exact, and beyond this one the stages lose their accuracy.
MAX_WEIGHT = 2.0**20

# Barriers for a start that is known to be good: stay with it.
STAY = (1e-8, 1e-10, 1e-6)

_STAGE_ITERATIONS = 300

# From a regular solution IPOPT needs a handful of steps. At a degenerate one it may never stop.
_FINISH_ITERATIONS = 25


def restart(barrier: float) -> dict[str, Any]:
    """Begin near the given point: the larger the barrier, the further IPOPT first strays."""
    push = min(barrier, 1e-2)
    return COLD | {
        "mu_init": barrier,
        "bound_push": push,
        "slack_bound_push": push,
        "max_iter": _STAGE_ITERATIONS,
    }


def finish(*, with_duals: bool) -> dict[str, Any]:
    """Begin at a point that already satisfies the program's optimality conditions."""
    settings = restart(1e-10) | {"max_iter": _FINISH_ITERATIONS}
    if not with_duals:
        return settings | {"bound_mult_init_method": "mu-based"}
    pushes = ("bound_push", "slack_bound_push", "mult_bound_push")
    return settings | {"warm_start_init_point": "yes"} | {f"warm_start_{p}": 1e-12 for p in pushes}
