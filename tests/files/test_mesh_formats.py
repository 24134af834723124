"""What each format can say, and what its usual readers lose."""

import itertools
import sys

import h5py
import meshio
import numpy as np
import pytest
from files.mesh_samples import (
    ABAQUS,
    CUBE,
    NASTRAN,
    PLATES,
    POINTS,
    SU2,
    TRIANGLES,
    areas,
    exodus_plate,
    lengths,
    med_plate,
    tagged_plate,
    write_exodus,
)

from wavehmm.files.meshes import read_domain, read_mesh
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial


@pytest.fixture
def read(tmp_path):
    def read(content, name="part"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_domain(tmp_path / name)

    return read


@pytest.mark.parametrize("name", [name for name in PLATES if name != "plate.xdmf"])
def test_a_cut_or_damaged_file_is_refused_quietly(tmp_path, capfd, read, name):
    PLATES[name][0](tmp_path / name)
    content, random = (tmp_path / name).read_bytes(), np.random.default_rng(2)
    trials = [content[:length] for length in np.linspace(1, len(content) - 1, 25).astype(int)]
    if not content.startswith((b"\x89HDF", b"CDF")) and name != "plate.meshb":
        trials += [content[:at] + b"x" + content[at + 1 :] for at in random.integers(len(content), size=25)]
    capfd.readouterr()
    refused = 0
    for trial in trials:
        try:
            read(trial, name)
        except InputError:
            refused += 1
    assert refused > len(trials) / 2
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("suffix", "body"),
    [
        *((suffix, "tetra") for suffix in (".msh", ".f3grid", ".mdpa", ".post", ".dat", ".ele", ".h5m")),
        *((suffix, "triangle") for suffix in (".stl", ".ply", ".obj", ".off", ".inp", ".bdf", ".vol.gz")),
    ],
)
def test_other_formats_that_meshio_writes(tmp_path, suffix, body):
    corners = 4 if body == "tetra" else 3
    meshio.write(
        tmp_path / f"part{suffix}", meshio.Mesh(6 * np.eye(corners, 3, -1), {body: [range(corners)]})
    )
    mesh = read_domain(tmp_path / f"part{suffix}")
    assert np.linalg.det(np.diff(mesh.points[mesh.elements[0]], axis=0)) == pytest.approx(6 ** (corners - 1))
    assert mesh.notices == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_deck_from_windows(read, encoding):
    mesh = read(ABAQUS.replace("=soft", '="Süd, weich"').replace("\n", "\r\n").encode(encoding))
    assert areas(mesh) == pytest.approx({"Süd, weich": 1, "hard": 2, "rest": 1.5})


ASSEMBLY = """\
*Part, name=Tile
*Node
1, 0, 0
2, 2, 0
3, 2, 1
4, 0, 1
*Element, type=CPS4R, elset=Body
1, 1, 2, 3, 4
*End Part
*Part, name=Unused
*Node
1, 9, 9
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Tile
*Nset, nset=Foot
1, 2
*End Instance
*Instance, name="B 1", part=TILE
5, 0, 0
4, 0, 0, 4, 0, 1, 90
*End Instance
*Node
1, 7, 7
*Elset, elset=_Tip_S2, internal, instance="B 1"
1,
*Elset, elset=Both
A.Body, "B 1".1
*Surface, type=ELEMENT, name=Tip
_Tip_S2, S2
*Nset, nset=Rim, elset=A.Body
*Surface, type=NODE, name=Sole
A.Foot, 1.
*End Assembly
"""


def test_an_abaqus_assembly_places_its_instances(read):
    mesh = read(ASSEMBLY)
    assert areas(mesh) == pytest.approx({"A.Body": 2, "B 1.Body": 2, "_Tip_S2": 2, "Both": 4})
    assert lengths(mesh) == pytest.approx({"Tip": 1, "Foot": 2, "A.Foot": 2, "Sole": 2, "Rim": 6})
    assert sorted(mesh.points[mesh.boundaries["Tip"][0]].round(12).tolist()) == [[3, 3], [4, 3]]
    assert mesh.points[mesh.elements[mesh.regions["B 1.Body"][0]]].mean(axis=0) == pytest.approx([3.5, 2])


@pytest.mark.parametrize(
    ("system", "corner"),
    [("", [3, 1]), ("1, 2, 0", [4, 3]), ("1, 2, 0, 1, 7, 0", [0, 5]), ("1, 2, 0, 1, 7, 0\n5, 5, 0", [2, 5])],
)
def test_abaqus_nodes_in_a_local_system(read, system, corner):
    assert read(f"*System\n{system}\n{ABAQUS}").points[-1] == pytest.approx(corner)


def test_an_abaqus_set_may_come_before_its_elements(read):
    mesh = read("*Heading\n*Surface, name=top\nearly, S2\n*Elset, elset=early, generate\n4, 9, 5\n" + ABAQUS)
    assert (areas(mesh)["early"], lengths(mesh)["top"]) == pytest.approx((1.5, 3))


def test_included_files_keep_their_sets(tmp_path, read):
    head, element, tail = ABAQUS.partition("*Element")
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "all.inp").write_text("*include, input=elements.inp")
    (tmp_path / "sub" / "elements.inp").write_text(element + tail)
    (tmp_path / "upper.txt").write_text(head.partition("upper\n")[2])
    mesh = read(head.partition("upper\n")[0] + 'upper, input=upper.txt\n*INCLUDE, INPUT="sub\\all.inp"\n')
    assert areas(mesh) == pytest.approx({"soft": 1, "hard": 2, "rest": 1.5})
    assert {path.name for path in mesh.companions} == {"all.inp", "elements.inp", "upper.txt"}

    (tmp_path / "more.bdf").write_text("CTRIA3,3,1,10,50,40")
    assert areas(read(NASTRAN.replace("CTRIA3,3,1,10,50,40", "INCLUDE 'more.bdf'"))) == pytest.approx(
        {"1": 1, "2": 2}
    )


def in_bulk(cards):
    return NASTRAN.replace("ENDDATA", f"{cards}\nENDDATA")


def test_nastran_sets(read):
    mesh = read(in_bulk("SET3,1,ELEM,2,THRU,4\nSET3,5,GRID,10,20,30"))
    assert areas(mesh) == pytest.approx({"1": 1, "2": 2, "set:1": 2.5})
    assert lengths(mesh) == pytest.approx({"5": 1, "6": 1, "set:5": 3})


def test_su2_markers_keep_their_names(read):
    assert lengths(read(SU2, "part.su2")) == pytest.approx({"left": 1, "1": 3, "right": 1})


NETGEN = """\
mesh3d
dimension
2
facedescriptors
1
1 0 0 1 1
# surfnr bcnr domin domout np p1 p2 p3
surfaceelements
1
2 1 0 0 3 1 2 3
edgesegmentsgi3
3
1 2 -1 -1 0 1 0
2 3 -1 -1 0 1 1
3 1 -1 -1 0 1 2
points
3
0 0 0
4 0 0
0 3 0
materials
1
1 hard steel
bcnames
3
1\twall
2\tslope
3\twall
face_transparencies
1
2 1.0
endmesh
"""


def test_netgen_joins_the_groups_of_one_name(read):
    mesh = read(NETGEN)
    assert areas(mesh) == pytest.approx({"hard steel": 6, "1": 6})
    assert lengths(mesh) == pytest.approx({"wall": 7, "slope": 5, "1": 4, "2": 5, "3": 3})


def test_medit_with_counts_beside_keywords_and_all_its_digits(read):
    text = (
        "MeshVersionFormatted 1\nDimension 2\nVertices 3\n0 0 0\n0.1 0 0\n0 2 0\n# one\nTriangles 1\n1 2 3 7"
    )
    assert areas(read(text)) == pytest.approx({"7": 0.1}, rel=1e-14)


def test_dolfin_xml_beside_its_two_tag_files(tmp_path):
    meshio.write(tmp_path / "part.xml", meshio.Mesh(POINTS[:, :2], {"triangle": TRIANGLES}))
    for name, dimension, values in ("physical", 2, [1, 2, 1, 2]), ("facet", 1, [0] * 9):
        entities = "".join(f'<entity index="{row}" value="{value}"/>' for row, value in enumerate(values))
        (tmp_path / f"part_{name}_region.xml").write_text(
            f'<dolfin><mesh_function type="uint" dim="{dimension}" size="{len(values)}">{entities}'
            "</mesh_function></dolfin>"
        )
    assert areas(read_domain(tmp_path / "part.xml")) == pytest.approx({"1": 1, "2": 2})


def test_sets_of_different_sorts_that_share_a_number(tmp_path):
    blocks = [(1, "", "TRI3", TRIANGLES), (2, "", "BAR2", [[1, 2]])]
    nodes = [(2, "", [3, 4, 5]), (3, "", [0, 1])]
    write_exodus(tmp_path / "part", POINTS[:, :2], blocks, [(2, "", [2], [2])], nodes)
    expected = {"2": 1, "elements:2": 2, "nodes:2": 3, "3": 1}
    assert lengths(read_domain(tmp_path / "part")) == pytest.approx(expected)


def test_a_node_set_of_the_walls_leaves_out_the_corners_of_the_lid(tmp_path):
    """Two lid triangles of this box have all their vertices on the walls."""
    points = np.array(list(itertools.product(range(3), range(3), range(2))), dtype=float)
    walks = [np.cumsum([0, *order]) for order in itertools.permutations([6, 2, 1])]
    elements = [corner + walk for corner in (0, 2, 6, 8) for walk in walks]
    walls = np.flatnonzero((points[:, :2] != 1).any(axis=1))
    write_exodus(tmp_path / "part", points, [(1, "", "TETRA", elements)], node_sets=[(1, "", walls)])
    mesh = read_domain(tmp_path / "part")
    assert np.ptp(mesh.points[mesh.boundaries["1"], 2], axis=1).tolist() == [1] * 16


def test_exodus_names_the_package_that_it_needs(tmp_path, monkeypatch):
    exodus_plate(tmp_path / "part")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match="pip install netCDF4"):
        read_domain(tmp_path / "part")


def test_binary_vtk_as_paraview_writes_it(tmp_path, read):
    plate = tagged_plate()
    plate.cell_data = {}
    plate.write(tmp_path / "part.vtk")
    tags = (
        b"CELL_DATA 6\nSCALARS m int\nLOOKUP_TABLE default\n" + np.array([5, 6, 1, 2, 1, 2], ">i4").tobytes()
    )
    assert areas(read((tmp_path / "part.vtk").read_bytes() + tags + b"\n")) == pytest.approx({"1": 1, "2": 2})


def test_ascii_vtk_from_windows(tmp_path, read):
    tagged_plate().write(tmp_path / "part.vtk", binary=False)
    text = (tmp_path / "part.vtk").read_text().replace("written by", "Träger").replace("\n", "\r\n")
    for encoding in ("cp1252", "utf-8-sig"):
        assert areas(read(text.encode(encoding))) == pytest.approx({"1": 1, "2": 2})


def vtu(types=(5, 5, 5, 5), pieces=1, **tags):
    """The plate, with raw appended data."""
    sections = {
        "CellData": {name: np.int64(values) for name, values in tags.items()},
        "Points": {"points": POINTS},
        "Cells": {"connectivity": TRIANGLES, "offsets": np.arange(3, 13, 3), "types": np.array(types)},
    }
    xml, data = "", b""
    for section, arrays in sections.items():
        xml += f"<{section}>"
        for name, values in arrays.items():
            sort = 'type="Float64" NumberOfComponents="3"' if name == "points" else 'type="Int64"'
            xml += f'<DataArray Name="{name}" {sort} format="appended" offset="{len(data)}"/>'
            data += np.uint32(values.nbytes).tobytes() + values.tobytes()
        xml += f"</{section}>"
    xml = f'<Piece NumberOfPoints="6" NumberOfCells="4">{xml}</Piece>' * pieces
    xml = f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{xml}</UnstructuredGrid>'
    return f'{xml}<AppendedData encoding="raw">_'.encode() + data + b"\n</AppendedData></VTKFile>"


def test_raw_arrays_of_equal_size_are_not_swapped(read):
    mesh = read(vtu(**{name: [tag] * 4 for tag, name in enumerate("abcde")}, vtkOriginalCellIds=range(4)))
    assert list(mesh.regions) == ["a:0", "b:1", "c:2", "d:3", "e:4"]


def test_an_array_that_numbers_the_elements_makes_no_groups(tmp_path):
    rows = np.arange(2000)
    tags = {"id": [rows], "half": [rows // 1000], "density": [rows / 7]}
    bar = meshio.Mesh(
        np.arange(2001.0)[:, None] * [1, 0, 0], {"line": rows[:, None] + [0, 1]}, cell_data=tags
    )
    bar.write(tmp_path / "part.vtu")
    assert areas(read_domain(tmp_path / "part.vtu")) == pytest.approx({"0": 1000, "1": 1000})


REFUSALS = {
    r"\*NGEN": ABAQUS + "*NGEN\n10, 30, 10",
    "SYSTEM=C": ABAQUS.replace("*Node\n", "*Node, system=C\n"),
    "type COH2D4": ABAQUS + "*Element, type=COH2D4\n20, 10, 20, 50, 40",
    "type C3D6": ABAQUS + "*Element, type=C3D6\n20, 10, 20, 30, 40, 50, 60",
    "not every CPE3 has 3 nodes": ABAQUS.replace("7, 10, 20, 50", "7, 10, 20"),
    "element 7 twice": ABAQUS.replace("9, 10, 50", "7, 10, 50"),
    "is called steel": ABAQUS + "*Elset, elset=more\nsteel",
    "none.inp, which does not exist": ABAQUS + "*Include, input=none.inp",
    "inside itself": ABAQUS + "*Include, input=part",
    r"ends inside a \*PART": ASSEMBLY[:90],
    "local coordinate system 3": NASTRAN.replace("GRID,20,,", "GRID,20,3,"),
    "type CPENTA": in_bulk("CPENTA,9,1,10,20,30,40,50,60"),
    "type CTRIAX6": in_bulk("CTRIAX6,9,1,10,20,30,40,50,60"),
    "CTRIA6 with 4 nodes": in_bulk("CTRIA6,9,1,10,30,60,20"),
    "replication": in_bulk("=,*1,=,*1."),
    "no ENDDATA": NASTRAN.partition("CROD")[0],
    "2 pieces that share no nodes": vtu(pieces=2),
    "has 1 voxels, strips": vtu(types=(5, 5, 5, 6)),
    "only a piece.*ghosts": vtu(vtkGhostType=[0, 0, 0, 1]),
    "PUnstructuredGrid.*Clean to Grid": '<VTKFile type="PUnstructuredGrid">',
    "TrianglesP2": "MeshVersionFormatted 2\nTrianglesP2\n",
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_what_would_be_lost_is_refused(read, reason):
    with pytest.raises(InputError, match=rf"^domain\.mesh: .*part .*{reason}"):
        read(REFUSALS[reason])


def test_a_second_zone_is_refused(tmp_path, read):
    meshio.write(tmp_path / "part.dat", meshio.Mesh(np.array(CUBE, dtype=float), {"hexahedron": [range(8)]}))
    text = (tmp_path / "part.dat").read_text()
    with pytest.raises(InputError, match="2 zones"):
        read(text + text[text.index("ZONE") :], "part.dat")


def test_pieces_of_decomposed_meshes_are_refused(tmp_path):
    exodus_plate(tmp_path / "part.e.2.0", num_elems_global=8)
    med_plate(tmp_path / "part.med")
    with h5py.File(tmp_path / "part.med", "a") as file:
        file.create_group("JNT/mesh/to_part_2")
    (tmp_path / "part_0.vtu").write_bytes(vtu())
    (tmp_path / "part.pvtu").write_text('<Piece Source="part_0.vtu"/><Piece Source="part_1.vtu"/>')
    for name in ("part.e.2.0", "part.med", "part_0.vtu"):
        with pytest.raises(InputError, match="only a piece"):
            read_domain(tmp_path / name)


# The text, and whether it matters in a unit cell too.
NOTICES = {
    r"*TIE), but they are not joined": (ABAQUS + "*Tie, name=t\nright, right", False),
    r"*EQUATION), but they are not joined": (ABAQUS + "*Equation\n2\n10, 1, 1., 30, 1, -1.", False),
    r"(*BOUNDARY, *CLOAD), which are not read": (ABAQUS + "*Boundary\nleft, 1\n*Cload\n30, 1, 2.", False),
    "RBE2), but they are not joined": (in_bulk("RBE2,9,10,1,30"), False),
    "(SPC1), which are not read": (in_bulk("SPC1,1,1,10,40"), False),
    "periodic (identifications)": (NETGEN.replace("endmesh", "identifications\n1\n1 2 1\nendmesh"), False),
    "taken as straight": (NETGEN.replace("endmesh", "curvedelements\n1\n3\nendmesh"), True),
    "axisymmetric elements (CAX3)": (ABAQUS.replace("CPE3", "CAX3"), True),
    "SPRING1, which are left out": (ABAQUS + "*Element, type=SPRING1, elset=s\n30, 10", True),
    "CONM2, which are left out": (in_bulk("CONM2,9,10,,1."), True),
    "element 5 in soft": (ABAQUS + "*Elset, elset=soft\n5", True),
    "nodes unused": (ABAQUS.partition("*Element, type=CPE3, el")[0], True),
}


@pytest.mark.parametrize("words", NOTICES)
def test_what_is_not_followed_gets_a_notice(tmp_path, read, words):
    text, in_a_cell = NOTICES[words]
    (notice,) = read(text).notices
    assert words in notice
    assert len(read_mesh(tmp_path / "part", "material.mesh").notices) == in_a_cell
