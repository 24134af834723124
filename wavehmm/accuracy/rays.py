"""Plane waves in sampled elements, and by how much those elements make them too fast.

For a wave w and its interpolant, the relative error of the frequency is ½ a(e, e) / a(w, w) with
e = w − I w, to leading order. That holds for any shape, tensor and polarization, and includes locking.
For spectral elements the phases along the element's axes are kept, and `dispersion.py` has their errors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import basix
import numpy as np

from wavehmm.accuracy.bands import Band
from wavehmm.accuracy.phase import Train
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.meshes.geometry import ElementMap, gauss_rule
from wavehmm.micro.coefficients import Coefficients
from wavehmm.problem import HIGHEST_DEGREES

_SAMPLES = 16  # rays that a train keeps
# A singular tensor has waves that stand still. They are given this share of its largest entry.
_LEAST_MODULUS = 1e-4


@dataclass(frozen=True)
class Rays:
    """One wave of wavenumber 1 a row. `errors` and `parts` are as in `Train`."""

    weights: np.ndarray
    directions: np.ndarray
    speeds: np.ndarray
    is_fastest: np.ndarray
    spacings: np.ndarray  # of the nodes, along the wave
    crossings: np.ndarray  # (ray, axis): the phase across the element
    errors: np.ndarray
    parts: np.ndarray  # (ray, 3, the element's axis)
    losses: np.ndarray  # (ray, 2): the energy's rate of decay from γ, and from β

    def __getitem__(self, chosen: np.ndarray) -> "Rays":
        return Rays(*(column[chosen] for column in vars(self).values()))

    def of_all_ranks(self, comm: MPI.Comm) -> "Rays":
        return Rays(*map(np.concatenate, zip(*comm.allgather(list(vars(self).values())), strict=True)))

    def branches(self) -> list[np.ndarray]:
        """The rays of the fastest waves, and those of the others, where there are any."""
        return [each for each in (self.is_fastest, ~self.is_fastest) if self.weights[each].sum() > 0]

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.weights @ values / self.weights.sum()

    def train(self, band: Band, wavenumbers: np.ndarray, degree: int, share: float = 1.0) -> Train:
        """Of these rays, which have `wavenumbers` at the centre of a band of frequencies."""
        powers = 2 * (degree + np.arange(self.errors.shape[1]))
        errors = self.errors * wavenumbers[:, None] ** powers
        means = self.mean(errors)
        # Parts of a wave take turns in the worst elements, so these count for little more than their share.
        deviations = np.minimum(np.sqrt(self.mean((errors - means) ** 2)), means)
        return Train(
            share=float(share),
            frequency=band.centre,
            spread=band.spread,
            wavelength=float(2 * math.pi / self.mean(wavenumbers)),
            nodes=float(2 * math.pi / np.sqrt(self.mean((wavenumbers * self.spacings) ** 2))),
            crossings=np.sqrt(self.mean((wavenumbers[:, None] * self.crossings) ** 2)).tolist(),
            errors=means.tolist(),
            deviations=deviations.tolist(),
            loss=float(self.mean(self.losses[:, 0] + self.losses[:, 1] * wavenumbers**2)),
            samples=self._samples(wavenumbers),
        )

    def _samples(self, wavenumbers: np.ndarray) -> list[list[float]]:
        """Half are drawn by their weights, and half for the many times larger error of the coarsest."""
        parts = self.parts.copy()
        parts[:, 0] *= wavenumbers[:, None]
        angles = parts[:, 0].max(axis=1)
        steep = (angles / (angles.max() or 1.0)) ** 8
        interest = 1 + steep / (self.mean(steep) or 1.0)
        order = np.argsort(angles)
        sums = np.cumsum((self.weights * interest)[order])
        chosen = order[np.searchsorted(sums, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * sums[-1])]
        weights = 1 / interest[chosen]
        return np.column_stack([weights / weights.sum(), parts[chosen].reshape(_SAMPLES, -1)]).tolist()


class Elements:
    """This rank's elements, of which number i has the row `rows[i]` of the coefficients' tables."""

    def __init__(self, checked: CheckedProblem, coefficients: Coefficients, rows: np.ndarray) -> None:
        self.checked, self.comm, self.physics = checked, checked.comm, checked.physics
        self.rule, self.degree = checked.rule, checked.rule.degree
        self._coefficients, self._rows, self._shape = coefficients, rows, checked.mesh.basix_cell()
        self._corners = basix.geometry(self._shape)
        self.middles = ElementMap(checked.space, self._corners.mean(axis=0, keepdims=True))

    def inertias(self, elements: np.ndarray) -> np.ndarray:
        return self._coefficients.inertia[self._rows[elements]]

    def tensors(self, elements: np.ndarray) -> np.ndarray:
        return self._coefficients.stiffness[self._rows[elements]]

    def properties(self, elements: np.ndarray) -> Iterator[np.ndarray]:
        """Each number of the material, in these elements."""
        table = self._coefficients
        for values in table.stiffness, table.damping, table.inertia, table.drag:
            columns = values.reshape(len(values), math.prod(values.shape[1:])).T
            yield from (column[self._rows[elements]] for column in columns)

    def top_speeds(self) -> np.ndarray:
        """Roughly, that of the fastest wave in each element."""
        table = self._coefficients
        return np.sqrt(table.stiffness.max(axis=(1, 2))[self._rows] / table.inertia[self._rows])

    def fastest_rates(self) -> np.ndarray:
        """a/ρ and β/ρ over the squared widths along the axes (2, axis), each in the element with the most.

        Collective.
        """
        table, own = self._coefficients, slice(0, self.middles.elements)
        squares = np.square(np.linalg.inv(self.middles.jacobians(own)[:, 0])).sum(axis=2)
        found = []
        for tensors in table.stiffness, table.damping:
            sizes = tensors if self.physics.value_shape else np.abs(tensors).sum(axis=2, keepdims=True)
            rates = (sizes.max(axis=(1, 2)) / table.inertia)[self._rows, None] * squares
            most = rates[rates.sum(axis=1).argmax()] if len(rates) else rates.sum(axis=0)
            found.append(max(self.comm.allgather(most), key=sum))
        return np.array(found)

    def fastest_drag(self) -> float:
        """The largest γ/ρ. Collective."""
        rates = (self._coefficients.drag / self._coefficients.inertia)[self._rows]
        return float(self.comm.allreduce(rates.max(initial=0.0), op=MPI.MAX))

    def forces(self, elements: np.ndarray, hessians: np.ndarray) -> np.ndarray:
        """The divergence of the stress, as in a uniform material. Hessians are (ray, component, i, j)."""
        operator = self.physics.operator
        slopes = np.einsum("tej,reij->rti", operator, hessians)
        return np.einsum("sci,rsi->rc", operator, self.tensors(elements) @ slopes)

    def rays_of(self, elements: np.ndarray, weights: np.ndarray, hessians: np.ndarray) -> Rays:
        """The waves that have these second derivatives: exact for plane waves and the modes of a box."""
        pure, each = np.einsum("rcii->rci", hessians), np.arange(len(elements))
        sizes = np.linalg.norm(pure, axis=1)
        main = sizes.argmax(axis=1)
        signs = np.einsum("rci,rc->ri", hessians[each, :, main], pure[each, :, main])
        directions = np.copysign(np.sqrt(sizes), signs)
        directions[~sizes.any(axis=1), 0] = 1.0
        force, bend = (
            np.linalg.norm(vector, axis=1) for vector in (self.forces(elements, hessians), pure.sum(axis=2))
        )
        moduli = np.divide(force, bend, out=np.zeros(len(bend)), where=bend > 0)
        return self.rays(elements, weights, directions, moduli)

    def rays(
        self, elements: np.ndarray, weights: np.ndarray, directions: np.ndarray, wanted: np.ndarray | float
    ) -> Rays:
        """Along each direction, the wave whose modulus ρc² is nearest to the one that is wanted."""
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        tensors, inertias, each = self.tensors(elements), self.inertias(elements), np.arange(len(elements))
        moduli, shapes = np.linalg.eigh(self.physics.acoustic_tensor(tensors, directions))
        moduli = np.maximum(moduli, _LEAST_MODULUS * tensors.max(axis=(1, 2))[:, None])
        branches = (np.sqrt(moduli[:, 1:] * moduli[:, :-1]) < np.reshape(wanted, (-1, 1))).sum(axis=1)
        moduli = moduli[each, branches]
        strains = np.einsum("sci,rc->rsi", self.physics.operator, shapes[each, :, branches])
        stiffness = strains.mT @ tensors @ strains
        viscosity = strains.mT @ self._coefficients.damping[self._rows[elements]] @ strains
        losses = [
            self._coefficients.drag[self._rows[elements]],
            np.einsum("ri,rij,rj->r", directions, viscosity, directions),
        ]

        jacobians = self.middles.jacobians(elements)[:, 0]
        inverses, phases = np.linalg.inv(jacobians), np.einsum("ra,rai->ri", directions, jacobians)
        metric = inverses @ stiffness @ inverses.mT / (2 * moduli[:, None, None])
        errors = [
            (_missed_slopes(self._shape, degree, phases) * metric).sum(axis=(1, 2))
            for degree in (() if self.rule.is_lobatto else range(self.degree, HIGHEST_DEGREES["gauss"] + 1))
        ]
        is_simplex = len(self._corners) == self.physics.dimension + 1
        widths = np.ptp(phases @ self._corners.T, axis=1) if is_simplex else np.linalg.norm(phases, axis=1)
        along = 2 * np.einsum("rii->ri", metric) * phases**2
        across = 2 * phases * np.einsum("rij,rj->ri", metric, phases) - along
        angles = np.broadcast_to(widths[:, None], phases.shape) if is_simplex else np.abs(phases)
        return Rays(
            weights=weights,
            directions=directions,
            speeds=np.sqrt(moduli / inertias),
            is_fastest=branches == self.physics.components - 1,
            spacings=widths / self.degree,
            crossings=np.abs(directions) * np.ptp(jacobians @ self._corners.T, axis=2),
            errors=np.maximum(np.reshape(errors, (len(errors), len(elements))).T, 0.0),
            parts=np.stack([angles, along, across], axis=1),
            losses=np.transpose(losses) / inertias[:, None],
        )


def drawn(weights: np.ndarray, count: int, comm: MPI.Comm, offset: float = 0.5) -> np.ndarray:
    """This rank's part of `count` indices, evenly spread in proportion to the weights. Collective."""
    sums = np.cumsum(weights)
    ends = np.cumsum([0.0, *comm.allgather(float(sums[-1]) if len(sums) else 0.0)])
    marks = (np.arange(count) + offset) / count * ends[-1]
    own = marks[(ends[comm.rank] <= marks) & (marks < ends[comm.rank + 1])] - ends[comm.rank]
    return np.minimum(np.searchsorted(sums, own, side="right"), len(sums) - 1)


def outside_layers(checked: CheckedProblem, points: np.ndarray) -> np.ndarray:
    """Absorbing layers shorten waves on purpose, so they are left out."""
    return checked.boundaries.layers.depth(points) == 0


def _missed_slopes(shape: basix.CellType, degree: int, phases: np.ndarray) -> np.ndarray:
    """The mean of ∇e ∇eᵀ on the reference element, for the first term of exp(i κ·ξ) that it cannot hold."""
    nodes, points, weights, slopes = _reference(shape, degree)
    values = (phases @ nodes.T) ** (degree + 1) / math.factorial(degree + 1)
    true = phases[:, :, None] * ((phases @ points.T) ** degree / math.factorial(degree))[:, None]
    missed = true - (values @ slopes).reshape(true.shape)
    return (missed * weights) @ missed.mT


@cache
def _reference(shape: basix.CellType, degree: int) -> tuple[np.ndarray, ...]:
    element = basix.create_element(basix.ElementFamily.P, shape, degree, basix.LagrangeVariant.gll_warped)
    points, weights = gauss_rule(shape.name, 2 * degree)
    slopes = element.tabulate(1, points)[1:, ..., 0]
    return element.points, points, weights / weights.sum(), slopes.reshape(-1, element.dim).T.copy()
