"""Values and sparse derivatives of the terms that are not quadratic, by sweeps of their graph."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.nlp.sweep import Sweep
from ddopt.nlp.tape import Tape
from ddopt.nlp.terms import Terms


class NonlinearRows:
    """The same entry lists as `QuadraticRows`. A value outside a function's domain is NaN.

    Three sweeps apply the chain rule, with L = Σ multipliers[i] gᵢ:
    - upward, each node's gradient ∇v;
    - downward, each node's adjoint ∂L/∂v;
    - downward, the gradient of each adjoint. At a variable, that is its row of the Hessian.
    """

    def __init__(self, terms: Terms) -> None:
        self._tape = tape = Tape(terms.reader.graph)
        self._count = len(terms.linear.constants)
        self._rows, self._outputs = np.array(list(terms.outputs.items()), dtype=np.int64).T
        leaves, columns = tape.leaves[tape.leaf_varies], tape.leaf_columns[tape.leaf_varies]
        self._ones = np.ones(len(leaves))
        self._gradients = Sweep(tape.levels, (tape.users, tape.arguments), (leaves, columns))
        which, self._in_jacobian = self._gradients.entries(self._outputs)
        self.jacobian_rows = self._rows[which]
        self.jacobian_columns = self._gradients.columns[self._in_jacobian]

        depths, down = tape.levels.max() - tape.levels, (tape.arguments, tape.users)
        # An adjoint is a vector of one entry. Every node has a seed, which is zero but at a row.
        nodes = np.arange(len(depths))
        self._adjoints = Sweep(depths, down, (nodes, np.zeros_like(nodes)))
        self._of_bend = self._adjoints.entries(tape.bent)[1]
        self._bends, self._of_second = self._gradients.entries(tape.second)
        seeds = tape.first[self._bends], self._gradients.columns[self._of_second]
        self._adjoint_gradients = Sweep(depths, down, seeds)
        which, entries = self._adjoint_gradients.entries(leaves)
        i, j = columns[which], self._adjoint_gradients.columns[entries]
        lower = i >= j
        self.hessian_rows, self.hessian_columns = i[lower], j[lower]
        self._in_hessian = entries[lower]

    @np.errstate(all="ignore")
    def values(self, x: Floats) -> Floats:
        found = np.zeros(self._count)
        found[self._rows] = self._tape.values(x)[self._outputs]
        return found

    @np.errstate(all="ignore")
    def jacobian(self, x: Floats) -> Floats:
        slopes = self._tape.slopes(self._tape.values(x))
        return self._gradients.run(slopes, self._ones)[self._in_jacobian]

    @np.errstate(all="ignore")
    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        values = self._tape.values(x)
        slopes = self._tape.slopes(values)
        gradients = self._gradients.run(slopes, self._ones)
        at_rows = np.bincount(self._outputs, multipliers[self._rows], len(values)).astype(float)
        bends = self._adjoints.run(slopes, at_rows)[self._of_bend] * self._tape.curvatures(values)
        seeds = bends[self._bends] * gradients[self._of_second]
        return np.asarray(self._adjoint_gradients.run(slopes, seeds)[self._in_hessian])
