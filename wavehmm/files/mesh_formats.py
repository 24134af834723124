"""Telling the format of a mesh file: by its content where that shows it, and else by its suffix."""

import re
from pathlib import Path

from wavehmm.files.abaqus import read_abaqus
from wavehmm.files.decks import decoded
from wavehmm.files.exodus import read_exodus
from wavehmm.files.gmsh import read_gmsh
from wavehmm.files.med import read_med
from wavehmm.files.nastran import read_nastran
from wavehmm.files.netgen import read_netgen
from wavehmm.files.reading import BadFile, first_bytes
from wavehmm.files.stored_mesh import StoredMesh
from wavehmm.files.through_meshio import read_with_meshio
from wavehmm.files.vtk import read_vtk, read_vtu
from wavehmm.files.xdmf import read_xdmf

_READERS = {
    "gmsh": read_gmsh,
    "xdmf": read_xdmf,
    "vtk": read_vtk,
    "vtu": read_vtu,
    "exodus": read_exodus,
    "med": read_med,
    "abaqus": read_abaqus,
    "nastran": read_nastran,
    "netgen": read_netgen,
}
_MARKS = {
    "gmsh": r"\$MeshFormat",
    "xdmf": r"<Xdmf",
    "vtk": r"\A# vtk DataFile",
    "vtu": r"<VTKFile",
    "exodus": r"\ACDF[\x01\x02\x05]",
    "medit": r"^\s*MeshVersionFormatted",
    "abaqus": r"(?i)^[ \t]*\*(heading|node|part|include)\b",
    "nastran": r"^(BEGIN BULK|CEND\b|GRID[ ,*\t]+\d)",
    "netgen": r"^mesh3d$",
    "ansys": r"\A\s*\(\d+ ",
}
# A .msh file shows its format. meshio only writes SVG, and its reader of WKT hangs on a damaged file.
_NOT_BY_SUFFIX = (".msh", ".svg", ".wkt")
_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")


def read_stored(path: Path) -> StoredMesh:
    form = _format(path)
    stored = _READERS[form](path) if form in _READERS else read_with_meshio(path, form)
    for rows in (*(block.nodes for block in stored.blocks), *stored.node_sets.values()):
        if rows.size and not 0 <= rows.min() <= rows.max() < len(stored.points):
            raise BadFile(f"is damaged: it uses nodes beyond its {len(stored.points)}. Export it again")
    return stored


def _format(path: Path) -> str:
    start, name = first_bytes(path), path.name.lower()
    if start.startswith(b"\x89HDF") and not name.endswith((".cgns", ".h5m", ".hmf")):
        return _inside_hdf5(path)
    text = decoded(start)
    for form, mark in _MARKS.items():
        if re.search(mark, text, re.MULTILINE):
            return form
    if name.endswith(_GEOMETRIES):
        raise BadFile("is a geometry, not a mesh. Mesh it with `gmsh -3`, and name the .msh file")
    if name.endswith(".inp") and not text.lstrip().startswith("*"):
        return "avsucd"

    import meshio

    for suffix, forms in meshio.extension_to_filetypes.items():
        if name.endswith(suffix) and suffix not in _NOT_BY_SUFFIX:
            return str(forms[0])
    raise BadFile(
        "is not a Gmsh, XDMF, Abaqus, Nastran, Exodus, MED, Medit or VTK file, and its suffix names no other "
        "format that can be read. Export the mesh in one of these"
    )


def _inside_hdf5(path: Path) -> str:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if "ENS_MAA" in file:
                return "med"
            if "num_nodes" in file:
                return "exodus"
    except (OSError, RuntimeError, KeyError) as error:
        raise BadFile(f"is truncated or damaged ({error}). Export or copy it again") from None
    raise BadFile("is an HDF5 file, but neither MED nor Exodus. Name the .xdmf file that describes it")
