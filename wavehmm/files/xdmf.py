"""XDMF meshes with their tags, as DOLFINx and meshio write them.

meshio refuses a file with more than one grid, which is how DOLFINx stores tags. Hence this reader.
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from wavehmm.files.element_kinds import XDMF_KINDS, Kind, unsupported
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import StoredMesh, TaggedRun, in_space, is_tag, similar_records, tagged_blocks

_OTHER_CODES = {3: "polygons", 7: "pyramids", 8: "prisms", 39: "pyramids", 40: "prisms", 41: "prisms"}


def read_xdmf(path: Path) -> StoredMesh:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise BadFile(f"is truncated, or is not valid XML ({error}). Export or copy it again") from None
    grids = _grids(root.findall("Domain/Grid"))
    geometries = [geometry for grid in grids for geometry in grid.findall("Geometry")]
    if not geometries:
        raise BadFile("has no grid with a topology and a geometry. Write the mesh itself into it")
    try:
        points = _points(geometries[0], path.parent)
        if not all(np.array_equal(points, _points(other, path.parent)) for other in geometries[1:]):
            raise BadFile(f"holds {len(geometries)} meshes. Write the one to use into a file of its own")
        runs = [run for grid in grids for run in _runs(grid, path.parent)]
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise BadFile(f"is damaged: its data do not fit their description ({error})") from None
    return StoredMesh(points, tagged_blocks(runs))


def _grids(candidates: list[ElementTree.Element]) -> list[ElementTree.Element]:
    """Those with elements, also inside collections. A series in time only repeats the mesh."""
    grids = []
    for grid in candidates:
        if grid.find("Topology") is not None:
            grids.append(grid)
        elif grid.get("CollectionType") != "Temporal":
            grids += _grids(grid.findall("Grid"))
    return grids


def _points(geometry: ElementTree.Element, folder: Path) -> np.ndarray:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("X", "XY", "XYZ"):
        raise BadFile(f"has a geometry of type {layout}. Write it as XY or XYZ")
    return in_space(_data(geometry, folder).reshape(-1, len(layout)))


def _runs(grid: ElementTree.Element, folder: Path) -> list[TaggedRun]:
    topology = grid.findall("Topology")[0]
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() == "mixed":
        pieces = _mixed(_data(topology, folder).astype(np.int64).ravel())
    else:
        kind = next((kind for names, kind in XDMF_KINDS.values() if name.lower() in names), None)
        if kind is None or int(topology.get("NodesPerElement", len(kind.nodes))) != len(kind.nodes):
            raise unsupported(f"elements of the type {name}")
        pieces = [(kind, _data(topology, folder).astype(np.int64).reshape(-1, len(kind.nodes)))]
    ends = np.cumsum([0, *(len(nodes) for _, nodes in pieces)])
    if int(topology.get("NumberOfElements", ends[-1])) != ends[-1]:
        raise ValueError(f"{ends[-1]} elements in place of {topology.get('NumberOfElements')}")
    tags, first_node = _tags(grid, folder, ends[-1]), int(topology.get("BaseOffset", 0))
    return [
        TaggedRun(kind, nodes - first_node, {name: values[start:end] for name, values in tags.items()})
        for (kind, nodes), start, end in zip(pieces, ends[:-1], ends[1:], strict=True)
    ]


def _mixed(numbers: np.ndarray) -> list[tuple[Kind, np.ndarray]]:
    pieces = []
    while len(numbers):
        code = int(numbers[0])
        if code not in XDMF_KINDS:
            raise unsupported(f"{_OTHER_CODES.get(code, 'elements')} (XDMF type {code})")
        kind = XDMF_KINDS[code][1]
        lead = 2 if code in (1, 2) else 1  # Points and lines also give their count of nodes.
        if code == 2 and numbers[1] != 2:
            raise unsupported(f"polylines of {numbers[1]} nodes")
        records = similar_records(numbers, lead + len(kind.nodes), list(range(lead)))
        if len(records) == 0:
            raise ValueError("the last element is cut short")
        pieces.append((kind, records[:, lead:]))
        numbers = numbers[records.size :]
    return pieces


def _tags(grid: ElementTree.Element, folder: Path, count: int) -> dict[str, np.ndarray]:
    """The attributes with one whole number an element."""
    tags = {}
    for attribute in grid.findall("Attribute"):
        name = attribute.get("Name", "")
        scalar = attribute.get("AttributeType", "Scalar") == "Scalar"
        if attribute.get("Center") == "Cell" and scalar:
            values = _data(attribute, folder).reshape(count)
            if is_tag(name, values):
                tags[name] = values
    return tags


def _data(parent: ElementTree.Element, folder: Path) -> np.ndarray:
    item = parent.find("DataItem")
    if item is None or item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise BadFile(f"has a {parent.tag} without plain data. Write it again with DOLFINx or meshio")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "XML":
        values = np.array(text.split(), dtype=float)
    else:
        name, dataset = text.rsplit(":", 1) if storage == "HDF" else (text, "")
        file = folder / name.replace("\\", "/")
        if not file.is_file():
            raise BadFile(f"keeps its data in {file}, which does not exist. Copy the two files together")
        values = _hdf5(file, dataset) if storage == "HDF" else _binary(file, item)
    return values.reshape([int(size) for size in item.get("Dimensions", "-1").split()])


def _hdf5(file: Path, dataset: str) -> np.ndarray:
    import h5py

    try:
        with h5py.File(file, "r", locking=False) as data:
            return np.asarray(data[dataset])
    except (OSError, KeyError, RuntimeError) as error:
        raise BadFile(f"keeps its data in {file}, which is truncated or damaged ({error})") from None


def _binary(file: Path, item: ElementTree.Element) -> np.ndarray:
    number = item.get("DataType", item.get("NumberType", "Float"))
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    dtype = order + {"Float": "f", "Int": "i", "UInt": "u"}[number] + item.get("Precision", "4")
    return np.fromfile(file, dtype=dtype, offset=int(item.get("Seek", 0)))
