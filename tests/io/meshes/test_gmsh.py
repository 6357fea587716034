"""Files that Gmsh itself writes."""

import pytest
from mesh_support import discharge, gmsh_or_skip, sizes, slab_sizes, warnings_of

import ddopt
from ddopt import InputError

gmsh = gmsh_or_skip()

GROUPS = {"boundary left": 1, "boundary right": 1, "region right": 1}


@pytest.fixture(autouse=True)
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    gmsh.finalize()


def block(dim, low, size):
    if dim == 2:
        return 2, gmsh.model.occ.addRectangle(*low[:2], 0, *size[:2])
    return 3, gmsh.model.occ.addBox(*low, *size)


def between(dim, low, high):
    found = gmsh.model.getEntitiesInBoundingBox(low - 0.01, -1, -1, high + 0.01, 2, 2, dim)
    return [tag for _, tag in found]


def slab(dim, fragment=True, **options):
    """Two unit blocks. One name serves two dimensions, and one group has a reversed member."""
    halves = [block(dim, (x, 0, 0), (1, 1, 1)) for x in (0, 1)]
    if fragment:
        gmsh.model.occ.fragment(halves[:1], halves[1:])
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(dim - 1, [-tag for tag in between(dim - 1, 0, 0)], 1, "left")
    gmsh.model.addPhysicalGroup(dim - 1, between(dim - 1, 2, 2), 2, "right")
    gmsh.model.addPhysicalGroup(dim, between(dim, 1, 2), 3, "right")
    gmsh.model.addPhysicalGroup(dim, between(dim, 0, 2), 4)
    generate(dim, **options)


def generate(dim, **options):
    for name, value in {"MeshSizeMin": 0.5, "MeshSizeMax": 0.5, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(dim)


def saved(path, merge=None, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    return ddopt.read_mesh(path, merge=merge)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"SaveParametric": 1},
        {"ElementOrder": 3},
        {"ElementOrder": 2, "SecondOrderIncomplete": 1, "SubdivisionAlgorithm": "quads"},
        {"partitions": 3},
        {"partitions": 3, "PartitionCreateGhostCells": 1},
    ],
    ids=str,
)
def test_every_version_as_text_and_binary(tmp_path, dim, options):
    options = {name: dim - 1 if value == "quads" else value for name, value in options.items()}
    partitions = options.pop("partitions", 0)
    slab(dim, **options)
    gmsh.model.mesh.partition(partitions)
    for version, binary in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]:
        mesh = saved(tmp_path / "m.msh", MshFileVersion=version, Binary=binary)
        assert sizes(mesh) == pytest.approx(slab_sizes(dim) | GROUPS | {"region 4": 2}), version
        assert all("converted" in note or "repeated" in note for note in mesh.notes)


@pytest.mark.parametrize("dim", [2, 3])
def test_save_all(tmp_path, dim):
    slab(dim, SaveAll=1)
    mesh = saved(tmp_path / "m.msh")
    assert discharge(mesh, {"right": ddopt.Darcy(0.25)}) == pytest.approx(0.2)
    bare = saved(tmp_path / "m.msh", MshFileVersion=2.2)
    assert (len(bare.cells), "SaveAll" in bare.notes[0]) == (len(mesh.cells), True)
    with pytest.raises(InputError, match="SaveAll"):
        discharge(bare, {"right": ddopt.Darcy(0.25)})


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("binary", [0, 1])
def test_export_as_vtk(tmp_path, dim, binary):
    slab(dim)
    gmsh.model.removePhysicalGroups([(dim, 4)])
    gmsh.model.addPhysicalGroup(dim, between(dim, 0, 1), 1)
    groups = dict.fromkeys(["boundary 1", "boundary 2", "region 1", "region 3"], 1)
    assert sizes(saved(tmp_path / "m.vtk", Binary=binary)) == pytest.approx(
        slab_sizes(dim) | groups
    )
    mesh = saved(tmp_path / "m.vtk", SaveAll=1)
    assert [list(mesh.boundaries), "reversed member" in mesh.notes[0]] == [["2"], True]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("order", [1, 2])
def test_export_for_abaqus(tmp_path, dim, order):
    slab(dim, ElementOrder=order, SubdivisionAlgorithm=(dim - 1) * (order - 1))
    found = sizes(saved(tmp_path / "m.inp"))
    expected = slab_sizes(dim) | GROUPS
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("ghosts", [0, 1])
def test_one_partition_alone_is_refused(tmp_path, ghosts):
    slab(2, PartitionSplitMeshFiles=1, PartitionCreateGhostCells=ghosts)
    gmsh.model.mesh.partition(2)
    gmsh.write(str(tmp_path / "m.msh"))
    with pytest.raises(InputError, match="only one of 2 partitions"):
        ddopt.read_mesh(tmp_path / "m_1.msh")


def test_prisms_and_hexahedra(tmp_path):
    base = [block(2, (x, 0), (1, 1)) for x in (0, 1)]
    gmsh.model.occ.fragment(base[:1], base[1:])
    gmsh.model.occ.extrude(base, 0, 0, 1, [2], recombine=True)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setRecombine(*base[0])
    generate(3)
    for name in ("m.msh", "m.vtk", "m.inp"):
        mesh = saved(tmp_path / name)
        assert {n: sizes(mesh)[n] for n in slab_sizes(3)} == pytest.approx(slab_sizes(3))
        assert ["prisms" in str(mesh.notes), "hexahedra" in str(mesh.notes)] == [True, True]


@pytest.mark.parametrize("dim", [2, 3])
def test_shapes_that_were_not_fragmented(tmp_path, dim):
    slab(dim, fragment=False)
    assert "coincide" in warnings_of(saved(tmp_path / "m.msh"))[0]
    gmsh.clear()
    block(dim, (0, 0, 0), (2, 1, 1)), block(dim, (0.6, 0.3, 0.3), (0.2, 0.2, 0.2))
    gmsh.model.occ.synchronize()
    generate(dim)
    [warning] = warnings_of(saved(tmp_path / "m.msh"))
    assert ["overlap" in warning, "(0.6, 0.3" in warning, "Fragments" in warning] == [True] * 3


def test_surface_left_out_of_the_groups(tmp_path):
    slab(2)
    gmsh.model.removePhysicalGroups([(2, 4)])
    notes = " ".join(saved(tmp_path / "m.msh").notes)
    assert "surface(s) 1 without cells" in notes
    assert "2 lines or faces of the mesh file are not attached" in notes


@pytest.mark.parametrize("dim", [2, 3])
def test_curved_and_graded_mesh_gets_no_warning(tmp_path, dim):
    occ = gmsh.model.occ
    hole = occ.addDisk(1, 0.5, 0, 0.49, 0.49) if dim == 2 else occ.addSphere(1, 0.5, 0.5, 0.49)
    well = block(dim, (0.2, 0.2, 0), (1e-3, 1e-3, 1 if dim == 2 else 0.01))
    occ.cut([block(dim, (0, 0, 0), (2, 1, 1))], [(dim, hole), well])
    occ.synchronize()
    generate(dim, MeshSizeMin=0, MeshSizeMax=0.3)
    assert not warnings_of(saved(tmp_path / "m.msh"))


def test_counts_are_compared_and_other_formats_named(tmp_path):
    slab(2)
    path = tmp_path / "m.msh"
    saved(path)
    head, tail = path.read_text().split("$Elements\n")
    blocks, count, rest = tail.split(" ", 2)
    for start, cause in [
        (f"{int(blocks) - 1} {count}", f"declares {count} elements and holds"),
        (f"{blocks} {count}0", f"declares {count}0 elements"),
    ]:
        path.write_text(f"{head}$Elements\n{start} {rest}")
        with pytest.raises(InputError, match=f"{cause}.*from Gmsh"):
            ddopt.read_mesh(path)
    for version in (1, 3):
        with pytest.raises(InputError, match=f"format '{version}'"):
            saved(path, MshFileVersion=version)
