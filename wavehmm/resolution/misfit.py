"""How far a function lies from what a mesh makes of it."""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

from mpi4py import MPI

import basix
import numpy as np

from wavehmm.resolution.bases import basis, lagrange
from wavehmm.resolution.patches import Patches, at_time
from wavehmm.resolution.survey import Field, Samples, survey
from wavehmm.runtime.parallel import together

_ROUNDING = 1e-9  # of a function's size: what varies by less is constant


class Stencil(NamedTuple):
    """At each sample, the mesh takes the function for Σ weights · f(points)."""

    points: np.ndarray  # (sample, k, coordinate)
    weights: np.ndarray  # (sample, k)


class View:
    """How an element sees a function: at its nodes, or projected on its basis by a quadrature rule."""

    def __init__(
        self, shape: basix.CellType, degree: int, rule: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        self._basis = partial(basis, shape, degree)
        self.points = lagrange(shape, degree).points if rule is None else rule[0]
        at_points = self._basis(self.points)
        weighted = at_points.T if rule is None else at_points.T * rule[1]
        self._projection = np.linalg.solve(weighted @ at_points, weighted)

    def weights(self, reference: np.ndarray) -> np.ndarray:
        """(n, point), for places (n, axis) in the reference element."""
        return self._basis(reference) @ self._projection


@dataclass(frozen=True)
class Misfit:
    """`shape` is ∫ |f − seen| and `total` is |∫ (f − seen)|, both against ∫ |f|.

    `errors` holds |f − seen| at this rank's samples. It is largest at `place`.
    """

    shape: float
    total: float
    errors: np.ndarray
    place: np.ndarray


class Comparison:
    """One function, sampled once to be held against any number of meshes. All methods are collective.

    With `has_offset` a constant part of it counts for nothing. Misfits are relative to at least `floor`.
    """

    def __init__(
        self, field: Field, patches: Patches, comm: MPI.Comm, *, has_offset: bool = False, floor: float = 0.0
    ) -> None:
        self.field, self.patches, self.comm = field, patches, comm
        with together(comm):
            self.samples = samples = survey(field, patches)
            self.values = field.at(samples.points[:, None], samples.patches)[:, 0]
        known = np.isfinite(self.values)
        values, weights = self.values[known], samples.weights[known]
        least = comm.allreduce(values.min(initial=np.inf), op=MPI.MIN)
        most = comm.allreduce(values.max(initial=-np.inf), op=MPI.MAX)
        self.range = most - least if most - least > _ROUNDING * max(most, -least) else np.inf
        offsets = np.array([0.0, least, most] if has_offset and least <= most else [0.0])
        sizes = comm.allreduce(np.abs(values - offsets[:, None]) @ weights)
        self._offset, self.size = offsets[sizes.argmin()], max(sizes.min(), _ROUNDING * sizes[0], floor)
        if floor > sizes.min():
            self.range = np.inf

    def is_below(self, share: float, other: Field) -> bool:
        """Whether at every sample its size is at most that share of the other, which is not 0 throughout."""
        with together(self.comm):
            limits = share * other.at(self.samples.points[:, None], self.samples.patches)[:, 0]
        above, seen = self.comm.allreduce(
            np.array([np.sum(~(np.abs(self.values) <= limits)), np.sum(limits > 0)])
        )
        return bool(seen and not above)

    def thinned(self, most: int) -> Self:
        """With no more than that many of this rank's samples."""
        few, stride = copy(self), max(-(-len(self.values) // most), 1)
        patches, unit, points, weights = (each[::stride] for each in vars(self.samples).values())
        few.samples, few.values = Samples(patches, unit, points, stride * weights), self.values[::stride]
        return few

    def on_elements(self, view: View, parts: int) -> Stencil:
        """For the patches themselves, or for elements `parts` times smaller that lie anywhere."""
        patches, samples = self.patches, self.samples
        points = patches.images(samples.patches, view.points[None])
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
        comm, samples = self.comm, self.samples
        with together(comm), np.errstate(all="ignore"):
            seen = np.vecdot(self.field.at(stencil.points, samples.patches), stencil.weights)
            # Values that are not finite are refused where the run meets them.
            errors, sizes = np.nan_to_num(
                samples.weights * [self.values - seen, seen - self._offset], posinf=0, neginf=0
            )
        shape, total, size = comm.allreduce(
            np.array([np.abs(errors).sum(), errors.sum(), np.abs(sizes).sum()])
        )
        size = max(size, self.size) or 1.0
        errors = np.abs(errors) / samples.weights
        return Misfit(shape / size, abs(total) / size, errors, self.worst(errors)[1])

    def worst(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        """The highest score of any rank's samples, and its place."""
        own = (scores.max(), tuple(self.samples.points[scores.argmax()])) if len(scores) else (-1.0, ())
        score, place = self.comm.allreduce(own, op=max)
        return max(float(score), 0.0), np.array(place)
