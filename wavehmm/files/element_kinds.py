"""The kinds of element in mesh files, and where their nodes lie."""

from dataclasses import dataclass

from wavehmm.files.reading import BadFile

DIMENSIONS = {"point": 0, "interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
VERTICES = {"point": 1, "interval": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8}


@dataclass(frozen=True)
class Kind:
    """`higher` lists the nodes after the vertices, each as the vertices (in the file's order) around it."""

    shape: str
    higher: str = ""

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.shape]

    @property
    def degree(self) -> int:
        return 2 if self.higher else 1

    @property
    def nodes(self) -> list[frozenset[int]]:
        vertices = [frozenset([vertex]) for vertex in range(VERTICES[self.shape])]
        return vertices + [frozenset(map(int, node)) for node in self.higher.split()]

    def __str__(self) -> str:
        return f"{len(self.nodes)}-node {self.shape}"


_GMSH_EDGES = "01 03 04 12 15 23 26 37 45 47 56 67"
VTK_EDGES = "01 12 23 03 45 56 67 47 04 15 26 37"
UPWARD_EDGES = "01 12 23 03 04 15 26 37 45 56 67 47"  # bottom, uprights, top

GMSH_KINDS = {
    15: Kind("point"),
    1: Kind("interval"),
    2: Kind("triangle"),
    3: Kind("quadrilateral"),
    4: Kind("tetrahedron"),
    5: Kind("hexahedron"),
    8: Kind("interval", "01"),
    9: Kind("triangle", "01 12 02"),
    16: Kind("quadrilateral", "01 12 23 03"),
    10: Kind("quadrilateral", "01 12 23 03 0123"),
    11: Kind("tetrahedron", "01 12 02 03 23 13"),
    17: Kind("hexahedron", _GMSH_EDGES),
    12: Kind("hexahedron", f"{_GMSH_EDGES} 0123 0145 0347 1256 2367 4567 01234567"),
}

# By shape and count of nodes. Most formats follow VTK, except for the higher nodes of a hexahedron.
VTK_KINDS = {
    (kind.shape, len(kind.nodes)): kind
    for kind in (
        *(GMSH_KINDS[number] for number in (15, 1, 2, 3, 4, 5, 8, 9, 16, 10)),
        Kind("tetrahedron", "01 12 02 03 13 23"),
        Kind("hexahedron", VTK_EDGES),
        Kind("hexahedron", f"{VTK_EDGES} 0347 1256 0145 2367 0123 4567 01234567"),
    )
}

# By the code of a mixed topology, with the names of a uniform one.
XDMF_KINDS = {
    1: (("polyvertex",), VTK_KINDS["point", 1]),
    2: (("polyline",), VTK_KINDS["interval", 2]),
    4: (("triangle",), VTK_KINDS["triangle", 3]),
    5: (("quadrilateral",), VTK_KINDS["quadrilateral", 4]),
    6: (("tetrahedron",), VTK_KINDS["tetrahedron", 4]),
    9: (("hexahedron",), VTK_KINDS["hexahedron", 8]),
    34: (("edge_3",), VTK_KINDS["interval", 3]),
    35: (("quadrilateral_9", "quad_9"), VTK_KINDS["quadrilateral", 9]),
    36: (("triangle_6", "tri_6"), VTK_KINDS["triangle", 6]),
    37: (("quadrilateral_8", "quad_8"), VTK_KINDS["quadrilateral", 8]),
    38: (("tetrahedron_10", "tet_10"), VTK_KINDS["tetrahedron", 10]),
    48: (("hexahedron_20", "hex_20"), VTK_KINDS["hexahedron", 20]),
    50: (("hexahedron_27", "hex_27"), VTK_KINDS["hexahedron", 27]),
}


def kind_of(shape: str | None, nodes: int, name: str, hexahedron: str = "") -> Kind:
    """The kind that a file calls `name`. `hexahedron` lists the higher nodes where they are not as in VTK."""
    if shape is None or (shape, nodes) not in VTK_KINDS:
        raise unsupported(f"elements of the type {name}" + f" with {nodes} nodes" * (shape is not None))
    if shape == "hexahedron" and hexahedron:
        return Kind(shape, " ".join(hexahedron.split()[: nodes - 8]))
    return VTK_KINDS[shape, nodes]


def unsupported(name: str) -> BadFile:
    return BadFile(
        f"has {name}, which cannot be used. Mesh with intervals, triangles, quadrilaterals, tetrahedra or "
        "hexahedra of order 1 or 2; the degree of the solution is set apart from that"
    )
