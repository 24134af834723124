"""Elements whose nodes form a grid and are their quadrature points, and a term's entries on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.sparse

from wavehmm.algebra.terms import Term

_POINTS_AT_ONCE = 1 << 14


@dataclass(frozen=True, kw_only=True, eq=False)
class GridElements:
    """`nodes` (own element, point) and `weights` run like a C array with one axis for each direction.

    `line_slopes[i, j]` is the derivative at point i of an edge, of the basis function of its point j.
    """

    dimension: int
    nodes: np.ndarray
    weights: np.ndarray
    line_slopes: np.ndarray

    def pieces(self, elements: np.ndarray) -> Iterator[np.ndarray]:
        """A few rows of `elements` at a time."""
        length = max(1, _POINTS_AT_ONCE // (len(self.weights) * int(np.prod(elements.shape[1:]))))
        return (elements[first : first + length] for first in range(0, len(elements), length))

    def add_diagonal(self, term: Term, diagonal: np.ndarray) -> None:
        """Add that of the term's matrix to `diagonal` (own and ghost nodes, component)."""
        d, components = self.dimension, diagonal.shape[1]
        squares = scipy.sparse.hstack(
            [(one * other).T * self.weights for one in self._slopes for other in self._slopes], "csr"
        )
        of_uniform = squares @ np.repeat(np.eye(d * d), len(self.weights), axis=0)
        for elements in self.pieces(term.elements):
            tensors = term.on_slopes(elements).reshape(len(elements), -1, components, d, components, d)
            own = np.einsum("eqcrcs->rsqec", tensors).reshape(-1, len(elements) * components)
            entries = (of_uniform if tensors.shape[1] == 1 else squares) @ own
            np.add.at(diagonal, self.nodes[elements].T, entries.reshape(-1, len(elements), components))

    def entries(self, term: Term, components: int) -> Iterator[tuple[np.ndarray, ...]]:
        """The rows, columns and values of the term's matrix, piece by piece. Repeated places add up."""
        points, width = len(self.weights), components * self.dimension
        stacked = scipy.sparse.vstack([scipy.sparse.kron(each, np.eye(components)) for each in self._slopes])
        by_point = np.arange(points * width).reshape(self.dimension, -1).T.ravel()
        of_an_element = scipy.sparse.csr_array(stacked)[by_point]
        of_an_element.eliminate_zeros()
        for elements in self.pieces(term.elements):
            tensors = (term.on_slopes(elements) * self.weights[:, None, None]).reshape(-1, width, width)
            blocks = np.arange(len(tensors) + 1)
            middle = scipy.sparse.bsr_array((without_noise(tensors), blocks[:-1], blocks)).tocsr()
            middle.eliminate_zeros()
            slopes = scipy.sparse.kron(scipy.sparse.eye_array(len(elements)), of_an_element, "csr")
            matrix = (slopes.T @ middle @ slopes).tocoo()
            unknowns = (components * self.nodes[elements, :, None] + np.arange(components)).ravel()
            yield unknowns[matrix.row], unknowns[matrix.col], matrix.data

    @cached_property
    def _slopes(self) -> list[scipy.sparse.csr_array]:
        """(point, node) for each direction."""
        same = np.eye(len(self.line_slopes))
        return [
            scipy.sparse.csr_array(
                reduce(np.kron, [self.line_slopes if axis == r else same for axis in range(self.dimension)])
            )
            for r in range(self.dimension)
        ]


# Of the entries beside it. What is smaller comes from rounding, as on a box, and would double the work.
NOISE = 1e-14


def without_noise(tensors: np.ndarray) -> np.ndarray:
    """Symmetric matrices (..., n, n), with 0 for entries that are noise beside their diagonal."""
    roots = np.sqrt(np.abs(np.diagonal(tensors, axis1=-2, axis2=-1)))
    return np.where(np.abs(tensors) <= NOISE * roots[..., :, None] * roots[..., None, :], 0.0, tensors)
