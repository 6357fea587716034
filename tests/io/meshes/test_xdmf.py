import re
import sys

import h5py
import meshio
import numpy as np
import pytest
from mesh_support import XDMF, sizes, slab_sizes
from support import write_case

import ddopt
from ddopt import InputError

TAGGED = slab_sizes(2) | {"boundary 1": 1, "boundary 2": 1, "region 1": 1}


def in_hdf(folder, text):
    """Move the arrays into an HDF5 file. As in FEniCSx, only that says that tags are integers."""
    with h5py.File(folder / "m.h5", "w") as file:

        def move(match):
            name = f"/Mesh{len(file)}/values"
            file[name] = np.array(match[1].split(), dtype=np.int32)
            return f'"HDF">m.h5:{name}<'

        (folder / "m.xdmf").write_text(re.sub(r'"XML">([\d ]+)<', move, text))
    return folder / "m.xdmf"


def test_tags_of_cells_and_facets(tmp_path):
    (tmp_path / "text.xdmf").write_text(XDMF)
    for path in (in_hdf(tmp_path, XDMF), tmp_path / "text.xdmf"):
        mesh = ddopt.read_mesh(path)
        assert sizes(mesh) == pytest.approx(TAGGED)
        assert mesh.centroids[mesh.regions["1"], 0].min() > 1
        assert not any("repeated" in note for note in mesh.notes)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("form", ["XML", "HDF", "Binary"])
def test_mixed_cells(tmp_path, dim, form):
    mesh = (ddopt.rectangle if dim == 2 else ddopt.box)([2, 1, 1][:dim], [2] * dim)
    side, cell = ("line", "triangle", "tetra")[dim - 2 : dim]
    blocks = [(side, mesh.boundaries["left"]), (cell, mesh.cells)]
    tags = {"gmsh:physical": [np.full(len(nodes), 5) for _, nodes in blocks]}
    meshio.Mesh(mesh.nodes, blocks, cell_data=tags).write(tmp_path / "m.xdmf", data_format=form)
    groups = {"boundary 5": 1, "region 5": 2}
    assert sizes(ddopt.read_mesh(tmp_path / "m.xdmf")) == pytest.approx(slab_sizes(dim) | groups)


def test_field_in_a_time_series(tmp_path):
    def series(name):
        steps = "".join(
            f"""<Grid><xi:include xpointer="xpointer(/Xdmf/Domain/Grid[@GridType='Uniform'][1]"""
            f"""/*[self::Topology or self::Geometry])"/><Time Value="{time}"/>"""
            f"""<Attribute Name="{name}" Center="Cell"><DataItem Dimensions="2 3">"""
            f"""{time} 0 0 5 6 0</DataItem></Attribute></Grid>"""
            for time in (1, 2)
        )
        return f'<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>'

    text = XDMF.replace("</Domain>", f"{series('e')}{series('s')}</Domain>")
    (tmp_path / "m.xdmf").write_text(text)
    case = 'mesh.file = "m.xdmf"\ndata = { kind = "field", file = "m.xdmf", conductivity = 1 }'
    problem = ddopt.load(write_case(tmp_path, case + '\nboundary."1".head = 0'))
    assert ddopt.discrete_system(problem).data_s.tolist() == [[2, 0], [2, 0], [5, 6], [5, 6]]
    assert "2 time steps, the last was read" in problem.notes[0]
    assert sizes(problem.mesh) == pytest.approx(TAGGED)


def test_refusals(tmp_path, monkeypatch):
    for old, new, cause in [
        ('"Quadrilateral"', '"Polyhedron"', "'Polyhedron'"),
        ('NumberOfElements="2"', 'NumberOfElements="3"', "declares 3 cells and holds 2"),
        ("@Name='mesh'", "@Name='other'", "points to nothing"),
    ]:
        with pytest.raises(InputError, match=cause):
            ddopt.read_mesh(in_hdf(tmp_path, XDMF.replace(old, new)))
    path = in_hdf(tmp_path, XDMF)
    (tmp_path / "m.h5").write_text("lost")
    with pytest.raises(InputError, match=r"m\.h5 holds no readable array"):
        ddopt.read_mesh(path)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        ddopt.read_mesh(path)
