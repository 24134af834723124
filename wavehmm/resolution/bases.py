"""Lagrange bases. At high degree those of quadrilaterals and hexahedra are products of a line's."""

from functools import cache

import basix
import numpy as np
from numpy.polynomial import legendre

type Element = basix.finite_element.FiniteElement


@cache
def lagrange(shape: basix.CellType, degree: int) -> Element:
    return basix.create_element(basix.ElementFamily.P, shape, degree, basix.LagrangeVariant.gll_warped)


def basis(shape: basix.CellType, degree: int, reference: np.ndarray) -> np.ndarray:
    """The Lagrange functions (..., function) at places (..., axis) in the reference element."""
    element, places = lagrange(shape, degree), reference.reshape(-1, reference.shape[-1])
    return tabulated(element, 0, places).reshape(*reference.shape[:-1], element.dim)


def tabulated(element: Element, derivatives: int, places: np.ndarray) -> np.ndarray:
    """(the value and any first derivatives, place, function). Basix's cost is the square of the functions."""
    if not is_spectral(element):
        return element.tabulate(derivatives, np.ascontiguousarray(places))[..., 0]
    (line, numbers), d = lattice_of(element), places.shape[1]
    table = np.empty((1 + d * derivatives, len(places), element.dim))
    for row, orders in zip(table, np.eye(1 + d, d, -1, dtype=int), strict=False):
        product = np.ones((len(places), 1))
        for along, order in zip(places.T, orders, strict=True):
            product = product[:, :, None] * line_basis(line, along, order)[:, None]
            product = product.reshape(len(places), product.shape[1] * len(line))
        product.take(numbers, axis=1, out=row)
    return table


def is_spectral(element: Element) -> bool:
    return element.degree > 3 and element.dim == (element.degree + 1) ** element.points.shape[1]


def lattice_of(element: Element) -> tuple[np.ndarray, np.ndarray]:
    """For a cube: its nodes along an edge, and the place of each of its nodes in the C array of those."""
    on_edge = np.abs(element.points[:, 1:]).sum(axis=1) < 1e-12
    line = np.sort(element.points[on_edge, 0])
    places = np.abs(element.points[..., None] - line).argmin(axis=2)
    return line, np.ravel_multi_index(tuple(places.T), (len(line),) * places.shape[1])


def line_basis(nodes: np.ndarray, places: np.ndarray, order: int = 0) -> np.ndarray:
    """That derivative (place, function) of the Lagrange functions of these nodes in [0, 1]."""
    series = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
    series = legendre.legder(series, order, scl=2)
    return legendre.legvander(2 * places - 1, len(series) - 1) @ series
