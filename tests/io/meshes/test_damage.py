"""A damaged file is read or refused in our words: it never crashes a reader."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_support import ABAQUS, XDMF, gmsh_or_skip, sizes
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
def path(request, tmp_path_factory):
    """A sound file with the name that the test asks for."""
    path = tmp_path_factory.mktemp("sound") / request.param
    if path.name in GMSH:
        write_gmsh(path, *GMSH[path.name])
    elif path.name in VTK:
        write_vtk(path, *VTK[path.name])
    else:
        for name, text in TEXTS.items():  # all of them, since m.node and m.ele need each other
            path.with_name(name).write_text(text)
    return path


def write_gmsh(path, version, binary):
    gmsh = gmsh_or_skip()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(1, [1], name="side")
    gmsh.model.addPhysicalGroup(2, [1], name="soil")
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(path))
    gmsh.finalize()


def write_vtk(path, kind, writer, options):
    source = vtkRTAnalyticSource(whole_extent=(0, 2, 0, 1, 0, 0))
    last = kind(input_connection=source.GetOutputPort()) if kind else source
    writer(input_connection=last.GetOutputPort(), file_name=str(path), **options).Write()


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
@pytest.mark.parametrize("path", [*GMSH, *VTK, *TEXTS], indirect=True)
@settings(max_examples=30)
@given(random=st.randoms(use_true_random=True), count=st.integers(1, 3))
def test_changed_words_lines_and_bytes(path, random, count):
    content = path.read_bytes()
    for _ in range(count):
        unit = random.choice([rb"[\w.+-]+", rb"\d+", rb"[^\n]*\n", rb"(?s).", rb"(?s).{4}"])
        spans = [match.span() for match in re.finditer(unit, content)] or [(0, 0)]
        (start, end), other = random.choice(spans), content[slice(*random.choice(spans))]
        content = content[:start] + random.choice([other, random.choice(WORDS)]) + content[end:]
    mesh = read_instead(path, content)
    assert mesh is None or mesh.volumes.min() > 0


@pytest.mark.parametrize("path", [*GMSH, *VTK, "m.xdmf"], indirect=True)
def test_file_cut_short_never_gives_another_mesh(path):
    content, whole = path.read_bytes(), sizes(ddopt.read_mesh(path))
    for length in range(1, len(content), 17):
        mesh = read_instead(path, content[:length])
        assert mesh is None or sizes(mesh) == whole
