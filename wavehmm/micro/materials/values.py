"""A material's numbers at some places, and the coefficients of the equation that follow from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from wavehmm.physics.base import Given

# The methods of `Physics` that give a coefficient.
type Quantity = Literal["stiffness", "damping", "inertia", "drag", "retardation"]


@dataclass(frozen=True, kw_only=True)
class Places:
    """Where to evaluate. x and y have the component first; apart from that, all shapes broadcast.

    A label stands for one pixel value of an image or one phase of a cell mesh.
    """

    x: np.ndarray
    y: np.ndarray | tuple[np.ndarray, ...] | None = None
    labels: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        parts = [self.labels, *(() if self.y is None else self.y)]
        return np.broadcast_shapes(self.x.shape[1:], *(part.shape for part in parts if part is not None))


class CellInput(NamedTuple):
    """Two coefficients of one unit cell as `CellSolver.solve` takes them: a and β, or ρ and γ."""

    first: np.ndarray
    second: np.ndarray | float
    labels: np.ndarray | None


@dataclass(frozen=True, kw_only=True)
class Values:
    """The numbers by key, with two more axes for a table. In a pore, `varying` has "void" = 1 and else zeros.

    They are kept as they were given, as two elastic constants are far cheaper to compare than 36 entries.
    """

    varying: Mapping[str, np.ndarray]  # with the shape of `valid`
    constant: Mapping[str, np.ndarray]
    valid: np.ndarray
    law: Callable[[Quantity, Given], np.ndarray | None]

    def __getitem__(self, row: int) -> Self:
        varying = {key: numbers[row] for key, numbers in self.varying.items()}
        return replace(self, varying=varying, valid=self.valid[row])

    def reshaped(self, shape: tuple[int, ...]) -> Self:
        varying = {
            key: each.reshape(shape + each.shape[self.valid.ndim :]) for key, each in self.varying.items()
        }
        return replace(self, varying=varying, valid=self.valid.reshape(shape))

    @property
    def pores(self) -> np.ndarray:
        return (
            self.varying["void"] != 0 if "void" in self.varying else np.broadcast_to(False, self.valid.shape)
        )

    def coefficient(self, quantity: Quantity) -> np.ndarray:
        """Numbers, or exactly symmetric matrices, at every place. Zero in pores, and if there is none."""
        shape = self.valid.shape
        given = {key: each.reshape((1,) * len(shape) + each.shape) for key, each in self.constant.items()}
        with np.errstate(all="ignore"):
            found = self.law(quantity, {**given, **self.varying})
        if found is None:
            return np.broadcast_to(0.0, shape)
        axes = found.shape[len(shape) :]
        if axes:
            found = (found + found.mT) / 2
        if "void" in self.varying:
            found = np.where(self.pores.reshape(shape + (1,) * len(axes)), 0.0, found)
        return np.broadcast_to(found, shape + axes)
