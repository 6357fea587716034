"""Choose the reader of a mesh file, and turn its failures into messages that name a remedy."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.io.files import check_file, detect_encoding
from ddopt.io.meshes.abaqus import read_abaqus
from ddopt.io.meshes.contents import VTK_XML_SUFFIXES, Contents, DamagedError
from ddopt.io.meshes.convert import convert
from ddopt.io.meshes.gmsh import read_gmsh
from ddopt.io.meshes.triangle import read_triangle_files
from ddopt.io.meshes.vtk_legacy import read_vtk_legacy
from ddopt.io.meshes.vtk_xml import read_vtk_xml
from ddopt.io.meshes.xdmf import read_xdmf
from ddopt.mesh.examination import MESH_FAULTS
from ddopt.mesh.mesh import Mesh
from ddopt.notes import as_note


@dataclass(frozen=True)
class _Format:
    """A format's name in messages, its reader, and the advice to give if a file is damaged."""

    name: str
    read: Callable[[Path], Contents]
    advice: str


def _read_with_meshio(path: Path) -> Contents:
    """Import meshio, which is slow, only for a file that needs it."""
    from ddopt.io.meshes.others import read_with_meshio

    return read_with_meshio(path)


_PARAVIEW = "Save it again from ParaView or the program that wrote it."
_GMSH = _Format("Gmsh", read_gmsh, "Save it again from Gmsh, in format 4.1 or 2.2.")
_VTK_XML = _Format("VTK", read_vtk_xml, _PARAVIEW)
_XDMF = _Format("XDMF", read_xdmf, "Write it again, and keep its .h5 file beside it.")
_TRIANGLE = _Format("Triangle or TetGen", read_triangle_files, "Write it again with that program.")
_OTHER = _Format("a mesh", _read_with_meshio, "Export it again, or as Gmsh (.msh) or VTK (.vtu).")

_FORMATS = {
    ".msh": _GMSH,
    ".vtk": _Format("VTK", read_vtk_legacy, _PARAVIEW),
    ".inp": _Format("Abaqus input", read_abaqus, "Write the input file again from Abaqus/CAE."),
    **dict.fromkeys([*VTK_XML_SUFFIXES, ".pvd", ".vtm"], _VTK_XML),
    **dict.fromkeys([".xdmf", ".xmf"], _XDMF),
    **dict.fromkeys([".node", ".ele"], _TRIANGLE),
    **dict.fromkeys([".msh2", ".msh22", ".msh4", ".msh41"], _GMSH),
}


@checked
def read_mesh(path: str | os.PathLike[str], *, merge: bool | None = None) -> Mesh:
    """Read a mesh file. Nodes and cells keep their order.

    `merge` True joins coincident nodes, False keeps them as a slit, and None warns of them.
    """
    contents = read_contents(Path(path))
    try:
        mesh = replace(convert(contents).mesh, merge=merge)
    except InputError as error:
        raise _with_path(Path(path), error) from None
    notes = tuple(
        note.followed_by(contents.remedy) if note.code in MESH_FAULTS else note
        for note in map(as_note, mesh.notes)
    )
    return mesh if notes == mesh.notes else replace(mesh, notes=notes, examine=False)


def read_contents(path: Path) -> Contents:
    """What the file holds, before any conversion."""
    check_file(path)
    kind = _format_of(path)
    try:
        # What overflows is not finite, and is refused as such.
        with np.errstate(all="ignore"):
            return kind.read(path)
    except DamagedError as error:
        raise InputError(f"{path}: cannot be read as {kind.name}: {error}. {kind.advice}") from None
    except InputError as error:
        raise _with_path(path, error) from None
    except ImportError as error:
        package = str(error.name).partition(".")[0]
        raise InputError(f"{path}: needs the package {package}: pip install {package}") from None


def _format_of(path: Path) -> _Format:
    kind = _FORMATS.get(path.suffix.lower(), _OTHER)
    with path.open("rb") as file:
        start = file.read(4096)
    if kind is _GMSH and not detect_encoding(start) and re.match(rb"\s*\(", start):
        return _OTHER  # Ansys has the same suffix
    return kind


def _with_path(path: Path, error: InputError) -> InputError:
    """The error, with the file's path once at the start of its message."""
    cause = str(error).removeprefix("mesh: ").removeprefix(f"{path}: ")
    return InputError(f"{path}: {cause}")
