"""Give the solver only the cells near violations, and add cells until none outside violates.

This file chooses the cells, as an active-set method would. `reduction.py` eliminates the others.
A modeller's constraint is kept if the cells that it touches are, and they are once it is violated.
"""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.core.additions import AddedPoint, Additions
from ddopt.core.equations import Equations
from ddopt.core.state import Iterate
from ddopt.formulations.names import is_built_in
from ddopt.interior.problem import is_inactive
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.solving.memory import has_large_model, return_unused_memory
from ddopt.solving.pyomo_solver import PyomoSolver
from ddopt.solving.reduction import Reduction, condense, max_interface
from ddopt.solving.run import Run
from ddopt.solving.solution import Attempt
from ddopt.verification.checks import FEASIBILITY, failed
from ddopt.verification.measures import Measures

# Mending a violation moves its neighbours by up to about its own depth, and by half as much with
# each further ring. This is a forecast only: too small a reach costs a second solve, no accuracy.
_REACH, _RINGS = 1.5, 3
# After a forecast that missed, the reach grows by this factor.
_REACH_GROWTH = 1.5

# A kept cell costs about as much time as this many entries of a dense interface.
_ENTRIES_PER_CELL = 20

# A modeller's constraint binds if it is violated by this share of its natural size, or if its
# multiplier is worth this share of a point's energy. A barrier alone leaves less.
_VIOLATED, _PRESSING = 1e-8, 1e-5

# Without any of its constraints, an added variable could run off. So this many of the constraints
# on such variables are always kept, those nearest to their bounds.
_NEAREST_ON_VARIABLES = 16


class Presolve:
    """For the data whose solution without the law is `base`. The kept cells only ever grow."""

    def __init__(self, run: Run, base: Attempt, cell_nodes: Ints) -> None:
        self._run, self._base, self._cell_nodes = run, base, cell_nodes
        self._reach = _REACH
        self._reduction: Reduction | None = None
        self._given_up = False

    def solve(
        self, solver: PyomoSolver, program: Program, start: Iterate, options: Options
    ) -> Attempt | None:
        """The attempt on the whole mesh; or None, if the solver needs the whole program."""
        if not _applies(program) or self._given_up:
            return None
        missed = self._missed(Measures(program, start.state, start.multiplier, added=start.added))
        if missed.any():
            self._cover(program, missed)
        while self._reduction:
            attempt = self._run.call_solver(
                lambda: self._solve_reduced(solver, program, start, options)
            )
            missed = self._missed(attempt.measures)
            if not (_converged(attempt) and missed.any()):
                return attempt
            self._cover(program, missed)
        return None

    def expected_share(self, program: Program) -> float:
        """The time that the solver would take with the presolve, as a share of that without."""
        if not (_applies(program) and program.factors.is_field(program.distance)):
            return 1.0
        cell_nodes, interface = self._cell_nodes, max_interface(program)
        kept = near_violation(cell_nodes, self._base.measures, self._reach)
        if self._base.measures.added_point:
            kept |= self._needed_by(self._base.measures.added_point)
        kept = fill_gaps(cell_nodes, kept, interface)
        return min(_effort(cell_nodes, kept, interface) / len(kept), 1.0)

    def keep_active_cells(self, program: Program, solution: Iterate) -> None:
        """Keep the cells whose constraint is nearly active at a start that is the solution."""
        if not _applies(program) or self._given_up:
            return
        scales = program.scales or program.natural_scales(solution.state)
        active = _any_in_cell(
            self._cell_nodes, ~is_inactive(solution.state.power, scales.local_power)
        )
        if program.additions:
            active |= self._needed_by(program.additions.at(solution.state, solution.added))
        if self._reduction is None:
            self._keep(program, active)
        elif (active & ~self._reduction.cells).any():
            self._keep(program, active | self._reduction.cells)

    def _solve_reduced(
        self, solver: PyomoSolver, program: Program, start: Iterate, options: Options
    ) -> Attempt:
        """One stage on the kept cells, with its point extended to the whole mesh."""
        reduction = self._reduction
        assert reduction is not None
        small = solver.solve(
            reduction.program.under(program.law), reduction.restrict(start), options
        )
        state, multiplier = reduction.expand(small.state, small.multiplier)
        measures = Measures(program, state, multiplier, added=small.measures.added)
        attempt = replace(small, measures=measures, presolved=reduction.condensation)
        missed = self._missed(measures).sum()
        if not (missed and _converged(attempt)):
            return attempt
        note = f"{missed} cell(s) outside the presolved part violate, so it grows"
        return replace(attempt, stage=replace(attempt.stage, note=note))

    def _missed(self, measures: Measures) -> Bools:
        """The cells that violate and are not kept. At first, those of the base count too."""
        needed = np.zeros(len(self._cell_nodes), bool)
        if measures.program.law.limit:
            needed |= _violating_cells(self._cell_nodes, measures)
            if self._reduction is None:
                needed |= _violating_cells(self._cell_nodes, self._base.measures)
        if measures.added_point:
            needed |= self._needed_by(measures.added_point)
        return needed & ~self._reduction.cells if self._reduction else needed

    def _needed_by(self, point: AddedPoint) -> Bools:
        """The cells of the added constraints that bind, of the added term, and of the sources."""
        additions, excess = point.additions, point.excess
        worth = np.abs(point.values.multipliers) * additions.sizes
        energy = self._base.measures.energy / len(self._base.measures.weights)
        binds = ~(excess <= _VIOLATED) | (worth > _PRESSING * energy)
        on_variables = np.flatnonzero(additions.has_variables)
        binds[on_variables[np.argsort(-excess[on_variables])[:_NEAREST_ON_VARIABLES]]] = True
        return np.asarray(np.append(binds, [1.0, 1.0]) @ self._touched_cells > 0)

    @functools.cached_property
    def _touched_cells(self) -> Sparse:
        program = self._base.program
        assert program.additions is not None
        return _touched_cells(program.additions, program.equations, len(self._cell_nodes))

    def _cover(self, program: Program, missed: Bools) -> None:
        """Extend the kept cells over the missed ones, and over those that may violate next."""
        kept = missed
        if self._reduction:
            self._reach *= _REACH_GROWTH
            kept = self._reduction.cells | _with_neighbours(self._cell_nodes, missed)
        if program.law.limit:
            kept = kept | near_violation(self._cell_nodes, self._base.measures, self._reach)
        self._keep(program, kept)

    def _keep(self, program: Program, kept: Bools) -> None:
        """Reduce the program to these cells, or give the presolve up if that does not pay."""
        self._run.report_progress("presolve")
        kept = fill_gaps(self._cell_nodes, kept, max_interface(program))
        base = self._base
        if program.additions:
            is_inside = (self._touched_cells @ (1.0 * ~kept))[:-2] == 0
            program = replace(program, additions=program.additions.only(is_inside))
            plain = replace(base.program, additions=None)  # for which the base has its η
            base = replace(base, measures=replace(base.measures, program=plain))
        try:
            self._reduction = condense(program, base.iterate, kept)
        except np.linalg.LinAlgError:
            self._reduction = None
        self._given_up = self._reduction is None
        if self._reduction and has_large_model(self._reduction.program):
            program.factors.release()
            return_unused_memory()


def _applies(program: Program) -> bool:
    return is_built_in(program.law) and program.law.spares_admissible_points


def _touched_cells(additions: Additions, equations: Equations, cells: int) -> Sparse:
    """By (g, then φ, then all sources together; cell): positive where the one acts on the other."""
    in_u, in_s, _ = additions.split(additions.pattern)
    fed = sp.csr_array(abs(additions.sources).sum(axis=1)[None])
    by_flux = sp.vstack(
        [in_u @ abs(equations.gradient).T + in_s, fed @ abs(equations.test_gradient).T]
    )
    to_cells = sp.kron(sp.eye_array(cells), np.ones((in_s.shape[1] // cells, 1)), format="csr")
    return sp.csr_array(by_flux @ to_cells)


def _converged(attempt: Attempt) -> bool:
    """On the kept cells. A modeller's constraint outside them may fail, as the law may."""
    unmet = set(failed(attempt.checks)) & set(FEASIBILITY)
    return attempt.stage.termination == "converged" and unmet <= {"model_rows"}


def near_violation(cell_nodes: Ints, measures: Measures, reach: float) -> Bools:
    """By cell: whether it violates, or is nearer to that than the violations around it are deep.

    With the energy density E, the depth √(E + e·s) − √(E − e·s) is, up to a constant factor, the
    signed distance in the metric from the cone e·s = 0.
    """
    energy = measures.program.metric.energy_density(measures.state.e, measures.state.s)
    power = measures.power
    depth = np.sqrt(np.maximum(energy + power, 0)) - np.sqrt(np.maximum(energy - power, 0))
    depth = (depth * np.sqrt(measures.weights)).reshape(len(cell_nodes), -1).max(axis=1)
    violating = _violating_cells(cell_nodes, measures)
    deepest, expected_move = np.where(violating, depth, 0.0), np.zeros(len(depth))
    for ring in range(_RINGS):
        deepest = _largest_neighbour(cell_nodes, deepest)
        expected_move = np.maximum(expected_move, deepest / 2**ring)
    return np.asarray(violating | ((expected_move > 0) & (depth > -reach * expected_move)))


def fill_gaps(cell_nodes: Ints, cells: Bools, max_interface: float) -> Bools:
    """The cells, with the gaps between them filled where the smaller interface pays for that.

    The candidates are their closings: grown by some rings of neighbours, and shrunk by as many.
    """
    candidates, grown = [cells], cells
    for rings in range(1, _RINGS + 1):
        closed = grown = _with_neighbours(cell_nodes, grown)
        for _ in range(rings):
            closed = ~_with_neighbours(cell_nodes, ~closed)
        candidates.append(closed | cells)
    return min(candidates, key=lambda kept: _effort(cell_nodes, kept, max_interface))


def _effort(cell_nodes: Ints, kept: Bools, max_interface: float) -> float:
    """The solver's time, counted in cells: those kept, and their dense interface or every node."""
    inside, outside = np.zeros((2, cell_nodes.max() + 1), bool)
    inside[cell_nodes[kept]], outside[cell_nodes[~kept]] = True, True
    size = int(np.sum(inside & outside))
    return int(kept.sum()) + (len(inside) if size > max_interface else size**2 / _ENTRIES_PER_CELL)


def _violating_cells(cell_nodes: Ints, measures: Measures) -> Bools:
    return _any_in_cell(cell_nodes, measures.power > measures.tolerances)


def _any_in_cell(cell_nodes: Ints, by_point: Bools) -> Bools:
    return np.asarray(by_point.reshape(len(cell_nodes), -1).any(axis=1))


def _with_neighbours(cell_nodes: Ints, cells: Bools) -> Bools:
    """The cells, and all that share a node with them."""
    touched = np.zeros(cell_nodes.max() + 1, bool)
    touched[cell_nodes[cells]] = True
    return np.asarray(np.logical_or.reduce([touched[nodes] for nodes in cell_nodes.T]))


def _largest_neighbour(cell_nodes: Ints, values: Floats) -> Floats:
    """By cell: the largest of the values, which are not negative, in a cell that it touches."""
    at_nodes, some = np.zeros(cell_nodes.max() + 1), values > 0
    np.maximum.at(at_nodes, cell_nodes[some].ravel(), values[some].repeat(cell_nodes.shape[1]))
    return np.asarray(np.maximum.reduce([at_nodes[nodes] for nodes in cell_nodes.T]))
