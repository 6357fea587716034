"""Assign measured rows to the material points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddopt.discretization.material import Sample
from ddopt.discretization.system import State, System
from ddopt.problem.data import Table
from ddopt.solving.assignment.cloud import CloudSearch
from ddopt.solving.assignment.table import TableSearch


class Search:
    """Each sample's search structure, built once."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self._searches = [(sample.points, _search_for(sample)) for sample in samples]

    def assign(self, system: System, state: State) -> System:
        """The system whose field of data is the nearest to the state."""
        data_e, data_s = system.data_e.copy(), system.data_s.copy()
        for points, search in self._searches:
            data_e[points], data_s[points] = search.nearest(state.e[points], state.s[points])
        return replace(system, data_e=data_e, data_s=data_s)


def _search_for(sample: Sample) -> CloudSearch | TableSearch:
    if isinstance(sample.data, Table):
        return TableSearch(sample.data, sample.metric)
    return CloudSearch(sample.data, sample.metric)


def outside_share(samples: Sequence[Sample], system: System, state: State) -> float:
    """The share of the domain where a component, or for a table a magnitude, was not sampled."""
    outside = np.zeros(len(system.weights), bool)
    for sample in samples:
        for rows, field in ((sample.data.gradient, state.e), (sample.data.flux, state.s)):
            values = field[sample.points]
            if isinstance(sample.data, Table):
                rows, values = np.abs(rows)[:, None], np.linalg.norm(values, axis=1)[:, None]
            low, high = rows.min(axis=0), rows.max(axis=0)
            rounding = 1e-9 * np.abs([low, high]).max()
            outside[sample.points] |= ((values < low - rounding) | (values > high + rounding)).any(
                1
            )
    return float(system.weights @ outside / system.weights.sum())
