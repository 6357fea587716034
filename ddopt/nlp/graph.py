"""The nonlinear terms of a model as one graph, in which what they share is stored once."""

from __future__ import annotations

from collections.abc import Sequence

# The nodes that are not in `operations.OPERATIONS`. A sum weighs its arguments.
CONSTANT, UNKNOWN, SUM = "constant", "unknown", "sum"


class Graph:
    """Nodes are numbered in the order of their making, so arguments come before their users.

    An edge leads from a node to one of its arguments. Those of node k are the entries
    `starts[k]` to `starts[k + 1]` of `arguments` and `weights`.
    """

    def __init__(self) -> None:
        self.kinds: list[str] = []
        self.levels: list[int] = []  # the longest way down to a constant or an unknown
        self.varies: list[bool] = []  # whether it depends on a variable
        self.starts: list[int] = [0]
        self.arguments: list[int] = []
        self.weights: list[float] = []
        self.constants: dict[float, int] = {}  # value -> node
        self.unknowns: dict[int, int] = {}  # column -> node
        self._sums: dict[tuple[int, int], tuple[list[int], list[float], int]] = {}

    def constant(self, number: float) -> int:
        if number not in self.constants:
            self.constants[number] = self._leaf(CONSTANT, varies=False)
        return self.constants[number]

    def unknown(self, column: int, *, varies: bool) -> int:
        """An entry of x. Nothing is differentiated by one that does not vary."""
        if column not in self.unknowns:
            self.unknowns[column] = self._leaf(UNKNOWN, varies=varies)
        return self.unknowns[column]

    def apply(self, kind: str, arguments: Sequence[int], weights: Sequence[float] = ()) -> int:
        self.kinds.append(kind)
        self.levels.append(1 + max(map(self.levels.__getitem__, arguments)))
        self.varies.append(any(map(self.varies.__getitem__, arguments)))
        self.arguments += arguments
        self.weights += weights or [1.0] * len(arguments)
        self.starts.append(len(self.arguments))
        return len(self.kinds) - 1

    def sum(self, terms: list[int], weights: list[float]) -> int:
        """Σ weight · term, as a continuation of the longest earlier sum that it begins with.

        Pyomo flattens x ← x + f(x), so that each step lists the terms of all steps before it.
        """
        if weights == [1.0]:
            return terms[0]
        arguments, factors = terms, weights
        for count in range(len(terms), 1, -1):
            earlier = self._sums.get((count, terms[count - 1]))
            if earlier and earlier[0] == terms[:count] and earlier[1] == weights[:count]:
                arguments, factors = [earlier[2], *terms[count:]], [1.0, *weights[count:]]
                break
        node = self.apply(SUM, arguments, factors)
        self._sums[len(terms), terms[-1]] = terms, weights, node
        return node

    def _leaf(self, kind: str, *, varies: bool) -> int:
        self.kinds.append(kind)
        self.levels.append(0)
        self.varies.append(varies)
        self.starts.append(len(self.arguments))
        return len(self.kinds) - 1
