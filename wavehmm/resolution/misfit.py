"""How far a function lies from what a mesh makes of it."""

from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import basix
import numpy as np

from wavehmm.parallel import together
from wavehmm.resolution.patches import Patches, at_time
from wavehmm.resolution.survey import Field, survey

_ROUNDING = 1e-9  # of a function's size: what varies by less is constant
_DIRECTIONS = 32


class Stencil(NamedTuple):
    """At each sample, the mesh takes the function for Σ weights · f(points)."""

    points: np.ndarray  # (sample, k, coordinate)
    weights: np.ndarray  # (sample, k)


class View:
    """How an element sees a function: at its nodes, or projected on its basis by a quadrature rule."""

    def __init__(
        self, shape: basix.CellType, degree: int, rule: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        self._element = basix.create_element(
            basix.ElementFamily.P, shape, degree, basix.LagrangeVariant.gll_warped
        )
        self.points = self._element.points if rule is None else rule[0]
        basis = self._basis(self.points)
        weighted = basis.T if rule is None else basis.T * rule[1]
        self._projection = np.linalg.solve(weighted @ basis, weighted)
        self._geometry = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(0, self.points)[
            0, ..., 0
        ]

    def weights(self, reference: np.ndarray) -> np.ndarray:
        """(n, point), for places (n, axis) in the reference element."""
        return self._basis(reference) @ self._projection

    def images(self, vertices: np.ndarray) -> np.ndarray:
        """The points (n, point, coordinate) of straight elements (n, vertex, coordinate)."""
        return vertices[:, :1] + self._geometry @ (vertices - vertices[:, :1])

    def _basis(self, reference: np.ndarray) -> np.ndarray:
        return self._element.tabulate(0, np.ascontiguousarray(reference))[0, ..., 0]


@dataclass(frozen=True)
class Misfit:
    """`shape` is ∫ |f − seen| and `total` is |∫ (f − seen)|, both against ∫ |f|.

    `largest` is the most that f and what is seen differ, against the range of f; they do so at `place`.
    """

    shape: float
    total: float
    largest: float
    place: np.ndarray


class Comparison:
    """One function, sampled once to be held against any number of meshes. All methods are collective.

    With `has_offset` a constant part of it counts for nothing. Misfits are relative to at least `floor`.
    """

    def __init__(
        self, field: Field, patches: Patches, comm: MPI.Comm, *, has_offset: bool = False, floor: float = 0.0
    ) -> None:
        self._field, self.patches, self._comm = field, patches, comm
        with together(comm):
            self.samples = samples = survey(field, patches, for_peaks=has_offset)
            self._values = field.at(samples.points[:, None], samples.patches)[:, 0]
        known = np.isfinite(self._values)
        values, weights = self._values[known], samples.weights[known]
        least = comm.allreduce(values.min(initial=np.inf), op=MPI.MIN)
        most = comm.allreduce(values.max(initial=-np.inf), op=MPI.MAX)
        self._range = most - least if most - least > _ROUNDING * max(most, -least) else np.inf
        offsets = np.array([0.0, least, most] if has_offset and least <= most else [0.0])
        sizes = comm.allreduce(np.abs(values - offsets[:, None]) @ weights)
        self._offset, self._size = offsets[sizes.argmin()], max(sizes.min(), _ROUNDING * sizes[0], floor)
        if floor > sizes.min():
            self._range = np.inf

    def on_elements(self, view: View, parts: int) -> Stencil:
        """For the patches themselves, or for elements `parts` times smaller that lie anywhere."""
        patches, samples = self.patches, self.samples
        points = view.images(patches.nodes[patches.vertices[samples.patches]])
        unit = samples.unit if parts == 1 else np.random.default_rng(0).random(samples.unit.shape)
        weights = view.weights(patches.reference(unit))
        if parts > 1:
            points = samples.points[:, None, : points.shape[2]] + (points - weights[:, None] @ points) / parts
        return Stencil(points if patches.times is None else at_time(points, samples.points[:, -1:]), weights)

    def on_steps(self, steps: int) -> Stencil:
        """For straight lines between the ends of that many equal time steps."""
        assert self.patches.times
        step, within = np.divmod(self.samples.unit[:, -1:] * steps, 1)
        times = np.interp(np.hstack([step, step + 1]), (0, steps), self.patches.times)
        return Stencil(
            at_time(self.samples.points[:, None, :-1].repeat(2, axis=1), times),
            np.hstack([1 - within, within]),
        )

    def misfit(self, stencil: Stencil) -> Misfit:
        comm, samples = self._comm, self.samples
        with together(comm), np.errstate(all="ignore"):
            seen = np.vecdot(self._field.at(stencil.points, samples.patches), stencil.weights)
            # Values that are not finite are refused where the run meets them.
            errors, sizes = np.nan_to_num(
                samples.weights * [self._values - seen, seen - self._offset], posinf=0, neginf=0
            )
        shape, total, size = comm.allreduce(
            np.array([np.abs(errors).sum(), errors.sum(), np.abs(sizes).sum()])
        )
        size = max(size, self._size) or 1.0
        return Misfit(shape / size, abs(total) / size, *self._worst(np.abs(errors) / samples.weights))

    def peak(self, radius: float) -> tuple[float, np.ndarray]:
        """How far a sample stands out from a ring round it, against the function's range, and where.

        `radius` is in lengths of the patch's edges. A jump does not stand out, but a narrow bump does.
        """
        samples, steps = self.samples, radius * self.patches.edges(self.samples.patches)
        steps = steps if self.patches.times is None else at_time(steps, 0.0)
        directions = np.random.default_rng(0).standard_normal((_DIRECTIONS // 2, steps.shape[1]))
        directions = np.concatenate([directions, -directions])
        directions = np.unique(directions / np.linalg.norm(directions, axis=1, keepdims=True), axis=0)
        with together(self._comm), np.errstate(all="ignore"):
            ring = self._field.at(samples.points[:, None] + directions @ steps, samples.patches)
            heights = np.maximum(self._values - ring.max(axis=1), ring.min(axis=1) - self._values)
        return self._worst(np.nan_to_num(heights, posinf=0))

    def _worst(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        own = (scores.max(), tuple(self.samples.points[scores.argmax()])) if len(scores) else (-1.0, ())
        score, place = self._comm.allreduce(own, op=max)
        return max(float(score), 0.0) / self._range, np.array(place)
