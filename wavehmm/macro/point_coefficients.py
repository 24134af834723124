"""The effective coefficients at all points where the macro problem needs them."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.macro.holes.solid_points import in_the_solid
from wavehmm.macro.meshes.facets import FacetQuadrature
from wavehmm.macro.quadrature import Quadrature
from wavehmm.micro import Medium
from wavehmm.micro.coefficients import CellReport, Coefficients

type ElementData = dict[str, np.ndarray]

_TENSORS, _OF_MODES = ("stiffness", "damping"), ("rates", "weights", "start")
# Element data leave out each of these where it has this value throughout.
_USUAL = {"inertia": 1.0, "drag": 0.0}
_TABLES = (*_TENSORS, *_OF_MODES, *_USUAL)


@dataclass(frozen=True)
class Sampled:
    """`coefficients` at the quadrature points, element after element, and a and ρ on absorbing facets.

    `unusual` names those of ρ and γ that are not 1 and 0 throughout. It is the same on all ranks.
    """

    coefficients: Coefficients
    absorbing_stiffness: np.ndarray
    absorbing_inertia: np.ndarray
    unusual: tuple[str, ...]
    report: CellReport


def sample_media(
    media: list[tuple[Medium, np.ndarray]],
    space: fem.FunctionSpace,
    quadrature: Quadrature,
    absorbing: FacetQuadrature | None,
) -> Sampled:
    """Solve the cell problems of each material. Collective."""
    d = quadrature.map.dimension
    facet_points = absorbing.inner_points if absorbing else np.empty((0, 1, d))
    facet_elements = absorbing.elements if absorbing else np.empty(0, np.int32)
    rows, facet_rows = np.empty(quadrature.shape, np.int32), np.empty(facet_points.shape[:2], np.int32)
    parts, reports, offset = [], [], 0
    for medium, elements in media:
        facets = np.isin(facet_elements, elements)
        inside = quadrature.points if len(media) == 1 else quadrature.points[elements]
        inside = in_the_solid(medium, space, elements, inside)
        on_facets = in_the_solid(medium, space, facet_elements[facets], facet_points[facets])
        points = np.concatenate([inside, on_facets]) if facets.any() else inside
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
    unusual = tuple(
        name
        for name, usual in _USUAL.items()
        if media[0][0].comm.allreduce(bool((getattr(coefficients, name) != usual).any()), op=MPI.LOR)
    )
    return Sampled(
        coefficients, coefficients.stiffness[facet_rows], coefficients.inertia[facet_rows], unusual, report
    )


def _joined(parts: list[Coefficients], index: np.ndarray) -> Coefficients:
    modes = max(part.rates.shape[1] for part in parts)

    def table(name: str) -> np.ndarray:
        tables = [getattr(part, name) for part in parts]
        if name in _OF_MODES:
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
    names = (*_TENSORS, *(_OF_MODES if coefficients.rates.shape[1] else ()), *sampled.unusual)
    data = {name: getattr(coefficients, name)[rows] for name in names}
    if absorbing:
        on_facets = {"absorbing": sampled.absorbing_stiffness}
        if "inertia" in sampled.unusual:
            on_facets["absorbing_inertia"] = sampled.absorbing_inertia
        for name, values in on_facets.items():
            data[name] = np.zeros((len(rows), absorbing.sides_of_an_element, *values.shape[1:]))
            data[name][absorbing.elements, absorbing.sides] = values
    return data


def from_element_data(data: ElementData, absorbing: FacetQuadrature | None) -> Sampled:
    """The inverse of `to_element_data`."""
    elements, points, strains, _ = data["stiffness"].shape
    count = elements * points
    tables = {name: np.full(count, usual) for name, usual in _USUAL.items()}
    tables |= {
        "rates": np.empty((count, 0)),
        **dict.fromkeys(("weights", "start"), np.empty((count, 0, strains))),
    }
    tables |= {name: data[name].reshape(count, *data[name].shape[2:]) for name in _TABLES if name in data}
    stiffness, inertia = np.empty((0, 1, strains, strains)), np.empty((0, 1))
    if absorbing:
        facets = absorbing.elements, absorbing.sides
        stiffness = data["absorbing"][facets]
        inertia = data["absorbing_inertia"][facets] if "inertia" in data else np.ones(stiffness.shape[:2])
    coefficients = Coefficients(index=np.arange(count, dtype=np.int32), **tables)
    return Sampled(
        coefficients, stiffness, inertia, tuple(name for name in _USUAL if name in data), CellReport()
    )
