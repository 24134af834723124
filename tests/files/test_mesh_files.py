from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from dolfinx.mesh import CellType
from files.mesh_samples import signed_volumes

from wavehmm.files.meshes import read_mesh
from wavehmm.macro.meshes.mesh_files import load_mesh
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import on_root

PLATE = Path(__file__).parent / "data" / "plate_41_binary.msh"


def own(mesh, dimension, where=lambda x: x[0] > -np.inf):
    entities = dolfinx.mesh.locate_entities(mesh, dimension, where)
    return entities[entities < mesh.topology.index_map(dimension).size_local].tolist()


def test_groups_hold_each_rank_s_own_elements_and_facets(comm):
    tagged = load_mesh(PLATE, comm)
    mesh = tagged.mesh
    assert {name: rows.tolist() for name, rows in tagged.regions.items()} == {
        **dict.fromkeys(["hard steel", "1"], own(mesh, 2, lambda x: x[0] < 1.001)),
        **dict.fromkeys(["whole", "3"], own(mesh, 2)),
        "2": own(mesh, 2, lambda x: x[0] > 0.999),
    }
    assert tagged.boundaries["floor"].tolist() == own(mesh, 1, lambda x: np.isclose(x[1], 0))
    assert tagged.boundaries["seam"].tolist() == own(mesh, 1, lambda x: np.isclose(x[0], 1))
    assert comm.allreduce(len(tagged.boundaries["seam"])) == 1


@pytest.mark.parametrize(
    ("body", "side", "corners"), [("line", "vertex", 2), ("triangle", "line", 3), ("tetra", "triangle", 4)]
)
def test_one_element_for_all_ranks(comm, shared_path, body, side, corners):
    cells = [(side, [range(corners - 1)]), (body, [range(corners)])]
    tags = {"gmsh:physical": [[5], [1]], "gmsh:geometrical": [[1], [1]]}
    mesh = meshio.Mesh(np.eye(corners, 3, -1), cells, cell_data=tags)
    on_root(comm, lambda: meshio.write(shared_path / "one.msh", mesh, file_format="gmsh22"))
    tagged = load_mesh(shared_path / "one.msh", comm)
    assert comm.allreduce(len(tagged.regions["1"])) == 1
    assert comm.allreduce(len(tagged.boundaries["5"])) == 1


def box(comm, shape, degree):
    """The unit box with 2 elements a side, and geometry of that degree."""
    cell = CellType[shape]
    if shape == "interval":
        mesh = dolfinx.mesh.create_unit_interval(comm, 2)
    elif shape in ("triangle", "quadrilateral"):
        mesh = dolfinx.mesh.create_unit_square(comm, 2, 2, cell)
    else:
        mesh = dolfinx.mesh.create_unit_cube(comm, 2, 2, 2, cell)
    dimension = mesh.topology.dim
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
    element = ufl.Mesh(basix.ufl.element("Lagrange", shape, degree, shape=(dimension,)))
    points = space.tabulate_dof_coordinates()[:, :dimension]
    return dolfinx.mesh.create_mesh(comm, space.dofmap.list.astype(np.int64), element, points)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_xdmf_that_dolfinx_wrote(comm, shared_path, shape, degree):
    def near_side(x):
        return x[0] < 0.501

    def far_end(x):
        return x[0] > 0.999

    def write():
        mesh = box(MPI.COMM_SELF, shape, degree)
        top = mesh.topology.dim
        with dolfinx.io.XDMFFile(mesh.comm, shared_path / "box.xdmf", "w") as file:
            file.write_mesh(mesh)
            for dimension, where, tag in ((top, near_side, 0), (top - 1, far_end, 7)):
                entities = np.array(own(mesh, dimension, where), dtype=np.int32)
                mesh.topology.create_connectivity(dimension, top)
                tags = dolfinx.mesh.meshtags(mesh, dimension, entities, tag)
                tags.name = f"tags{dimension}"
                file.write_meshtags(tags, mesh.geometry)
        return mesh.topology.index_map(top).size_global

    count = on_root(comm, write)
    tagged = load_mesh(shared_path / "box.xdmf", comm)
    mesh, top = tagged.mesh, tagged.mesh.topology.dim
    assert (mesh.geometry.dim, mesh.topology.index_map(top).size_global) == (top, count)
    assert tagged.regions["0"].tolist() == own(mesh, top, near_side)
    assert tagged.boundaries["7"].tolist() == own(mesh, top - 1, far_end)

    cell, equispaced = basix.CellType[shape], basix.LagrangeVariant.equispaced
    linear, full = (basix.create_element(basix.ElementFamily.P, cell, p, equispaced) for p in (1, degree))
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    assert np.allclose(nodes, linear.tabulate(0, full.points)[0, :, :, 0] @ nodes[:, : linear.dim])


@pytest.mark.serial
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_vtu_that_dolfinx_wrote(tmp_path, shape):
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "box.pvd", "w") as file:
        file.write_mesh(box(MPI.COMM_SELF, shape, 2))
    mesh = read_mesh(next(tmp_path.glob("*.vtu")), "domain.mesh")
    assert signed_volumes(mesh) == pytest.approx(1 / len(mesh.elements))


def test_all_ranks_refuse_a_bad_file(comm, shared_path):
    on_root(comm, lambda: (shared_path / "cut.msh").write_bytes(PLATE.read_bytes()[:900]))
    with pytest.raises(InputError, match=r"domain\.mesh: .*cut\.msh is truncated"):
        load_mesh(shared_path / "cut.msh", comm)
    with pytest.raises(InputError, match="does not exist"):
        load_mesh(shared_path / "none.msh", comm)
