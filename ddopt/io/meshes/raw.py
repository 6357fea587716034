"""A mesh file as meshio reads it, with every failure turned into a message."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import meshio

from ddopt.errors import InputError
from ddopt.io.files import check_file, marked_encoding, read_text
from ddopt.io.meshes.triangle import read_triangle_files


def read_raw(path: Path) -> Any:
    check_file(path)
    suffix = path.suffix.lower()
    if suffix in (".node", ".ele"):
        return read_triangle_files(path)
    formats = meshio.extension_to_filetypes.get(suffix) or meshio.extension_to_filetypes.get(
        "".join(path.suffixes[-2:]).lower()
    )
    if not formats:
        raise InputError(
            f"{path}: '{suffix}' is not a mesh format that meshio reads. Use Gmsh (.msh), VTK"
            " (.vtu, .vtk), Triangle or TetGen (.node with .ele), Abaqus (.inp) or Medit (.mesh)."
        )
    with path.open("rb") as file:
        start = file.read(4096)
    # meshio prints its complaints, and may exit the program.
    said = io.StringIO()
    with contextlib.ExitStack() as stack:
        readable = path
        if suffix == ".msh" and (b"$MeshFormat" in start or marked_encoding(start)):  # not Ansys
            formats = ["gmsh"]
            if not re.search(rb"\$MeshFormat\s+\S+ 1 ", start):  # 1 marks a binary file
                readable = _tidy_gmsh(path, read_text(path), stack)
        elif marked_encoding(start) and suffix in (".inp", ".mesh", ".vtk", ".obj", ".off"):
            readable = _copy(path, read_text(path), stack)
        stack.enter_context(contextlib.redirect_stdout(said))
        stack.enter_context(contextlib.redirect_stderr(said))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        for name in formats:
            try:
                return meshio.read(readable, file_format=name)
            except ImportError as error:
                raise InputError(
                    f"{path}: this format needs the package {error.name}. Install it with pip."
                ) from None
            except (Exception, SystemExit) as error:
                cause = said.getvalue() if isinstance(error, SystemExit) else str(error)
    cause = " ".join(cause.replace(str(readable), path.name).split())[:200]
    raise InputError(
        f"{path}: cannot be read as {' or '.join(formats)} ({cause}). Export it again; from Gmsh,"
        " with every cell in a physical group and without Mesh.SaveAll."
    )


def _tidy_gmsh(path: Path, text: str, stack: contextlib.ExitStack) -> Path:
    """meshio takes no byte-order mark, indentation or empty line, and reads a cut file in part."""
    if "$EndElements" not in text:
        raise InputError(f"{path}: ends before $EndElements, so it is cut short. Export it again.")
    lines = (line.strip() for line in text[max(text.find("$MeshFormat"), 0) :].split("\n"))
    return _copy(path, "\n".join(filter(None, lines)) + "\n", stack)


def _copy(path: Path, text: str, stack: contextlib.ExitStack) -> Path:
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
    copy.write_bytes(text.encode())
    return copy
