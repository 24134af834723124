"""From the elements of a file to one kind that DOLFINx takes, in its node order."""

import basix
import numpy as np

from wavehmm.files.element_kinds import VERTICES, Kind
from wavehmm.files.reading import BadFile
from wavehmm.files.rows import vertex_set_numbers
from wavehmm.files.stored_mesh import Block

# Files go round a quadrilateral; DOLFINx goes row by row.
_VERTEX_ORDER = {"quadrilateral": (0, 1, 3, 2), "hexahedron": (0, 1, 3, 2, 4, 5, 7, 6)}


def dolfinx_kind(shape: str, degree: int) -> Kind:
    """The full element of that degree, whose higher nodes are in DOLFINx's order."""
    if degree == 1:
        return Kind(shape)
    vertices = _VERTEX_ORDER.get(shape, range(VERTICES[shape]))
    simplex = shape not in _VERTEX_ORDER
    entities = basix.topology(basix.CellType[shape])[1 : 2 if simplex else None]
    return Kind(shape, " ".join("".join(str(vertices[v]) for v in e) for level in entities for e in level))


def in_dolfinx_order(shape: str, nodes: np.ndarray) -> np.ndarray:
    """The rows of a `dolfinx_kind`, or rows of vertices, with the vertices in DOLFINx's order too."""
    vertices = _VERTEX_ORDER.get(shape, ())
    return nodes[:, [*vertices, *range(len(vertices), nodes.shape[1])]]


def merge(blocks: list[Block]) -> Block:
    """Blocks of one kind as one, in which each element stands once, where it first stood."""
    kind = blocks[0].kind
    nodes = np.concatenate([block.nodes for block in blocks])
    numbers = vertex_set_numbers(nodes[:, : VERTICES[kind.shape]])
    _, firsts = np.unique(numbers, return_index=True)
    kept = np.sort(firsts)
    new_rows = np.searchsorted(kept, firsts)[numbers]
    members: dict[str, list[np.ndarray]] = {}
    start = 0
    for block in blocks:
        for name, rows in block.groups.items():
            members.setdefault(name, []).append(new_rows[start + rows])
        start += len(block.nodes)
    return Block(kind, nodes[kept], {name: np.unique(np.concatenate(rows)) for name, rows in members.items()})


def one_kind(points: np.ndarray, blocks: list[Block], notes: list[str]) -> tuple[np.ndarray, Block]:
    """The blocks as one of a `dolfinx_kind`, and the points with those that this adds."""
    kinds = dict.fromkeys(block.kind for block in blocks)
    blocks = [merge([block for block in blocks if block.kind == kind]) for kind in kinds]
    shapes = {kind.shape for kind in kinds}
    if len({kind.degree for kind in kinds}) > 1 or (len(shapes) > 1 and "triangle" not in shapes):
        mixture = " and ".join(f"{len(block.nodes)} of the {block.kind}" for block in blocks)
        raise BadFile(f"mixes kinds of element: {mixture}. Mesh it with one kind")
    converted = []
    for block in blocks:
        points, block = _completed(points, block)
        if len(shapes) > 1 and block.kind.shape == "quadrilateral":
            notes.append(
                f"mixes triangles with {len(block.nodes)} quadrilaterals; each of these is cut in two"
            )
            points, block = _as_triangles(points, block)
        converted.append(block)
    return points, merge(converted) if len(converted) > 1 else converted[0]


def _completed(points: np.ndarray, block: Block) -> tuple[np.ndarray, Block]:
    """Serendipity elements get the nodes they lack, placed where their own map puts them."""
    kind = dolfinx_kind(block.kind.shape, block.kind.degree)
    given = dict(zip(block.kind.nodes, block.nodes.T, strict=True))
    columns = dict(given)
    for size, edge_weight in ((4, 0.5), (8, 0.25)):
        lacking = [node for node in kind.nodes if node not in given and len(node) == size]
        if not lacking:
            continue
        corners, edges = (
            np.concatenate(
                [np.transpose([given[n] for n in given if len(n) == count and n < node]) for node in lacking]
            )
            for count in (1, 2)
        )
        _, first, shared = np.unique(vertex_set_numbers(corners), return_index=True, return_inverse=True)
        added = edge_weight * points[edges[first]].sum(axis=1) - 0.25 * points[corners[first]].sum(axis=1)
        columns |= zip(lacking, len(points) + shared.reshape(len(lacking), -1), strict=True)
        points = np.concatenate([points, added])
    return points, Block(kind, np.column_stack([columns[node] for node in kind.nodes]), block.groups)


def _as_triangles(points: np.ndarray, block: Block) -> tuple[np.ndarray, Block]:
    """Cut each quadrilateral along the diagonal whose smaller half is larger, which lies inside it."""
    corners = points[block.nodes[:, :4]]
    after, before = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    halves = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    halves *= np.sign(halves.sum(axis=1, keepdims=True))
    from_second = halves[:, [0, 2]].min(axis=1) > halves[:, [1, 3]].min(axis=1)

    kind = dolfinx_kind("triangle", block.kind.degree)
    centre = frozenset(range(4))
    places = {node: column for column, node in enumerate(block.kind.nodes)}

    def half(*vertices: int) -> np.ndarray:
        nodes = [frozenset(vertices[v] for v in node) for node in kind.nodes]
        return block.nodes[:, [places[node if node in places else centre] for node in nodes]]

    choice = from_second[:, np.newaxis]
    nodes = np.concatenate(
        [np.where(choice, half(1, 2, 3), half(0, 1, 2)), np.where(choice, half(3, 0, 1), half(2, 3, 0))]
    )
    if centre in places:  # It becomes the diagonal's middle node, and keeps its bulge.
        middle = np.where(choice, corners[:, [1, 3]].mean(axis=1), corners[:, [0, 2]].mean(axis=1))
        points = points.copy()
        points[block.nodes[:, places[centre]]] += middle - corners.mean(axis=1)
    groups = {name: np.concatenate([rows, rows + len(corners)]) for name, rows in block.groups.items()}
    return points, Block(kind, nodes, groups)
