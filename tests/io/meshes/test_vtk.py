"""Files that VTK itself writes, as ParaView does."""

import itertools

import numpy as np
import pytest
from mesh_support import discharge, sizes, slab_sizes, warnings_of
from support import write_case
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkFiltersCore as filters
from vtkmodules import vtkIOXML as xml
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter, vtkShrinkFilter
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXdmf2 import vtkXdmfWriter

import ddopt
from ddopt import InputError


def applied(kind, data, **settings):
    step = kind(**settings)
    step.SetInputData(data)
    step.Update()
    return step.GetOutput()


def add(attributes, name, values):
    array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    array.SetName(name)
    attributes.AddArray(array)
    return array


def centres(data):
    return vtk_to_numpy(applied(filters.vtkCellCenters, data).GetPoints().GetData())


def image(dim, extent=(2, 6)):
    """The slab, whose indices do not start at 0, with the materials 0 and 7 in its halves."""
    data = model.vtkImageData(origin=(-1, 0, 0), spacing=(0.5, 0.5, 1))
    data.SetExtent(*extent, 0, 2, 0, dim - 2)
    add(data.GetCellData(), "MaterialIDs", 7 * (centres(data)[:, 0] > 1).astype(np.int32))
    return data


def listed(points, cells):
    data = model.vtkUnstructuredGrid(points=core.vtkPoints())
    data.GetPoints().SetData(numpy_to_vtk(np.array(points, dtype=float), deep=True))
    for kind, nodes in cells:
        data.InsertNextCell(kind, len(nodes), nodes)
    return data


def save(data, path, **settings):
    writers = {
        ".vtk": vtkDataSetWriter,
        ".vtu": xml.vtkXMLUnstructuredGridWriter,
        ".vtp": xml.vtkXMLPolyDataWriter,
        ".vti": xml.vtkXMLImageDataWriter,
        ".vtr": xml.vtkXMLRectilinearGridWriter,
        ".vts": xml.vtkXMLStructuredGridWriter,
    }
    writer = writers[path.suffix](file_name=str(path), **settings)
    writer.SetInputData(data)
    assert writer.Write()
    return path


def in_every_encoding(data, path):
    for binary, version in itertools.product([1, 2], [42, 51]):
        yield save(data, path.with_suffix(".vtk"), file_type=binary, file_version=version)
    for mode, encode in [(0, 0), (1, 0), (2, 0), (2, 1)]:
        for packer, header, order in [(0, 32, 1), (1, 64, 1), (2, 32, 0), (3, 64, 0)]:
            settings = {"data_mode": mode, "encode_appended_data": encode, "block_size": 64}
            settings |= {"compressor_type": packer, "header_type": header, "byte_order": order}
            yield save(data, path, **settings)


def other_kind(data, suffix):
    counts = data.GetDimensions()
    grid = applied(filters.vtkAppendFilter, data)
    if suffix == ".vts":
        other = model.vtkStructuredGrid(dimensions=counts, points=grid.GetPoints())
    elif suffix == ".vtr":
        other = model.vtkRectilinearGrid(dimensions=counts)
        for name, x in zip("XYZ", vtk_to_numpy(grid.GetPoints().GetData()).T, strict=True):
            getattr(other, f"Set{name}Coordinates")(numpy_to_vtk(np.unique(x), deep=True))
    else:
        return grid if suffix == ".vtu" else data
    other.GetCellData().ShallowCopy(data.GetCellData())
    return other


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("suffix", [".vtu", ".vti", ".vtr", ".vts"])
def test_each_kind_of_grid_in_every_encoding(tmp_path, dim, suffix):
    data = other_kind(image(dim), suffix)
    # What ParaView adds: texts, field data, names of components, and ranges.
    titles = core.vtkStringArray(name="a title")
    for title in ("", "two words", "x" * 70):
        titles.InsertNextValue(title)
    data.GetFieldData().AddArray(titles)
    vectors = add(data.GetPointData(), "v", np.ones((data.GetNumberOfPoints(), 3)))
    vectors.SetComponentName(1, "north")
    vectors.GetRange(-1)
    data.GetPointData().SetActiveVectors("v")
    data.GetCellData().SetActiveScalars("MaterialIDs")
    for path in in_every_encoding(data, tmp_path / f"m{suffix}"):
        mesh = ddopt.read_mesh(path)
        assert sizes(mesh) == pytest.approx(slab_sizes(dim) | {"region 0": 1, "region 7": 1})
        assert mesh.centroids[mesh.regions["7"], 0].min() > 1
        assert mesh.nodes.min(axis=0) == pytest.approx(0)


@pytest.mark.parametrize("kind", [5, 9, 22, 23, 69, 70, 76, 77, 10, 12, 13, 14, 24, 25, 26, 27, 29])
def test_types_of_cell(tmp_path, kind):
    source = vtkCellTypeSource(cell_type=kind, blocks_dimensions=(2, 1, 1), cell_order=3)
    source.Update()
    mesh = ddopt.read_mesh(save(source.GetOutput(), tmp_path / "m.vtu"))
    assert sizes(mesh) == pytest.approx(slab_sizes(source.GetCellDimension()))
    assert not warnings_of(mesh)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("limit", [1, 1000], ids=["hdf5", "text"])
def test_export_as_xdmf(tmp_path, dim, limit):
    data = applied(vtkDataSetTriangleFilter, image(dim))
    data.InsertNextCell(3 if dim == 2 else 5, dim, [0, 1, 5][:dim])
    data.GetCellData().GetArray(0).InsertNextValue(0)
    writer = vtkXdmfWriter(file_name=str(tmp_path / "m.xmf"), light_data_limit=limit)
    writer.SetInputData(data)
    writer.Write()
    found = sizes(ddopt.read_mesh(tmp_path / "m.xmf"))
    assert found.pop("boundary 0") == pytest.approx(0.5 if dim == 2 else 0.125)
    assert found == pytest.approx(slab_sizes(dim) | {"region 0": 1, "region 7": 1})


def test_polydata_with_strips_polygons_and_lines(tmp_path):
    flat = [
        [0, 0],
        [0, 1],
        [0.5, 0],
        [0.5, 1],
        [1, 0],
        [1, 1],
        [2, 0],
        [2, 0.5],
        [2, 1],
        [1.5, 0.5],
    ]
    data = model.vtkPolyData(points=listed(np.pad(flat, [(0, 0), (0, 1)]), []).GetPoints())
    data.AllocateEstimate(4, 6)
    # The first polygon has a notch, and the second a corner in the middle of a side.
    for kind, nodes in [(4, [6, 7, 8]), (7, [4, 6, 9, 8, 5]), (7, [6, 7, 8, 9]), (6, range(6))]:
        data.InsertNextCell(kind, len(nodes), list(nodes))
    add(data.GetCellData(), "marker", np.arange(1, 5))
    groups = {"boundary 1": 1, "region 2": 0.75, "region 3": 0.25, "region 4": 1}
    for path in in_every_encoding(data, tmp_path / "m.vtp"):
        mesh = ddopt.read_mesh(path)
        assert sizes(mesh) == pytest.approx(slab_sizes(2) | groups)
    assert mesh.parents.tolist() == [0, 0, 0, 1, 1, 2, 2, 2, 2]


@pytest.mark.parametrize("dim", [2, 3])
def test_pieces_with_ghost_cells(tmp_path, dim):
    texts = []
    for number, extent in enumerate([(2, 5), (3, 6)]):
        piece = applied(filters.vtkAppendFilter, image(dim, extent))
        foreign = (centres(piece)[:, 0] > 1) != number
        add(piece.GetCellData(), "vtkGhostType", foreign.astype(np.uint8))
        texts.append(save(piece, tmp_path / f"{number}.vtu", data_mode=1).read_text())
    second = texts[1][texts[1].index("<Piece") :]
    (tmp_path / "m.vtu").write_text(texts[0].partition("</UnstructuredGrid>")[0] + second)
    (tmp_path / "m.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><Piece Source="0.vtu"/>'
        '<Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    for name in ("m.vtu", "m.pvtu"):
        mesh = ddopt.read_mesh(tmp_path / name)
        assert discharge(mesh, {"7": ddopt.Darcy(0.25)}) == pytest.approx(0.2)
        assert not warnings_of(mesh)
    (tmp_path / "1.vtu").unlink()
    with pytest.raises(InputError, match=r"1\.vtu: does not exist"):
        ddopt.read_mesh(tmp_path / "m.pvtu")


@pytest.mark.parametrize("dim", [2, 3])
def test_cells_that_own_their_points(tmp_path, dim):
    apart = applied(vtkShrinkFilter, image(dim), shrink_factor=1)
    order = np.random.default_rng(0).permutation(apart.GetNumberOfPoints())
    cells = np.argsort(order).reshape(8, -1).tolist()
    points = vtk_to_numpy(apart.GetPoints().GetData())[order]
    path = save(listed(points, [(apart.GetCellType(0), c) for c in cells]), tmp_path / "m.vtu")
    [warning] = warnings_of(ddopt.read_mesh(path))
    assert "coincide" in warning
    assert not warnings_of(ddopt.read_mesh(path, merge=False))
    case = (
        """mesh = { file = "m.vtu", merge = true }\ndata = { kind = "darcy", conductivity = 1 }"""
    )
    mesh = ddopt.load(write_case(tmp_path, case)).mesh
    assert sizes(mesh) == pytest.approx(slab_sizes(dim))
    assert discharge(mesh) == pytest.approx(0.5)


def test_level_that_wavers_in_single_precision(tmp_path):
    points = np.array([[0, 0, 100], [2, 0, 100], [2, 1, 100], [0, 1, 100]], dtype=np.float32)
    points[2, 2] = np.nextafter(points[2, 2], np.inf)
    mesh = ddopt.read_mesh(save(listed(points, [(9, [0, 1, 2, 3])]), tmp_path / "m.vtu"))
    assert sizes(mesh) == pytest.approx(slab_sizes(2))
    assert "z varies by 7.6e-06" in mesh.notes[0]


def test_refusals_name_the_cause(tmp_path):
    source = vtkCellTypeSource(cell_type=16)
    source.Update()
    with pytest.raises(InputError, match=r"hexagonal prisms.*Tetrahedralize"):
        ddopt.read_mesh(save(source.GetOutput(), tmp_path / "m.vtu"))
    path = save(applied(filters.vtkAppendFilter, image(2)), tmp_path / "m.vtu")
    path.write_bytes(path.read_bytes().replace(b'NumberOfCells="8"', b'NumberOfCells="7"'))
    with pytest.raises(InputError, match=r"declares 7 numbers in 'types' and holds 8.*ParaView"):
        ddopt.read_mesh(path)


def field_from(tmp_path, path, mesh):
    case = f'[mesh]\n{mesh}\n[data]\nkind = "field"\nconductivity = 1\nfile = "{path.name}"'
    sides = "\n[boundary]\nall = { where = 1, head = 0 }"
    problem = ddopt.load(write_case(tmp_path, case + sides))
    return problem.mesh, ddopt.discrete_system(problem).data_s


@pytest.mark.parametrize("suffix", [".vti", ".vtk"])
def test_field_of_a_vertical_section_keeps_its_vertical_component(tmp_path, suffix):
    data = model.vtkImageData(dimensions=(3, 1, 2))
    for name in "es":
        add(data.GetCellData(), name, [[1.0, 0, 2], [3, 0, 4]])
    path = save(data, tmp_path / f"m{suffix}")
    _, flux = field_from(tmp_path, path, f'file = "{path.name}"')
    assert flux.tolist() == [[1, 2], [1, 2], [3, 4], [3, 4]]


def test_point_data_that_jump_stay_on_their_side(tmp_path):
    data = applied(vtkShrinkFilter, image(2), shrink_factor=1)
    values = np.outer(1 + (centres(data)[:, 0] > 1), [1.0, 0, 0]).repeat(4, axis=0)
    for name in "es":
        add(data.GetPointData(), name, values)
    grid = "rectangle = { size = [2, 1], cells = [8, 4] }"
    mesh, flux = field_from(tmp_path, save(data, tmp_path / "f.vtu"), grid)
    assert flux[:, 0].tolist() == (1 + (mesh.centroids[:, 0] > 1)).tolist()


def test_field_at_bare_points(tmp_path):
    data = model.vtkPolyData(points=listed([[0.5, 0.5, 9], [1.5, 0.5, 9]], []).GetPoints())
    for name in "es":
        add(data.GetPointData(), name, [[1.0, 2, 0], [3, 4, 0]])
    grid = "rectangle = { size = [2, 1], cells = [2, 1] }"
    _, flux = field_from(tmp_path, save(data, tmp_path / "f.vtp"), grid)
    assert flux.tolist() == [[1, 2], [1, 2], [3, 4], [3, 4]]
