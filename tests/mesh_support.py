"""Measures of a mesh, and small files in each format, for the tests of the mesh readers."""

import numpy as np
import pytest

import ddopt
from ddopt.notes import warnings_in


def gmsh_or_skip():
    """The module gmsh. Without the system libraries that it links to, the test or file skips."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        reason = f"needs gmsh and its system libraries (docs/installation.md): {error}"
        pytest.skip(reason, allow_module_level=True)
    return gmsh


def warnings_of(mesh):
    return list(warnings_in(mesh.notes))


def size_of(mesh, facets):
    """The total length or area."""
    edges = mesh.nodes[facets[:, 1:]] - mesh.nodes[facets[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / (mesh.dim - 1)


def sizes(mesh):
    """Of the whole, its outer surface, and each boundary and region."""
    return {
        "volume": mesh.volumes.sum(),
        "surface": size_of(mesh, mesh.boundary_facets()),
        **{f"boundary {name}": size_of(mesh, facets) for name, facets in mesh.boundaries.items()},
        **{f"region {name}": mesh.volumes[cells].sum() for name, cells in mesh.regions.items()},
    }


def slab_sizes(dim):
    """Of the slab 2 × 1 or 2 × 1 × 1, without groups."""
    return {"volume": 2, "surface": 6 if dim == 2 else 10}


def discharge(mesh, regions=None):
    """Through that slab, with conductivity 1 and a drop of 1."""
    sides = {"in": ddopt.Head(1, where="x < 1e-6"), "out": ddopt.Head(0, where="x > 2 - 1e-6")}
    problem = ddopt.Problem(mesh, ddopt.Darcy(1.0), sides, regions=regions or {})
    return ddopt.solve(problem, ddopt.Unconstrained()).boundary_flux["out"]


ABAQUS = """*Heading
** two instances of one square: the second is moved, then turned about its far corner
*Part, name=Soil
*Node
 10, 0., 0.
 20, 1.D0, 0.
 30, 1., 1.
 40, , 1.
 50, 0.5, 0.
 60, 0.5, 1.
*Element, type=CPE4P
 1, 10, 50, 60, 40
*ELEMENT, TYPE=cpe3,
  ELSET=Fine
 7, 50, 20, 30
 9, 50, 30,
    60
*Elset, elset=all, generate
 1, 9, 2
*Elset, elset="wet clay"
 fine,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Soil
*End Instance
*Instance, name=B, part=SOIL
 2., 1., 0.
 2., 1., 0., 2., 1., 1., 180.
*End Instance
*Nset, nset=left, instance=A
 10, 40
*Elset, elset=_end, internal, instance=B
 1
*Surface, type=ELEMENT, name=right
 _end, S4
*Elset, elset=ends
 A.1, _end
*End Assembly
*Material, name=sand
*Permeability
 1e-5, 1.
"""

# Two squares, with the tags of cells and facets as FEniCSx writes them.
XDMF = """<?xml version="1.0"?>
<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh" GridType="Uniform">
 <Topology TopologyType="Quadrilateral" NumberOfElements="2" NodesPerElement="4">
  <DataItem Dimensions="2 4" NumberType="Int" Format="XML">0 1 4 3 1 2 5 4</DataItem></Topology>
 <Geometry GeometryType="XY">
  <DataItem Dimensions="6 2" Format="XML">0 0 1 0 2 0 0 1 1 1 2 1</DataItem></Geometry>
</Grid>
<Grid Name="soils" GridType="Uniform">
 <xi:include xpointer="xpointer(/Xdmf/Domain/Grid[@Name='mesh']/Geometry)" />
 <Topology TopologyType="Quadrilateral" NumberOfElements="1" NodesPerElement="4">
  <DataItem Dimensions="1 4" NumberType="Int" Format="XML">2 5 4 1</DataItem></Topology>
 <Attribute Name="soils" AttributeType="Scalar" Center="Cell">
  <DataItem Dimensions="1 1" Format="XML">1</DataItem></Attribute>
</Grid>
<Grid Name="sides" GridType="Uniform">
 <Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
 <Topology TopologyType="PolyLine" NumberOfElements="3" NodesPerElement="2">
  <DataItem Dimensions="3 2" NumberType="Int" Format="XML">0 3 2 5 1 4</DataItem></Topology>
 <Attribute Name="f" AttributeType="Scalar" Center="Cell">
  <DataItem Dimensions="3 1" NumberType="UInt" Format="XML">1 2 0</DataItem></Attribute>
</Grid>
</Domain></Xdmf>
"""
