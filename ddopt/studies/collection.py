"""The benchmark's named set of instances: what it holds, its problems, and its export.

An instance is the case folder that its recipe writes, and its problem is that folder, loaded. The
checksum is compared whenever the files are made. `best_known.py` has the values to score against.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ddopt.errors import InputError, suggest
from ddopt.io.case.load import load
from ddopt.io.spreadsheet import write_table
from ddopt.io.writing import check_writable, staged
from ddopt.problem.problem import Problem
from ddopt.studies.best_known import stored_values
from ddopt.studies.recipes import Bump, Channel, checksum

# The number is the set's version. Other members, or other bytes in one, make a new version.
SET_NAME = "porous-1"

LISTING = "instances.csv"
_LISTING_START = b"name,cells,best_known,lower_bound,"


@dataclass(frozen=True)
class Member:
    """One instance of the set. Its name ends in its number of cells."""

    name: str
    checksum: str
    recipe: Channel | Bump
    difficulty: str

    def files(self) -> dict[str, bytes]:
        """The content of its case folder."""
        files = self.recipe.files(self.name)
        if checksum(files) != self.checksum:
            raise InputError(
                f"{self.name}: was generated with the checksum {checksum(files)}, and {SET_NAME}"
                f" has {self.checksum}. Install ddopt again, and report it if that does not help."
            )
        return {name: text.encode() for name, text in files.items()}

    def problem(self) -> Problem:
        with tempfile.TemporaryDirectory(prefix="ddopt-") as folder:
            for name, content in self.files().items():
                Path(folder, name).write_bytes(content)
            return replace(load(folder), origin="")


class Problems(Mapping[str, Problem]):
    """The set's problems by name. Each is made when it is asked for, as some are large."""

    def __init__(self) -> None:
        self._members = {member.name: member for member in MEMBERS}

    def __getitem__(self, name: str) -> Problem:
        if name not in self._members:
            raise KeyError(f"There is no instance {name!r}. {suggest(str(name), self._members)}")
        return self._members[name].problem()

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return f"{SET_NAME}: {', '.join(self._members)}"


def listing() -> list[dict[str, Any]]:
    """The rows of instances.csv. The values are those of the hard constraint."""
    rows = []
    for member in MEMBERS:
        known = stored_values()[member.name, None]
        rows.append(
            {
                "name": member.name,
                "cells": member.recipe.cells,
                "best_known": known.best_known,
                "lower_bound": known.lower_bound,
                "proved": known.proved,
                "tolerance": known.tolerance,
                "unconstrained": known.unconstrained,
                "set": SET_NAME,
                "checksum": member.checksum,
                "difficulty": member.difficulty,
            }
        )
    return rows


def export_set(directory: Path) -> None:
    """Write a case folder for each instance, and the listing. Nothing of the user's is replaced."""
    folders = {directory / member.name: member.files() for member in MEMBERS}
    for folder, files in folders.items():
        check_writable(folder)
        for name, content in files.items():
            _refuse_other_content(folder / name, content, whole=True)
    _refuse_other_content(directory / LISTING, _LISTING_START, whole=False)

    for folder, files in folders.items():
        with staged(folder, locked=False) as draft:
            for name, content in files.items():
                (draft / name).write_bytes(content)
    rows = listing()
    with staged(directory, locked=False) as draft:
        write_table(draft / LISTING, list(rows[0]), (row.values() for row in rows))


def _refuse_other_content(path: Path, ours: bytes, *, whole: bool) -> None:
    """Refuse a file that exists, unless it is `ours` as a `whole`, or else begins so."""
    if not os.path.lexists(path):
        return
    held = path.read_bytes() if path.is_file() else b""
    if not (held == ours if whole else held.startswith(ours)):
        raise InputError(
            f"{path}: is not as `ddopt instances` writes it, and will not be replaced."
            " Choose another folder with --export, or move it away."
        )


MEMBERS = (
    # Noise, on the default elements
    Member(
        "noise-low-128", "1f4b5d9fc3d41f82",
        Channel(8, 0.7),
        "A few isolated violations: the easiest.",
    ),
    Member(
        "noise-mid-128", "b16c6cf5204fb652",
        Channel(8, 1.0),
        "Noise as large as the flow, on the smallest mesh.",
    ),
    Member(
        "noise-high-128", "9b08a469b5101955",
        Channel(8, 4.0),
        "Nonconvex, and small enough for a global solver to try.",
    ),
    Member(
        "noise-mid-512", "12b0f26345462e3b",
        Channel(16, 1.0),
        "Active constraints are scattered over the mesh.",
    ),
    Member(
        "noise-high-512", "a5068324eefde38a",
        Channel(16, 3.0),
        "Nonconvex, with nearly half of the cells violating.",
    ),
    Member(
        "noise-low-1152", "19f04b396f9a529e",
        Channel(24, 0.5),
        "The law costs only 0.2% of the objective.",
    ),
    Member(
        "noise-mid-4608", "39d1e70ae39374dc",
        Channel(48, 1.0),
        "Hundreds of scattered constraints to find.",
    ),
    Member(
        "noise-mid-51200", "143fc89acde21679",
        Channel(160, 1.0),
        "Large, with violations everywhere.",
    ),
    # Three dimensions
    Member(
        "cube-mid-162", "ec005a2fb3da21b6",
        Channel(3, 1.0, dimension=3),
        "Many cells share each of few heads.",
    ),
    Member(
        "cube-high-384", "da2b3fe8a0957b9f",
        Channel(4, 3.0, dimension=3),
        "Nonconvex, and whole cells go flat.",
    ),
    Member(
        "cube-mid-1296", "f2405e5f54cc4d8e",
        Channel(6, 1.0, dimension=3),
        "The factors fill in more than in 2D.",
    ),
    Member(
        "cube-mid-16464", "164dce4c8009b193",
        Channel(14, 1.0, dimension=3),
        "Large, with the dense factors of 3D.",
    ),
    # Higher degrees
    Member(
        "degree1-128", "63c14c600bac6710",
        Channel(8, 1.0, degree=1),
        "Three coupled constraints in each cell.",
    ),
    Member(
        "degree2-128", "a924c3f1b3134d67",
        Channel(8, 1.0, degree=2),
        "Six coupled constraints in each cell.",
    ),
    Member(
        "degree1-cube-162", "cd58aa8d6b6ea943",
        Channel(3, 1.0, dimension=3, degree=1),
        "Four constraints a cell, in 3D.",
    ),
    # Contrast and scaling
    Member(
        "layers-1e3-288", "684a570096ffc1c4",
        Channel(12, 1.0, decades=3),
        "Half of the layers carry 0.1% of the flow.",
    ),
    Member(
        "layers-1e6-288", "cce9aadb6b05cff5",
        Channel(12, 1.0, decades=6),
        "The objective hardly sees the weak layers.",
    ),
    Member(
        "wall-1e4-288", "ea0838e5cfef09d1",
        Channel(12, 1.0, ground="wall", decades=4),
        "The head is nearly level on both sides of a wall.",
    ),
    Member(
        "patches-1e6-512", "0f3e7898d42a784f",
        Channel(16, 1.0, ground="patches", decades=6),
        "K jumps by up to six decades between patches.",
    ),
    Member(
        "patches-cube-384", "e476d10666cfb3d6",
        Channel(4, 1.0, dimension=3, ground="patches", decades=3),
        "K jumps from block to block, in 3D.",
    ),
    Member(
        "tensor-288", "c480e4194bba059c",
        Channel(12, 1.0, shear=0.98),
        "An anisotropy of 99, at 45° to the flow.",
    ),
    Member(
        "si-units-288", "88c097f6082063af",
        Channel(12, 1.0, heads=(114.0, 112.0), length=400.0, conductivity=1e-5),
        "In SI units e·s is about 3e-10, below a default tolerance.",
    ),
    # A flux conserved in every cell
    Member(
        "conserved-mid-512", "cab80ea248522ee2",
        Channel(16, 1.0, conservative=True),
        "The flux has so little room that a multiplier nears 16.",
    ),
    Member(
        "conserved-high-128", "fada27ec663c10e1",
        Channel(8, 2.0, conservative=True),
        "Nonconvex, with a balance for each facet.",
    ),
    Member(
        "conserved-cube-162", "c5642b6aa8b81737",
        Channel(3, 1.0, dimension=3, conservative=True),
        "A balance for each facet, in 3D.",
    ),
    Member(
        "conserved-bump-2048", "af95309a06b27c2a",
        Bump(32, 5.0, conservative=True),
        "The law costs only 1.5e-7 of the objective.",
    ),
    # Degeneracy
    Member(
        "eddy-200", "20f16dbc59fbcecb",
        Channel(10, 0.1, eddy=40.0),
        "The data circulate, which the law forbids: a wide gap.",
    ),
    Member(
        "eddy-cube-384", "aa95ac94c07efcb3",
        Channel(4, 0.1, dimension=3, eddy=40.0),
        "The same eddy, in 3D.",
    ),
    Member(
        "creep-128", "d4d04705c9283095",
        Channel(8, 1.0, heads=(0.01, 0.0)),
        "The flow is 1% of the noise, so patches go flat.",
    ),
    Member(
        "rest-128", "81a686c974c05446",
        Channel(8, 1.0, heads=(0.0, 0.0), reaction="1"),
        "Only u = 0 is admissible: no interior, and no multiplier.",
    ),
    Member(
        "rest-half-128", "89ab8e1b6120c5ff",
        Channel(8, 1.0, heads=(0.0, 0.0), reaction="x > 0.5"),
        "A reaction in one half pins the head there: huge multipliers.",
    ),
    # The paper's example
    Member(
        "bump-weak-512", "aa67afe371feec61",
        Bump(16, 0.5),
        "A cluster of violations, which costs 0.15% of the objective.",
    ),
    Member(
        "bump-strong-512", "5618a14f07b4e1da",
        Bump(16, 5.0),
        "A flat patch of 100 cells, whose constraints are dependent.",
    ),
    Member(
        "bump-degree1-128", "904dddbee95e63f8",
        Bump(8, 2.0, degree=1),
        "The cluster, with three constraints in each cell.",
    ),
    Member(
        "bump-mid-2048", "be873723b83c3e43",
        Bump(32, 2.0),
        "A flat patch, at an optimum that is not proved.",
    ),
    Member(
        "bump-weak-199712", "7169b83ba240b6d9",
        Bump(316, 0.5),
        "The largest, and the law costs only 3e-8 of the objective.",
    ),
)  # fmt: skip
