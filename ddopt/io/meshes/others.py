"""The formats that are left to meshio, such as Medit's, Nastran's and Ansys's."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ddopt.errors import InputError
from ddopt.io.files import detect_encoding, read_text
from ddopt.io.meshes.contents import SHAPES, Block, Contents, DamagedError, with_tag_groups


def read_with_meshio(path: Path) -> Contents:
    """Try each format that meshio knows by the file's suffix."""
    known = meshio.extension_to_filetypes
    formats = known.get(path.suffix.lower()) or known.get("".join(path.suffixes[-2:]).lower())
    if not formats:
        raise InputError(
            f"'{path.suffix}' is not a mesh format that ddopt reads. Use Gmsh (.msh), VTK (.vtu,"
            " .vtk), Abaqus (.inp), XDMF (.xdmf), or Triangle or TetGen (.node with .ele)."
        )
    with contextlib.ExitStack() as stack, path.open("rb") as file:
        readable = path
        if path.suffix.lower() in (".mesh", ".obj", ".off") and detect_encoding(file.read(4096)):
            readable = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
            readable.write_bytes(read_text(path).encode())
        # meshio prints its complaints, and may exit the program.
        printed = io.StringIO()
        stack.enter_context(contextlib.redirect_stdout(printed))
        stack.enter_context(contextlib.redirect_stderr(printed))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        for name in formats:
            try:
                raw = meshio.read(readable, file_format=name)
            except ImportError:
                raise
            except (Exception, SystemExit):
                continue
            return _contents(raw).with_notes(*_skipped_notes(printed.getvalue()))
    raise DamagedError(f"it is not in the format {' or '.join(formats)}")


def _skipped_notes(printed: str) -> list[str]:
    """A note if meshio printed that it passed over parts of the file."""
    if not re.search(r"skip|ignor|discard", printed, re.IGNORECASE):
        return []
    return ["Parts of the mesh file were not understood. Check the count of cells and the groups."]


def _contents(raw: Any) -> Contents:
    """The contents of a `meshio.Mesh`."""
    starts = np.cumsum([0, *map(len, raw.cells)])
    blocks = []
    for start, block in zip(starts, raw.cells, strict=False):
        shape = re.sub(r"\d+$", "", block.type)
        if shape not in SHAPES:
            raise InputError(
                f"has cells of the type '{block.type}', which are not read."
                " Export it with triangles or tetrahedra."
            )
        if len(block):
            nodes = np.asarray(block.data, dtype=np.int64)
            blocks.append(Block(shape, nodes, start + np.arange(len(block))))
    groups = {}
    for name, by_block in raw.cell_sets.items():
        pairs = zip(starts, by_block, strict=False)
        parts = [start + np.asarray(p, dtype=np.int64) for start, p in pairs if p is not None]
        if parts:
            groups[name] = np.concatenate(parts)
    data = {
        name: np.concatenate(parts)
        for name, parts in raw.cell_data.items()
        if parts and all(np.ndim(part) == 1 for part in parts)
    }
    return with_tag_groups(
        Contents(
            np.asarray(raw.points), blocks, groups=groups, node_sets=raw.point_sets, cell_data=data
        )
    )
