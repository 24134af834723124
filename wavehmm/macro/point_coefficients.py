"""The effective coefficients at all points where the macro problem needs them."""

from dataclasses import dataclass

import numpy as np

from wavehmm.macro.meshes.facets import FacetQuadrature
from wavehmm.macro.quadrature import Quadrature
from wavehmm.micro import Medium
from wavehmm.micro.coefficients import CellReport, Coefficients

type ElementData = dict[str, np.ndarray]

_TABLES = ("stiffness", "damping", "rates", "weights", "start", "inertia", "drag")


@dataclass(frozen=True)
class Sampled:
    """`coefficients` at the quadrature points, element after element, and the tensors on absorbing facets."""

    coefficients: Coefficients
    on_absorbing: np.ndarray
    report: CellReport


def sample_media(
    media: list[tuple[Medium, np.ndarray]], quadrature: Quadrature, absorbing: FacetQuadrature | None
) -> Sampled:
    """Solve the cell problems of each material. Collective."""
    d = quadrature.map.dimension
    facet_points = absorbing.inner_points if absorbing else np.empty((0, 1, d))
    rows, facet_rows = np.empty(quadrature.shape, np.int32), np.empty(facet_points.shape[:2], np.int32)
    parts, reports, offset = [], [], 0
    for medium, elements in media:
        facets = np.isin(absorbing.elements if absorbing else [], elements)
        inside = (quadrature.points if len(media) == 1 else quadrature.points[elements]).reshape(-1, d)
        points = np.concatenate([inside, facet_points[facets].reshape(-1, d)]) if facets.any() else inside
        part, report = medium.sample(points)
        rows[elements] = offset + part.index[: len(inside)].reshape(-1, rows.shape[1])
        facet_rows[facets] = offset + part.index[len(inside) :].reshape(-1, facet_rows.shape[1])
        offset += len(part.stiffness)
        parts.append(part)
        reports.append(report)
    coefficients = _joined(parts, rows.ravel())
    report = CellReport(
        solves=sum(each.solves for each in reports),
        error=max(each.error for each in reports),
        omitted_damping=max(each.omitted_damping for each in reports),
    )
    return Sampled(coefficients, coefficients.stiffness[facet_rows], report)


def _joined(parts: list[Coefficients], index: np.ndarray) -> Coefficients:
    modes = max(part.rates.shape[1] for part in parts)

    def table(name: str) -> np.ndarray:
        tables = [getattr(part, name) for part in parts]
        if name in _TABLES[2:5]:
            widths = [[(0, 0), (0, modes - each.shape[1]), (0, 0)][: each.ndim] for each in tables]
            unused = 1.0 if name == "rates" else 0.0
            tables = [np.pad(*each, constant_values=unused) for each in zip(tables, widths, strict=True)]
        return tables[0] if len(tables) == 1 else np.concatenate(tables)

    return Coefficients(index=index, **{name: table(name) for name in _TABLES})


def to_element_data(
    sampled: Sampled, quadrature: Quadrature, absorbing: FacetQuadrature | None
) -> ElementData:
    """Arrays by element and point, which mean the same on any number of ranks. Checkpoints store them."""
    coefficients = sampled.coefficients
    rows = coefficients.index.reshape(quadrature.shape)
    names = _TABLES[:5] if coefficients.rates.shape[1] else _TABLES[:2]
    data = {name: getattr(coefficients, name)[rows] for name in names}
    if absorbing:
        data["absorbing"] = np.zeros(
            (len(rows), absorbing.sides_of_an_element, *sampled.on_absorbing.shape[1:])
        )
        data["absorbing"][absorbing.elements, absorbing.sides] = sampled.on_absorbing
    return data


def from_element_data(data: ElementData, absorbing: FacetQuadrature | None) -> Sampled:
    """The inverse of `to_element_data`."""
    elements, points, d, _ = data["stiffness"].shape
    count = elements * points
    tables = {
        "inertia": np.ones(count),
        "drag": np.zeros(count),
        "rates": np.empty((count, 0)),
        "weights": np.empty((count, 0, d)),
        "start": np.empty((count, 0, d)),
    }
    tables |= {name: data[name].reshape(count, *data[name].shape[2:]) for name in _TABLES if name in data}
    on_absorbing = (
        data["absorbing"][absorbing.elements, absorbing.sides] if absorbing else np.empty((0, 1, d, d))
    )
    return Sampled(Coefficients(index=np.arange(count, dtype=np.int32), **tables), on_absorbing, CellReport())
