"""Read a mesh file, and examine the mesh."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.io.meshes.convert import convert
from ddopt.io.meshes.formats import blamed, read_contents
from ddopt.notes import as_note
from ddopt.problem.examination import MESH_FAULTS
from ddopt.problem.mesh import Mesh


@checked
def read_mesh(path: str | os.PathLike[str], *, merge: bool | None = None) -> Mesh:
    """Read a mesh file. Nodes and cells keep their order.

    `merge` True joins coincident nodes, False keeps them as a slit, and None warns of them.
    """
    contents = read_contents(Path(path))
    try:
        mesh = replace(convert(contents).mesh, merge=merge)
    except InputError as error:
        raise blamed(Path(path), error) from None
    notes = tuple(
        note.followed_by(contents.remedy) if note.code in MESH_FAULTS else note
        for note in map(as_note, mesh.notes)
    )
    return mesh if notes == mesh.notes else replace(mesh, notes=notes, examine=False)
