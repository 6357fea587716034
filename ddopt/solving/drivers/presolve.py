"""Give a step only the cells near violations, and grow them until none outside violates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddopt.arrays import Bools, Ints
from ddopt.core.state import Iterate
from ddopt.formulations.names import is_built_in
from ddopt.interior.problem import is_clear
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.solving import reduction, selection
from ddopt.solving.attempt import Attempt
from ddopt.solving.drivers.recording import Recorded
from ddopt.solving.journal import Journal
from ddopt.solving.steps.base import Step
from ddopt.verification.measures import Measures


class Presolve(Recorded):
    """For the data whose unconstrained solution is `base`. The kept cells only ever grow."""

    def __init__(self, step: Step, journal: Journal, *, base: Attempt, cell_nodes: Ints) -> None:
        super().__init__(step, journal)
        self._base, self._cell_nodes = base, cell_nodes
        self._reach = selection.REACH
        self._reduction: reduction.Reduction | None = None
        self._given_up = False

    def __call__(self, program: Program, start: Iterate, tuning: Options) -> Attempt:
        applies = _applies(program)
        if applies and not self._given_up:
            missed = self._missed(Measures(program, start.state, start.multiplier))
            if missed.any():
                self._cover(program, missed)
        while applies and (part := self._reduction):
            self.journal.check_clock()
            small = self.step(part.program.under(program.law), part.restrict(start), tuning)
            state, multiplier = part.expand(small.state, small.multiplier)
            measures = Measures(program, state, multiplier)
            attempt = replace(small, measures=measures, part=part.condensation)
            missed = self._missed(measures)
            if not (attempt.balanced and small.call.termination == "converged" and missed.any()):
                return self.journal.record(attempt)
            note = f"{missed.sum()} cell(s) outside the presolved part violate, so it grows"
            self.journal.record(replace(attempt, call=replace(attempt.call, note=note)))
            self._cover(program, missed)
        return super().__call__(program, start, tuning)

    def effort(self, program: Program) -> float:
        whole = super().effort(program)
        if not (_applies(program) and program.factors.is_field(program.distance)):
            return whole
        cell_nodes, most = self._cell_nodes, reduction.max_interface(program.factors)
        kept = selection.endangered(cell_nodes, self._base.measures, self._reach)
        cells = selection.effort(cell_nodes, selection.compact(cell_nodes, kept, most), most)
        return whole * min(cells / len(kept), 1.0)

    def focus(self, program: Program, solution: Iterate) -> None:
        """No forecast is needed: keep the cells that are not clear of the law."""
        if not _applies(program) or self._given_up:
            return
        scales = program.scales or program.natural_scales(solution.state)
        near = ~is_clear(solution.state.power, scales.power)
        kept = np.asarray(near.reshape(len(self._cell_nodes), -1).any(axis=1))
        if self._reduction is None:
            self._keep(program, kept)
        elif (kept & ~self._reduction.cells).any():
            self._keep(program, kept | self._reduction.cells)

    def _missed(self, measures: Measures) -> Bools:
        """The cells that violate and are not kept. At first, those of the base count too."""
        violating = selection.violating_cells(self._cell_nodes, measures)
        if self._reduction is None:
            return violating | selection.violating_cells(self._cell_nodes, self._base.measures)
        return violating & ~self._reduction.cells

    def _cover(self, program: Program, missed: Bools) -> None:
        """Extend the kept cells over the missed ones, or give the presolve up."""
        cell_nodes = self._cell_nodes
        if self._reduction:
            self._reach *= 1.5
            missed = self._reduction.cells | selection.with_neighbours(cell_nodes, missed)
        endangered = selection.endangered(cell_nodes, self._base.measures, self._reach)
        self._keep(program, missed | endangered)

    def _keep(self, program: Program, kept: Bools) -> None:
        self.journal.tell("presolve")
        cell_nodes = self._cell_nodes
        kept = selection.compact(cell_nodes, kept, reduction.max_interface(program.factors))
        try:
            self._reduction = reduction.condense(program, self._base.iterate, cell_nodes, kept)
        except np.linalg.LinAlgError:
            self._reduction = None
        self._given_up = self._reduction is None


def _applies(program: Program) -> bool:
    return is_built_in(program.law) and program.law.spares_admissible_points
