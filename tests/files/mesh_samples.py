"""One small plate in every format, and the measures of a mesh that has been read."""

import basix
import h5py
import meshio
import numpy as np

# VTK's node order, which meshio turns into that of other formats.
QUAD = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
CUBE = QUAD + [(x, y, 1) for x, y, _ in QUAD]
CUBE_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"

# The plate is 3 by 1. Its part x < 1 is soft, number 1, and the rest is hard, number 2.
# The side x = 0 is left, number 5, and x = 3 is right, number 6.
POINTS = np.array([(x, y, 0) for y in (0, 1) for x in (0, 1, 3)], dtype=float)
TRIANGLES = np.array([[0, 1, 4], [1, 2, 5], [0, 4, 3], [1, 5, 4]])
ENDS = np.array([[0, 3], [2, 5]])
NAMES, NUMBERS = ("soft", "hard", "left", "right"), ("1", "2", "5", "6")

ABAQUS = """\
*Heading
*Node
10, 0, 0
20, 1., 0
30, 3d0,
** The upper row comes in a block of its own.
*NODE, NSET=upper
40, 0, 1
50, 1, 1
60, 3, 1
*Element, type=CPE3
7, 10, 20, 50
*Element, type=CPE3, elset=hard
2, 20, 30, 60
*Element, type=AC2D3,
  elset=rest
9, 10, 50, 40
4, 20, 60, 50
*Elset, elset=soft, generate
7, 11, 2
*Elset, elset=HARD
4,
*Nset, nset=left
10, 40
*Surface, type=ELEMENT, name=right
2, S2
"""
NASTRAN = """\
SOL 101
CEND
BEGIN BULK
$ small, free and large fields
GRID    10              0.      0.      0.
GRID,20,,1.,0.,0.
GRID*   30                              .3+1            0.              *A
*A      0.
GRID\t40\t\t0.\t10.-1
GRID,50,0,1.D0,1.,0.
GRID    60              3.00E+001.00E+00
CTRIA3  1       1       10      20      50      45.
CTRIA3* 2               2               20              30
*       60
CTRIA3,3,1,10,50,40
CTRIA3  4       2       20      60      50
CBAR    5       5       10      40      0.      0.      1.
CROD    6       6       30      60
PSHELL  1       1       .1
ENDDATA
"""
SU2 = """\
NDIME= 2
NELEM= 4
5 0 1 4
5 1 2 5
5 0 4 3
5 1 5 4
NPOIN= 6
0 0
1 0
3 0
0 1
1 1
3 1
NMARK= 3
MARKER_TAG= left
MARKER_ELEMS= 1
3 0 3
MARKER_TAG= 1
MARKER_ELEMS= 2
3 0 1
3 1 2
MARKER_TAG= right
MARKER_ELEMS= 1
3 2 5
"""


def tagged_plate(attribute="tags"):
    cells = [("line", ENDS), ("triangle", TRIANGLES)]
    return meshio.Mesh(POINTS, cells, cell_data={attribute: [np.array([5, 6]), np.array([1, 2, 1, 2])]})


def write_exodus(path, points, blocks, side_sets=(), node_sets=(), form="NETCDF3_64BIT_OFFSET", **sizes):
    """Blocks are (number, name, type, nodes), side sets (number, name, elements, sides), and so on."""
    import netCDF4

    with netCDF4.Dataset(path, "w", format=form) as file:

        def add(name, values):
            values = np.asarray(values)
            values = values.astype(np.int32) if values.dtype.kind == "i" else values
            axes = [file.createDimension(f"{name}_{k}", size) for k, size in enumerate(values.shape)]
            variable = file.createVariable(name, values.dtype, axes)
            variable[:] = values
            return variable

        sizes |= {"num_dim": points.shape[1], "num_nodes": len(points)}
        for name, size in (sizes | {"num_elem": sum(len(block[3]) for block in blocks)}).items():
            file.createDimension(name, size)
        for sort, entries in {"eb": blocks, "ss": side_sets, "ns": node_sets}.items():
            if entries:
                add(f"{sort}_prop1", [entry[0] for entry in entries])
                names = np.array([entry[1] for entry in entries], dtype="S33")
                add(f"{sort}_names", names.view("S1").reshape(-1, 33))
        for place, (_, _, kind, nodes) in enumerate(blocks, 1):
            add(f"connect{place}", np.add(nodes, 1)).elem_type = kind
        for place, (_, _, elements, sides) in enumerate(side_sets, 1):
            add(f"elem_ss{place}", elements)
            add(f"side_ss{place}", sides)
        for place, (_, _, nodes) in enumerate(node_sets, 1):
            add(f"node_ns{place}", np.add(nodes, 1))
        for axis, values in zip("xyz", points.T, strict=False):
            add(f"coord{axis}", values)


def exodus_plate(path, **more):
    blocks = [(2, "hard", "TRI3", TRIANGLES[1::2]), (1, "soft", "TRI3", TRIANGLES[::2])]
    write_exodus(path, POINTS[:, :2], blocks, [(6, "right", [1], [2])], [(5, "left", ENDS[0])], **more)


def med_plate(path):
    mesh = tagged_plate("cell_tags")
    mesh.cell_data["cell_tags"] = [np.array([0, -6]), np.array([-1, -2, -1, -3])]
    mesh.cell_tags = {-1: ["soft", "all"], -2: ["hard", "all"], -3: ["all", "hard"], -6: ["right"]}
    mesh.point_data["point_tags"], mesh.point_tags = np.array([1, 0, 0, 1, 0, 0]), {1: ["left"]}
    meshio.write(path, mesh)
    with h5py.File(path, "a") as file:
        file.create_group("FAS/mesh/ELEME/without_groups").attrs["NUM"] = -9


def write_two_files(path):
    """As meshio's users split a mesh. The second has other node numbers, and rounded coordinates."""
    meshio.write(path, meshio.Mesh(POINTS[:, :2], {"triangle": TRIANGLES}, cell_data={"f": [[1, 2, 1, 2]]}))
    ends = POINTS[[5, 0, 3, 2]] + 1e-6
    facets = meshio.Mesh(ends, {"line": [[0, 3], [2, 1]]}, cell_data={"f": [[6, 5]]})
    meshio.write(path.with_stem("facets"), facets)


# By file name: how to write the plate, and what its parts are then called.
PLATES = {
    "plate.inp": (lambda path: path.write_text(ABAQUS), NAMES),
    "plate.bdf": (lambda path: path.write_text(NASTRAN), NUMBERS),
    "plate.exo": (exodus_plate, NAMES),
    "plate.g": (lambda path: exodus_plate(path, form="NETCDF4"), NUMBERS),
    "plate.med": (med_plate, NAMES),
    "plate.mesh": (tagged_plate().write, NUMBERS),
    "plate.meshb": (tagged_plate().write, NUMBERS),
    "plate.vtk": (tagged_plate().write, NUMBERS),
    "plate.vtu": (tagged_plate().write, NUMBERS),
    "plate.vol": (tagged_plate().write, NUMBERS),
    "plate.avs": (tagged_plate().write, NUMBERS),
    "plate.xdmf": (write_two_files, NUMBERS),
}


def signed_volumes(mesh):
    cell = basix.CellType[mesh.shape]
    points, weights = basix.make_quadrature(cell, 6)
    element = basix.create_element(basix.ElementFamily.P, cell, mesh.degree, basix.LagrangeVariant.equispaced)
    gradients = element.tabulate(1, points)[1:, :, :, 0]
    return np.linalg.det(np.einsum("jqn,eni->eqij", gradients, mesh.points[mesh.elements])) @ weights


def areas(mesh):
    return {name: signed_volumes(mesh)[rows].sum() for name, rows in mesh.regions.items()}


def lengths(mesh):
    return {
        name: np.linalg.norm(np.diff(mesh.points[facets], axis=1), axis=2).sum()
        for name, facets in mesh.boundaries.items()
    }
