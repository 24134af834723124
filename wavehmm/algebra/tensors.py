"""Arithmetic on many small symmetric matrices (..., d, d) at once."""

import numpy as np

_ASYMMETRY = 1e-10
_SINGULAR = 1e-14


def as_matrices(values: np.ndarray, dimension: int) -> np.ndarray:
    """Multiples of the identity, for numbers of any shape."""
    return values[..., None, None] * np.eye(dimension)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def ldl(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L with unit diagonal, and the diagonal of D, in A = L D Lᵀ. Unlike LAPACK it never raises."""
    rest = matrices.copy()
    lower = np.zeros_like(rest)
    with np.errstate(all="ignore"):
        for j in range(rest.shape[-1]):
            lower[..., j:, j] = rest[..., j:, j] / rest[..., j, j, None]
            rest[..., j + 1 :, j + 1 :] -= lower[..., j + 1 :, j, None] * rest[..., None, j + 1 :, j]
    return lower, diagonals(rest)


def is_symmetric(matrices: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        size = np.abs(diagonals(matrices)).max(axis=-1)
        return np.abs(matrices - matrices.mT).max(axis=(-2, -1)) <= _ASYMMETRY * size


def is_positive_definite(matrices: np.ndarray) -> np.ndarray:
    return (ldl(matrices)[1] > _SINGULAR * np.abs(diagonals(matrices))).all(axis=-1)


def null_projector(matrices: np.ndarray) -> np.ndarray:
    """Onto the directions in which positive semidefinite matrices are zero but for rounding."""
    sizes, axes = np.linalg.eigh(matrices)
    return (axes * (sizes <= _SINGULAR * sizes[..., -1:])[..., None, :]) @ axes.mT


def filler(matrices: np.ndarray) -> np.ndarray:
    """What makes semidefinite matrices definite: their trace, in the directions in which they are zero."""
    return diagonals(matrices).sum(axis=-1)[..., None, None] * null_projector(matrices)


def are_equally_singular(matrices: np.ndarray) -> bool:
    """Whether these semidefinite matrices (n, d, d) are zero in the same directions, if in any."""
    return bool(is_positive_definite(matrices + filler(matrices.mean(axis=0))).all())


def relative_to(matrices: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The eigenvalues of `matrices` in the metric of `reference`, ascending; 1 where both are zero."""
    common = filler(reference)
    whitening = np.linalg.inv(np.linalg.cholesky(reference + common))
    return np.linalg.eigvalsh(whitening @ (matrices + common) @ whitening.mT)


class LogCholesky:
    """Coordinates in which every value is a positive definite tensor, and errors are relative errors.

    They are the logarithms of D and the entries of L in A = L D Lᵀ, scaled to suit the tensors `typical`.
    Those are equally singular, and the directions in which they are zero stay so.
    """

    def __init__(self, typical: np.ndarray) -> None:
        self._dimension = typical.shape[-1]
        self._rows, self._columns = np.tril_indices(self._dimension, -1)
        self._null, self._filler = null_projector(typical.mean(axis=0)), filler(typical.mean(axis=0))
        pivots = ldl(typical + self._filler)[1]
        self._unit = pivots.mean(axis=0)
        self._weights = np.sqrt(pivots[:, self._columns] / pivots[:, self._rows]).max(axis=0)
        self.size = self._dimension + len(self._rows)

    def encode(self, tensors: np.ndarray) -> np.ndarray:
        lower, pivots = ldl(tensors + self._filler)
        return np.hstack([np.log(pivots / self._unit), lower[:, self._rows, self._columns] * self._weights])

    def decode(self, coordinates: np.ndarray) -> np.ndarray:
        d = self._dimension
        factor = np.tile(np.eye(d), (len(coordinates), 1, 1))
        factor[:, self._rows, self._columns] = coordinates[:, d:] / self._weights
        factor *= np.sqrt(self._unit * np.exp(coordinates[:, :d]))[:, None, :]
        if self._null.any():
            factor -= self._null @ factor
        return np.einsum("nik,njk->nij", factor, factor)
