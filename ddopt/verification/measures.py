"""The residuals and norms of a state with its multipliers, from which the checks are made.

None depends on the law, so one `Measures` can be judged under several. Each residual is relative
to the size of the state, and so independent of the units.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from ddopt.algebra.lagrangian import local_derivatives
from ddopt.arrays import Floats, Ints, times
from ddopt.core.additions import AddedPoint
from ddopt.core.scales import Scales, state_energy, tolerance_shares
from ddopt.core.state import AddedValues, State
from ddopt.program import Program

# A point violates the law where e·s exceeds this share of the mean of ½(Ke·e + K⁻¹s·s).
VIOLATION_SHARE = 1e-8

# What a sum may lose to rounding, as a share of the sum of its terms' sizes.
_ROUNDING = 64 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Measures:
    """A state and its λ in a program. Each quantity is computed when first asked for.

    `datum` was subtracted from the heads. The residuals allow for the digits lost to that.
    `added` is for a program with additions.
    """

    program: Program
    state: State
    multiplier: Floats
    datum: float = 0.0
    added: AddedValues | None = None

    @functools.cached_property
    def added_point(self) -> AddedPoint | None:
        additions = self.program.additions
        return additions.at(self.state, self.added) if additions else None

    @property
    def added_term(self) -> float:
        """What a modeller has added to the objective."""
        return self.added_point.term if self.added_point else 0.0

    @functools.cached_property
    def _linearized(self) -> Program:
        """The program without additions that has the same residuals here."""
        program, point = self.program, self.added_point
        if point is None:
            return program
        equations, distance = point.linearized(program.equations, program.distance)
        return replace(program, equations=equations, distance=distance, additions=None)

    @property
    def weights(self) -> Floats:
        return self.program.equations.weights

    @functools.cached_property
    def power(self) -> Floats:
        return self.state.power

    @functools.cached_property
    def distance(self) -> float:
        """d²"""
        return self.program.distance_squared(self.state)

    @functools.cached_property
    def _state_energy(self) -> float:
        return state_energy(self.program.equations, self.program.metric, self.state)

    def scales(self) -> Scales:
        return replace(self._natural_scales(), tolerance_share=self.tolerance_share)

    def _natural_scales(self) -> Scales:
        return self.program.natural_scales(self.state, self._state_energy)

    @functools.cached_property
    def tolerance_share(self) -> Floats:
        """By point, the factor by which a weak zone tightens the tolerances there; else 1."""
        program, zones = self.program, self.program.factors.zones
        if zones.uniform:
            return np.broadcast_to(1.0, self.weights.shape)
        return tolerance_shares(
            program.equations,
            program.distance,
            program.metric,
            zones=zones,
            state=self.state,
            datum=self.datum,
            density=self.density,
        )

    @functools.cached_property
    def energy(self) -> float:
        """The state's squared norm, kept above zero."""
        return self._natural_scales().energy * len(self.weights)

    @property
    def density(self) -> float:
        """The typical size of e·s."""
        return self.energy / float(self.weights.sum())

    @property
    def size(self) -> float:
        """The state's squared norm plus d², to which errors of optimality are relative."""
        return self.energy + abs(self.distance)

    @property
    def tolerance(self) -> float:
        """The e·s above which a point violates the law, unless it lies in a weak zone."""
        return VIOLATION_SHARE * self._state_energy / float(self.weights.sum())

    @property
    def tolerances(self) -> Floats:
        """By point, the e·s above which it violates the law."""
        return self.tolerance * self.tolerance_share

    @property
    def eta(self) -> Floats:
        """The multiplier of the balance equation that fits best."""
        return self._stationarity[0]

    @functools.cached_property
    def residuals(self) -> dict[str, float]:
        """The largest relative residual of each equation, by the name of its check."""
        equations, state, scales = self._linearized.equations, self.state, self._natural_scales()
        heads = np.abs(state.u) + abs(self.datum)
        free, imbalance = equations.balanced, equations.imbalance(state)

        flow = self._balance_terms()
        # ∫e·s = ∫ζu² − ⟨q, u⟩ + ⟨h, u⟩ + the power that leaves through fixed heads
        by_test = equations.reaction @ state.u - equations.load - imbalance * ~equations.is_balanced
        power_error = self.weights @ self.power - state.u @ equations.on_nodes(by_test)
        return {
            "compatibility": _largest(
                state.e - equations.gradient_of(state.u),
                equations.gradient_terms(heads),
                scales.gradient,
            ),
            "balance": _largest(imbalance[free], flow[free], scales.balance[free]),
            "boundary": _largest((state.u - equations.heads) * equations.fixed, heads, scales.head),
            "power_identity": _largest(power_error, heads @ equations.on_nodes(flow), self.energy),
            "stationarity": float(np.sqrt(self.weights @ self.stationarity_error / self.size)),
            **self._residuals_of_additions(),
        }

    def _residuals_of_additions(self) -> dict[str, float]:
        """The worst scaled violation; and the errors in ∂L/∂v = 0 and in complementarity.

        The first of those is relative as `stationarity` is. In the second, Σ |y| (the room between
        g and its bound), the room counts for no more than the size of the whole state.
        """
        point = self.added_point
        if point is None:
            return {}
        additions, y = point.additions, point.values.multipliers
        in_variables = (point.forces[2] - self.eta @ additions.sources) * additions.variable_sizes
        stationarity = np.linalg.norm(in_variables) * np.sqrt(len(self.weights) / self.energy)
        room = np.abs(additions.bounds_for(y) - point.constraints)
        room = np.minimum(room, np.sqrt(len(self.weights)) * additions.sizes)
        errors = [stationarity / np.sqrt(self.size), np.abs(y) @ room / self.size]
        return {
            "model_rows": float(point.excess.max(initial=0.0)),
            "model_optimality": float(np.max(errors)),
        }

    def _balance_terms(self) -> Floats:
        """By test function, the sum of the sizes of the balance equation's terms."""
        equations, state = self._linearized.equations, self.state
        flow = abs(equations.reaction) @ (np.abs(state.u) + abs(self.datum))
        # A flux computed from the heads has their rounding, even where the water is at rest.
        gradient_terms = equations.gradient_terms(state.u)
        flux = np.abs(state.s) + times(np.abs(self.program.metric.conductivity), gradient_terms)
        return np.asarray(flow + np.abs(equations.load) + equations.divergence_terms(flux))

    def cell_budget(self, errors: Floats, cell_facets: Ints, terms: Floats) -> float:
        """The largest of the `errors` of the cells' budgets, relative to their facets' flows.

        `terms` are the sizes, by facet, of those terms of the budgets that the equations lack.
        """
        sizes = self._natural_scales().balance[cell_facets].sum(axis=1)
        return _largest(errors, (self._balance_terms() + terms)[cell_facets].sum(axis=1), sizes)

    @property
    def stationarity_error(self) -> Floats:
        """By point, the squared norm of the residual that η leaves."""
        return self._stationarity[1]

    @functools.cached_property
    def balance_error(self) -> Floats:
        """By point, the squared norm of a change of the state that removes the imbalance."""
        return self.program.factors.correction_energy(
            self._linearized.equations.imbalance(self.state)
        )

    @functools.cached_property
    def _stationarity(self) -> tuple[Floats, Floats]:
        """η and the `stationarity_error`, for the derivatives of d² + ∫λ e·s."""
        distance = self._linearized.distance
        dL_de, dL_ds = local_derivatives(distance, self.multiplier, self.state)
        dL_du = distance.coupling.derivative(self.state.u) if distance.coupling else 0.0
        return self.program.factors.fit_multiplier(dL_de, dL_ds, dL_du)


def _largest(residual: Floats, terms: Floats, size: Floats | float) -> float:
    """Relative to `size`, less the rounding of a sum whose terms add up to `terms`."""
    return float(np.max((np.abs(residual) - _ROUNDING * terms) / size, initial=0.0))
