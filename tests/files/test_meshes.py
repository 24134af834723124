from pathlib import Path

import meshio
import numpy as np
import pytest
from files.mesh_samples import CUBE, CUBE_EDGES, QUAD, areas, lengths, signed_volumes

from wavehmm.files.meshes import read_mesh
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

DATA = Path(__file__).parent / "data"
PLATES = ["plate_22_binary.msh", "plate_41_binary.msh", "plate_41_ascii.msh"]
SQUARE = {1: (0, 0, 0), 2: (1, 0, 0), 3: (1, 1, 0), 4: (0, 1, 0)}
LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, PRISM, TRIANGLE_6 = 1, 2, 3, 4, 6, 9
HALVES = [(TRIANGLE, 0, 1, 2, 3), (TRIANGLE, 0, 1, 3, 4)]


def gmsh_22(nodes, elements, names=()):
    """Elements are (type, group, nodes...)."""
    sections = {
        "PhysicalNames": names,
        "Nodes": [" ".join(map(str, (tag, *point))) for tag, point in nodes.items()],
        "Elements": [
            " ".join(map(str, (number, kind, 2, group, 1, *rest)))
            for number, (kind, group, *rest) in enumerate(elements, 1)
        ],
    }
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(
        "\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}\n"]) for name, lines in sections.items()
    )


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "part.msh"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mesh(path, "domain.mesh")

    return read


@pytest.mark.parametrize("name", PLATES)
def test_gmsh_output_with_named_unnamed_and_overlapping_groups(name):
    mesh = read_mesh(DATA / name, "domain.mesh")
    assert signed_volumes(mesh).sum() == pytest.approx(3)
    assert areas(mesh) == pytest.approx({"hard steel": 1, "1": 1, "2": 2, "whole": 3, "3": 3})
    assert lengths(mesh) == pytest.approx({"floor": 3, "1": 3, "5": 3, "seam": 1, "6": 1})
    assert mesh.points.shape[1] == 2
    assert mesh.notices == ()


@pytest.mark.parametrize("name", PLATES)
def test_a_file_cut_anywhere_is_refused(read, name):
    content = (DATA / name).read_bytes()
    for length in range(12, content.index(b"$EndElements") + 12, 7):
        with pytest.raises(InputError, match="truncated"):
            read(content[:length])


@pytest.mark.parametrize("name", PLATES)
def test_a_damaged_file_raises_no_foreign_error(read, name):
    content, random, refused = (DATA / name).read_bytes(), np.random.default_rng(1), 0
    for start in random.integers(len(content), size=150):
        try:
            read(content[:start] + random.choice([b"9", b"\xff", b"-1", b""]) + content[start + 1 :])
        except InputError:
            refused += 1
    assert refused > 50


def test_crlf_gaps_unused_nodes_and_a_windows_name(read):
    nodes = {70: (0, 1, 5), 10**9: (1, 0, 5), 3: (9, 9, 9), 11: (0, 0, 5), 8: (1, 1, 5)}
    elements = [(TRIANGLE, 4, 11, 10**9, 8), (LINE, 4, 8, 70), (TRIANGLE, 0, 11, 70, 8)]
    mesh = read(gmsh_22(nodes, elements, ['1 4 "Außen"']).replace("\n", "\r\n").encode("cp1252"))
    assert len(mesh.points) == 4
    assert signed_volumes(mesh) == pytest.approx([0.5, 0.5])
    assert areas(mesh) == pytest.approx({"4": 0.5})
    assert sorted(mesh.points[mesh.boundaries["Außen"][0]].tolist()) == [[0, 1], [1, 1]]


def test_groups_of_one_name_are_joined(read):
    elements = [(TRIANGLE, 1, 1, 2, 3), (TRIANGLE, 2, 1, 3, 4)]
    mesh = read(gmsh_22(SQUARE, elements, ['2 1 "steel"', '2 2 "steel"']))
    assert areas(mesh) == pytest.approx({"steel": 1, "1": 0.5, "2": 0.5})


def test_a_line_with_tagged_ends(read):
    nodes = {1: (0, 0, 0), 2: (3, 0, 0), 3: (1, 0, 0)}
    mesh = read(gmsh_22(nodes, [(15, 7, 2), (LINE, 1, 1, 3), (LINE, 2, 2, 3)]))
    assert areas(mesh) == pytest.approx({"1": 1, "2": 2})
    assert mesh.points[mesh.boundaries["7"]].tolist() == [[[3]]]


@pytest.mark.parametrize("first", range(4))
def test_mixed_quadrilaterals_are_cut_along_an_inner_diagonal(read, first):
    nodes = {1: (0, 0, 0), 2: (2, 0, 0), 3: (0.5, 0.5, 0), 4: (0, 2, 0), 5: (1, -1, 0)}
    dart = np.roll([1, 2, 3, 4], first)
    mesh = read(gmsh_22(nodes, [(QUADRILATERAL, 1, *dart), (TRIANGLE, 2, 1, 5, 2)]))
    assert mesh.shape == "triangle"
    assert areas(mesh) == pytest.approx({"1": 1, "2": 1})
    assert "cut in two" in mesh.notices[0]


def test_curved_mixed_elements_keep_their_sides(read):
    middles = {5: (0.5, -0.15, 0), 6: (1, 0.5, 0), 7: (0.5, 1, 0), 8: (0, 0.5, 0)}
    nodes = SQUARE | middles | {9: (2, 0, 0), 10: (1.5, 0, 0), 11: (1.5, 0.5, 0)}
    mesh = read(gmsh_22(nodes, [(16, 1, *range(1, 9)), (TRIANGLE_6, 2, 2, 9, 3, 10, 11, 6)]))
    assert areas(mesh) == pytest.approx({"1": 1 + 2 / 3 * 0.15, "2": 0.5})


def test_serendipity_neighbours_share_the_node_on_their_face(tmp_path):
    cube = np.array(CUBE, dtype=float)
    cube = np.vstack([cube, *(cube[list(map(int, pair))].mean(axis=0) for pair in CUBE_EDGES.split())])
    points, rows = np.unique(np.vstack([cube, cube + np.eye(3)[0]]), axis=0, return_inverse=True)
    meshio.write(tmp_path / "part.xdmf", meshio.Mesh(points, {"hexahedron20": rows.reshape(2, 20)}))
    assert len(read_mesh(tmp_path / "part.xdmf", "domain.mesh").points) == 5 * 3 * 3


@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
def test_xdmf_that_meshio_made_from_gmsh(tmp_path, storage):
    cells = [("vertex", [[0]]), ("line", [[0, 1], [1, 2]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    tags = {
        "gmsh:physical": [[9], [5, 0], [1, 2]],
        "gmsh:geometrical": [[1], [1, 2], [7, 7]],
        "density": [[0.5], [0.5, 0.5], [0.5, 1.5]],
    }
    mesh = meshio.Mesh(2.0 * np.array(QUAD), cells, cell_data=tags)
    meshio.write(tmp_path / "part.xdmf", mesh, data_format=storage)
    mesh = read_mesh(tmp_path / "part.xdmf", "domain.mesh")
    assert areas(mesh) == pytest.approx({"1": 2, "2": 2})
    assert lengths(mesh) == pytest.approx({"5": 2})


def test_xdmf_with_two_taggings_names_both(tmp_path):
    tags = {"material": [[0, 1]], "part": [[1, 1]]}
    mesh = meshio.Mesh(np.array(QUAD, dtype=float), {"triangle": [[0, 1, 2], [0, 2, 3]]}, cell_data=tags)
    meshio.write(tmp_path / "part.xdmf", mesh)
    expected = {"material:0": 0.5, "material:1": 0.5, "part:1": 1}
    assert areas(read_mesh(tmp_path / "part.xdmf", "domain.mesh")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("suffix", "kept", "reason"),
    [(".xdmf", 0.5, "truncated"), (".h5", 0.5, "part.h5, which is truncated"), (".h5", None, "not exist")],
)
def test_broken_xdmf(tmp_path, suffix, kept, reason):
    meshio.write(tmp_path / "part.xdmf", meshio.Mesh(np.array(QUAD, dtype=float), {"quad": [range(4)]}))
    broken = tmp_path / f"part{suffix}"
    content = broken.read_bytes()
    broken.unlink()
    if kept:
        broken.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=reason):
        read_mesh(tmp_path / "part.xdmf", "domain.mesh")


SOLID = dict(enumerate(CUBE, 1))
BULGING = SQUARE | {5: (0.5, 0.6, 0), 6: (1, 0.5, 0), 7: (0.5, 0.5, 0)}
REFUSALS = {
    "curved": gmsh_22(SQUARE | {3: (1, 1, 1e-6)}, HALVES),
    "not parallel to the x axis": gmsh_22(SQUARE, [(LINE, 0, 1, 2), (LINE, 0, 2, 3)]),
    "degenerate": gmsh_22(SQUARE | {3: (0.3, 0, 0)}, HALVES),
    "vertex twice": gmsh_22(SQUARE, [(QUADRILATERAL, 0, 1, 2, 3, 3)]),
    "tangled.*1 of 1": gmsh_22(SQUARE, [(QUADRILATERAL, 0, 1, 2, 4, 3)]),
    "inside out": gmsh_22(BULGING, [(TRIANGLE_6, 0, 1, 2, 3, 5, 6, 7)]),
    r"on top of each other at \(0.5, 0.5\)": gmsh_22(SQUARE | {4: (0.6, 0.1, 0)}, HALVES),
    "on top": gmsh_22(SOLID, [(TETRAHEDRON, 0, 1, 2, 4, 5), (TETRAHEDRON, 0, 2, 1, 4, 7)]),
    "prisms": gmsh_22(SOLID, [(PRISM, 0, 1, 2, 3, 5, 6, 7)]),
    "order 3": gmsh_22(SQUARE, [(26, 0, 1, 2, 3, 4)]),
    "tetrahedron and 1 of the 8-node hex": gmsh_22(SOLID, [(4, 0, 1, 2, 4, 5), (5, 0, *SOLID)]),
    "3-node triangle and 1 of the 6-node": gmsh_22(BULGING, [HALVES[1], (9, 0, 1, 2, 3, 5, 6, 7)]),
    "group 'wall'.*not sides": gmsh_22(SQUARE, [*HALVES, (LINE, 1, 2, 4)], ['1 1 "wall"']),
    "3D group 'body'": gmsh_22(SQUARE, HALVES, ['3 1 "body"']),
    "node 5, which it lacks": gmsh_22(SQUARE, [(TRIANGLE, 0, 1, 2, 5)]),
    "NaN": gmsh_22(SQUARE | {3: (1, "nan", 0)}, HALVES),
    "not a number": gmsh_22(SQUARE | {3: (1, "0,5", 0)}, HALVES),
    "more than it announces": gmsh_22(SQUARE, HALVES).replace("$Elements\n2", "$Elements\n1"),
    "less than it announces": gmsh_22(SQUARE, HALVES).replace("$Elements\n2", "$Elements\n3"),
    "no elements": gmsh_22(SQUARE, []),
    "format 4": gmsh_22(SQUARE, HALVES).replace("2.2", "4"),
    "empty": "",
    "not a Gmsh": "solid part\n",
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_refusals_name_key_file_and_reason(read, reason):
    with pytest.raises(InputError, match=rf"^domain\.mesh: .*part\.msh .*{reason}"):
        read(REFUSALS[reason])


APART = SQUARE | {5: (2, 0, 0), 6: (3, 0, 0), 7: (3, 1, 0)}
NOTICES = {
    "in the same place": gmsh_22(SQUARE | {5: (1, 1, 0)}, [HALVES[0], (TRIANGLE, 0, 1, 5, 4)]),
    "2 pieces": gmsh_22(APART, [*HALVES, (TRIANGLE, 0, 5, 6, 7)]),
    "left out: 1": gmsh_22(APART, [*HALVES, (LINE, 0, 2, 5)]),
    "'steel' but gives it no elements": gmsh_22(SQUARE, HALVES, ['2 1 "steel"']),
}


@pytest.mark.parametrize("words", NOTICES)
def test_doubtful_meshes_get_a_notice(read, words):
    (notice,) = read(NOTICES[words]).notices
    assert words in notice


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_checks_do_not_depend_on_the_unit_of_length(read, scale):
    mesh = read(gmsh_22({tag: (scale * x, scale * y * 1e-5, 0) for tag, (x, y, _) in SQUARE.items()}, HALVES))
    assert signed_volumes(mesh).sum() / scale**2 == pytest.approx(1e-5)
    assert mesh.notices == ()


def partitioned_22(first, second):
    text = gmsh_22(SQUARE, HALVES)
    return text.replace("1 2 2 0 1 ", f"1 2 4 0 1 1 {first} ").replace("2 2 2 0 1 ", f"2 2 4 0 1 1 {second} ")


def partitioned_41(first, second):
    """Like Gmsh, it lists the surfaces of both partitions, whichever has elements."""
    surfaces = "".join(f"{10 + part} 2 1 1 {part} 0 0 0 1 1 0 0 0\n" for part in (1, 2))
    return (
        f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PartitionedEntities\n2 0\n0 0 2 0\n{surfaces}"
        "$EndPartitionedEntities\n$Nodes\n1 4 1 4\n2 11 0 4\n1 2 3 4\n0 0 0 1 0 0 1 1 0 0 1 0\n$EndNodes\n"
        f"$Elements\n2 2 1 2\n2 1{first} 2 1\n1 1 2 3\n2 1{second} 2 1\n2 1 3 4\n$EndElements\n"
    )


@pytest.mark.parametrize("partitioned", [partitioned_22, partitioned_41])
def test_partitions_in_one_file_are_read_and_a_single_one_is_refused(tmp_path, read, partitioned):
    whole = read(partitioned(1, 2))
    assert (len(whole.elements), whole.notices) == (2, ())
    for number in (1, 2):
        (tmp_path / f"part_{number}.msh").write_text(partitioned(number, number))
        with pytest.raises(InputError, match=rf"only a piece.*number {number}.*PartitionSplitMeshFiles = 0"):
            read_mesh(tmp_path / f"part_{number}.msh", "domain.mesh")


def test_a_renamed_first_partition_of_format_22_gets_a_notice(read):
    (notice,) = read(partitioned_22(1, 1)).notices
    assert "may be only a piece" in notice


def test_a_grid_inside_an_xdmf_collection_is_not_passed_over(tmp_path):
    grids = []
    for shift in (0, 1):
        piece = meshio.Mesh(np.add(QUAD, [shift, 0.0, 0]), {"quad": [range(4)]})
        meshio.write(tmp_path / "part.xdmf", piece, data_format="XML")
        grids.append((tmp_path / "part.xdmf").read_text().partition("<Domain>")[2].partition("</Domain>")[0])
    collection = f'<Grid GridType="Collection" CollectionType="Spatial">{grids[1]}</Grid>'
    (tmp_path / "part.xdmf").write_text(f"<Xdmf><Domain>{grids[0]}{collection}</Domain></Xdmf>")
    with pytest.raises(InputError, match="holds 2 meshes"):
        read_mesh(tmp_path / "part.xdmf", "domain.mesh")
