"""Every format has its own order for the higher nodes of an element, and for its sides."""

import basix
import h5py
import meshio
import numpy as np
import pytest
from files.mesh_samples import CUBE, CUBE_EDGES, QUAD, write_exodus

from wavehmm.files.meshes import read_mesh

pytestmark = pytest.mark.serial

SIMPLEX = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
# The higher nodes in VTK's order, each as two vertices that it lies between.
SECOND_ORDER = {
    "line3": (SIMPLEX[:2], "01"),
    "triangle6": (SIMPLEX[:3], "01 12 20"),
    "quad8": (QUAD, "01 12 23 30"),
    "quad9": (QUAD, "01 12 23 30 02"),
    "tetra10": (SIMPLEX, "01 12 20 03 13 23"),
    "hexahedron20": (CUBE, CUBE_EDGES),
    "hexahedron27": (CUBE, f"{CUBE_EDGES} 07 16 05 27 02 46 06"),
}
UPRIGHTS_SECOND = "01 12 23 30 04 15 26 37 45 56 67 74"


def bend(x):
    return x + 0.1 * x.sum(axis=1, keepdims=True) ** 2 * [1, 0.5, 0.2][: x.shape[1]]


def curved(corners, middles, mirrored=False):
    corners = np.array(corners, dtype=float)
    dimension = np.linalg.matrix_rank(corners)
    nodes = np.vstack([corners, *(corners[list(map(int, pair))].mean(axis=0) for pair in middles.split())])
    if mirrored:
        nodes[:, :dimension] = 1 - nodes[:, :1] if dimension == 1 else nodes[:, [1, 0, 2][:dimension]]
    nodes[:, :dimension] = bend(nodes[:, :dimension])
    return nodes


def assert_bent_reference(path):
    mesh = read_mesh(path, "domain.mesh")
    cell = basix.CellType[mesh.shape]
    reference = basix.create_element(basix.ElementFamily.P, cell, 2, basix.LagrangeVariant.equispaced).points
    assert mesh.points[mesh.elements[0]] == pytest.approx(bend(reference))


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("file_format", ["gmsh22", "gmsh", "xdmf", "vtk", "vtu", "exodus"])
@pytest.mark.parametrize("kind", SECOND_ORDER)
def test_every_node_of_a_curved_element_is_in_its_place(tmp_path, kind, file_format, mirrored):
    nodes = curved(*SECOND_ORDER[kind], mirrored)
    meshio.write(tmp_path / "part", meshio.Mesh(nodes, {kind: [range(len(nodes))]}), file_format=file_format)
    assert_bent_reference(tmp_path / "part")


def abaqus(path, name, nodes, more=""):
    rows = "".join(f"{number}, {x}, {y}, {z}\n" for number, (x, y, z) in enumerate(nodes, 1))
    numbers = [str(number) for number in (1, *range(1, len(nodes) + 1))]
    path.write_text(
        f"*NODE\n{rows}*ELEMENT, TYPE={name}\n{','.join(numbers[:16])},\n{','.join(numbers[16:])}\n{more}"
    )


def nastran(path, name, nodes):
    rows = "".join(f"GRID,{number},,{x},{y},{z}\n" for number, (x, y, z) in enumerate(nodes, 1))
    fields = [f"{number:8}" for number in (1, 1, *range(1, len(nodes) + 1))]
    lines = ["".join(fields[start : start + 8]) for start in range(0, len(fields), 8)]
    path.write_text(f"{rows}{name:8}" + "+\n+       ".join(lines))


def exodus(path, name, nodes, side_sets=()):
    write_exodus(path, nodes, [(1, "", name, [range(len(nodes))])], side_sets)


def med(path, name, nodes):
    with h5py.File(path, "w") as file:
        file.create_group("ENS_MAA/part").attrs["ESP"] = 3
        file["ENS_MAA/part/step/NOE/COO"] = nodes.T.ravel()
        file.create_dataset(f"ENS_MAA/part/step/MAI/{name}/NOD", data=np.arange(len(nodes)) + 1).attrs[
            "NBR"
        ] = 1


@pytest.mark.parametrize(
    ("write", "name", "corners", "middles"),
    [
        (abaqus, "CPS6M", *SECOND_ORDER["triangle6"]),
        (abaqus, "S8R5", *SECOND_ORDER["quad8"]),
        (abaqus, "C3D10", *SECOND_ORDER["tetra10"]),
        (abaqus, "AC3D20", CUBE, CUBE_EDGES),
        (abaqus, "C3D27", CUBE, f"{CUBE_EDGES} 06 02 46 05 16 27 07"),
        (nastran, "CQUAD8", *SECOND_ORDER["quad8"]),
        (nastran, "CTETRA", *SECOND_ORDER["tetra10"]),
        (nastran, "CHEXA", CUBE, UPRIGHTS_SECOND),
        (exodus, "TETRA", *SECOND_ORDER["tetra10"]),
        (exodus, "HEX20", CUBE, UPRIGHTS_SECOND),
        (exodus, "HEX27", CUBE, f"{UPRIGHTS_SECOND} 06 02 46 07 16 05 27"),
        (med, "T10", *SECOND_ORDER["tetra10"]),
        (med, "H27", CUBE, f"{CUBE_EDGES} 02 05 16 27 07 46 06"),
    ],
)
def test_formats_with_an_order_of_their_own(tmp_path, write, name, corners, middles):
    write(tmp_path / "part", name, curved(corners, middles))
    assert_bent_reference(tmp_path / "part")


@pytest.mark.parametrize("order", [[0, 2, 1], [0, 1, 2]])
def test_an_abaqus_line_has_its_middle_node_second_or_last(tmp_path, order):
    abaqus(tmp_path / "part", "T3D3", curved(*SECOND_ORDER["line3"])[order])
    assert_bent_reference(tmp_path / "part")


def test_the_lagrange_hexahedron_of_older_vtk(tmp_path):
    nodes = curved(CUBE, SECOND_ORDER["hexahedron27"][1].replace("26 37", "37 26"))
    meshio.write(tmp_path / "part.vtu", meshio.Mesh(nodes, {"VTK_LAGRANGE_HEXAHEDRON": [range(27)]}))
    assert_bent_reference(tmp_path / "part.vtu")


# The middle of each side of the reference element, in sixths.
@pytest.mark.parametrize(
    ("write", "name", "corners", "middles"),
    [
        (abaqus, "CPS3", SIMPLEX[:3], "30 33 03"),
        (abaqus, "CPE4R", QUAD, "30 63 36 03"),
        (abaqus, "C3D4", SIMPLEX, "220 202 222 022"),
        (abaqus, "C3D8", CUBE, "330 336 303 633 363 033"),
        (exodus, "TRI3", SIMPLEX[:3], "30 33 03"),
        (exodus, "TRI3", SIMPLEX[:3], "- - 30 33 03"),
        (exodus, "QUAD4", QUAD, "30 63 36 03"),
        (exodus, "SHELL4", QUAD, "- - 30 63 36 03"),
        (exodus, "TETRA4", SIMPLEX, "202 222 022 220"),
        (exodus, "HEX8", CUBE, "303 633 363 033 330 336"),
    ],
)
def test_sides_by_their_numbers(tmp_path, write, name, corners, middles):
    sides = dict(enumerate(middles.split(), 1))
    sets = [(side, "", [1], [side]) for side in sides]
    if write is abaqus:
        sets = "".join(f"*SURFACE, NAME={side}\n1, S{side}\n" for side in sides)
    write(tmp_path / "part", name, np.array(corners, dtype=float), sets)
    mesh = read_mesh(tmp_path / "part", "domain.mesh")
    found = {
        int(side): "".join(f"{6 * x:.0f}" for x in mesh.points[facet].mean(axis=0))
        for side, (facet,) in mesh.boundaries.items()
    }
    assert found | dict.fromkeys(map(int, mesh.unusable), "-") == sides
    assert list(mesh.regions) == ["1"] * (write is exodus)
