"""A damaged file is read or refused in our words: it never crashes a reader."""

import re

import gmsh
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_support import ABAQUS, XDMF, sizes
from vtkmodules import vtkIOXML as xml
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkImagingCore import vtkRTAnalyticSource
from vtkmodules.vtkIOLegacy import vtkDataSetWriter

import ddopt

GMSH = {f"{v}-{b}.msh": (v, b) for v, b in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]}
VTK = {
    "text.vtk": (vtkAppendFilter, vtkDataSetWriter, {"file_version": 42}),
    "binary.vtk": (vtkGeometryFilter, vtkDataSetWriter, {"file_type": 2}),
    "image.vtk": (None, vtkDataSetWriter, {}),
    "text.vtu": (vtkAppendFilter, xml.vtkXMLUnstructuredGridWriter, {"data_mode": 0}),
    "packed.vtp": (vtkGeometryFilter, xml.vtkXMLPolyDataWriter, {"data_mode": 1}),
    "raw.vti": (None, xml.vtkXMLImageDataWriter, {"encode_appended_data": 0}),
}
TEXTS = {
    "m.inp": ABAQUS,
    "m.xdmf": XDMF,
    "m.node": "4 2 0 1\n1 0 0 1\n2 1 0 1\n3 1 1 0\n4 0 1 0\n",
    "m.ele": "2 3 1\n1 1 2 3 5\n2 1 3 4 6\n",
}
WORDS = [b"", b"0", b"1", b"2", b"3", b"7", b"-1", b"0.5", b"1e308", b"nan", b"x", b"\n", b"\xff"]
WORDS += [b"9" * digits for digits in (5, 10, 18, 25)] + [b"\xff\xff\xff\x7f", b"\0" * 8]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(1, [1], name="side")
    gmsh.model.addPhysicalGroup(2, [1], name="soil")
    gmsh.model.mesh.generate(2)
    for name, (version, binary) in GMSH.items():
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(folder / name))
    gmsh.finalize()
    for name, (kind, writer, options) in VTK.items():
        source = vtkRTAnalyticSource(whole_extent=(0, 2, 0, 1, 0, 0))
        last = kind(input_connection=source.GetOutputPort()) if kind else source
        writer(
            input_connection=last.GetOutputPort(), file_name=str(folder / name), **options
        ).Write()
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    return folder


def read_instead(path, content):
    """The mesh that the file gives with this content, or None if it is refused."""
    sound = path.read_bytes()
    path.write_bytes(content)
    try:
        return ddopt.read_mesh(path)
    except ddopt.InputError as error:
        message = str(error)
    finally:
        path.write_bytes(sound)
    assert message.startswith(str(path))
    return None


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [*GMSH, *VTK, *TEXTS])
@settings(max_examples=30)
@given(random=st.randoms(use_true_random=True), count=st.integers(1, 3))
def test_changed_words_lines_and_bytes(folder, name, random, count):
    content = (folder / name).read_bytes()
    for _ in range(count):
        unit = random.choice([rb"[\w.+-]+", rb"\d+", rb"[^\n]*\n", rb"(?s).", rb"(?s).{4}"])
        spans = [match.span() for match in re.finditer(unit, content)] or [(0, 0)]
        (start, end), other = random.choice(spans), content[slice(*random.choice(spans))]
        content = content[:start] + random.choice([other, random.choice(WORDS)]) + content[end:]
    mesh = read_instead(folder / name, content)
    assert mesh is None or mesh.volumes.min() > 0


@pytest.mark.parametrize("name", [*GMSH, *VTK, "m.xdmf"])
def test_file_cut_short_never_gives_another_mesh(folder, name):
    content, whole = (folder / name).read_bytes(), sizes(ddopt.read_mesh(folder / name))
    for length in range(1, len(content), 17):
        mesh = read_instead(folder / name, content[:length])
        assert mesh is None or sizes(mesh) == whole
