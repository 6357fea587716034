"""Lay a polygon's holes, regions and lines on its outline, and note how they fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ddopt.errors import InputError
from ddopt.mesh.cut_off import about_lines_cut_off
from ddopt.mesh.outline import Chain, Corners, Outline, checked_chain, point_tolerance, snapped
from ddopt.mesh.projection import about_overlay


class Drawing:
    """The checked `outer` outline, `holes` and `regions`. `chains` has those, and the lines."""

    def __init__(
        self,
        outline: Corners,
        holes: Sequence[Corners],
        regions: Mapping[str, Corners],
        lines: Sequence[Corners],
    ) -> None:
        given = _as_outline(outline)
        self.outer = checked_chain("polygon", given)
        self.chains, self.notes, self._crs = [self.outer], list(given.notes), given.crs
        self.holes = [
            self._add(f"hole {number}", _as_outline(hole), closed=True, snap=False)
            for number, hole in enumerate([*holes, *given.holes], start=1)
        ]
        self.regions = {
            name: self._add(f"region '{name}'", _as_outline(region), closed=True)
            for name, region in regions.items()
        }
        named = {}
        for number, line in enumerate(map(_as_outline, lines), start=1):
            pieces = [line, *(Outline(branch, line.edges) for branch in line.branches)]
            chains = [self._add(f"line {number}", piece, closed=False) for piece in pieces]
            name = next(filter(None, chains[0].names), "")
            if name:  # any other line only guides the cells
                named[f"line {number} ('{name}')"] = chains
        self.notes += about_lines_cut_off(named, self.outer, self.holes)
        self.notes = list(dict.fromkeys(self.notes))

    def _add(self, what: str, part: Outline, *, closed: bool, snap: bool = True) -> Chain:
        if len(part.holes):
            raise InputError(
                "polygon: only its outer outline may have holes. Give a region inside another as"
                " a later region."
            )
        chain = checked_chain(f"polygon: {what}", part, closed=closed)
        self.notes += [*part.notes, *about_overlay(what, part.crs, self._crs, chain.starts[0])]
        self._crs = self._crs or part.crs
        if snap:
            chain, miss = snapped(chain, self.chains)
            if miss > point_tolerance(self.outer.starts):
                self.notes.append(
                    f"The polygon's {what} missed an outline by {miss:.2g} and was put on it."
                )
        self.chains.append(chain)
        return chain


def _as_outline(corners: Corners) -> Outline:
    return corners if isinstance(corners, Outline) else Outline(corners)
