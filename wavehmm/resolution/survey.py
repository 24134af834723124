"""Sampling a function more finely than a mesh does, and off its points. Not collective.

The samples are random, with a fixed seed, so no period can hide between them. They gather where the function
is large or varies much. A formula's bounds steer them to features that are too narrow to be hit by chance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wavehmm.formulas import intervals
from wavehmm.formulas.formula import Formula
from wavehmm.formulas.lookups import for_surveys
from wavehmm.resolution.patches import Patches, pieces

_SAMPLES = 4096
_BOXES = 4096  # kept out of a large mesh, and the fewest that a function without bounds is tried on
_BOXES_A_ROUND, _BOXES_FOR_SPIKES = 256, 32
_ROUNDS = 30
_FEW_TRIALS = 8
_TRIALS = np.outer(np.arange(1, 65), np.sqrt([2, 3, 5, 7])) % 1  # places in a box that lie on no lattice
# A box may hide something if its bounds are this much wider than its trials show, and matter beside the mean.
_UNEXPLAINED, _MATTERS = 8.0, 0.05
_NEGLIGIBLE = 2e-3  # of the integral

# From points (coordinate, n) and the patches that they lie in, to a formula's groups. Each rises with them.
type Groups = Callable[[np.ndarray, np.ndarray], dict[str, Any]]


@dataclass(frozen=True)
class Field:
    """A function at points (coordinate, n) in patches (n,), with its bounds between two such arrays."""

    values: Callable[[np.ndarray, np.ndarray], np.ndarray]
    bounds: Callable[[np.ndarray, np.ndarray, np.ndarray], intervals.Interval] | None = None

    @classmethod
    def of(cls, formula: Formula, groups: Groups) -> Self:
        if formula.expression is not None:
            formula = replace(formula, expression=for_surveys(formula.expression))

        def values(points: np.ndarray, patches: np.ndarray) -> np.ndarray:
            arguments = groups(points, patches)
            if formula.function is None or "t" not in formula.variables:
                return formula(**arguments)
            result = np.empty(len(patches))  # a user's function takes one time in each call
            order = np.argsort(arguments["t"])
            for rows in np.split(order, np.flatnonzero(np.diff(arguments["t"][order])) + 1):
                result[rows] = formula(x=arguments["x"][:, rows], t=arguments["t"][rows[0]])
            return result

        def bounds(lower: np.ndarray, upper: np.ndarray, patches: np.ndarray) -> intervals.Interval:
            return intervals.bounds(formula.expression, groups(lower, patches), groups(upper, patches))

        return cls(values, None if formula.expression is None else bounds)

    def reciprocal(self) -> "Field":
        def values(points: np.ndarray, patches: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return 1 / self.values(points, patches)

        bounds = self.bounds
        return Field(values, bounds and (lambda *box: intervals.reciprocal(bounds(*box))))

    def at(self, points: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """The values (n, k) at k points (n, k, coordinate) of each patch."""
        if not len(points):
            return np.empty(points.shape[:2])
        flat = points.reshape(-1, points.shape[2]).T
        return self.values(flat, patches.repeat(points.shape[1])).reshape(points.shape[:2])


@dataclass(frozen=True)
class Samples:
    """Σ weights · f(points) estimates the integral of f over the patches, or its mean in time."""

    patches: np.ndarray
    unit: np.ndarray  # (n, axis)
    points: np.ndarray  # (n, coordinate)
    weights: np.ndarray


def survey(field: Field, patches: Patches) -> Samples:
    """Samples that suit this function."""
    random = np.random.default_rng(0)
    boxes = _first_boxes(field, patches, random)
    if field.bounds is not None and len(boxes.volumes):
        boxes = _closed_in(field, patches, boxes, random)
    expected = max(_SAMPLES, patches.instants or 0) * boxes.shares
    chosen = _drawn(expected, random)
    unit = boxes.lower[chosen] + boxes.widths[chosen] * random.random((len(chosen), patches.axes))
    if count := patches.instants:
        instants = (np.arange(count) + np.random.default_rng(0).random(count)) / count
        unit[:, -1] = np.resize(random.permutation(instants), len(unit))
    owners, weights = boxes.patches[chosen], boxes.volumes[chosen] / expected[chosen]
    return Samples(owners, unit, patches.points(owners, unit[:, None])[:, 0], weights * patches.density(unit))


@dataclass(frozen=True)
class _Boxes:
    """Parts of the patches' unit cubes, with the least and greatest value that each is known to hold."""

    patches: np.ndarray
    lower: np.ndarray
    widths: np.ndarray
    volumes: np.ndarray  # with those of the boxes that were dropped in their favour
    limits: np.ndarray  # (box, 2)

    def __getitem__(self, rows: np.ndarray | slice) -> "_Boxes":
        return _Boxes(*(part[rows] for part in self.parts))

    @property
    def parts(self) -> tuple[np.ndarray, ...]:
        return self.patches, self.lower, self.widths, self.volumes, self.limits

    @cached_property
    def spreads(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return _finite(self.limits[:, 1] - self.limits[:, 0])

    @property
    def shares(self) -> np.ndarray:
        """How much attention each deserves: for its volume, its part of the integral, and its variation."""
        sizes, spreads = (
            part / (part.max(initial=0.0) or 1) for part in (_finite(abs(self.limits).max(1)), self.spreads)
        )
        claims = [self.volumes, self.volumes * sizes, self.volumes * spreads, spreads**2]
        return np.mean([claim / claim.sum() for claim in claims if claim.any()] or [self.volumes], axis=0)

    def halved(self, axes: np.ndarray) -> "_Boxes":
        """Each cut along the axes (box, axis) that are marked."""
        boxes = self
        for axis in range(axes.shape[1]):
            rows = np.concatenate([np.arange(len(axes)), np.flatnonzero(axes[:, axis])])
            count, boxes, axes = len(axes), boxes[rows], axes[rows]
            boxes.widths[axes[:, axis], axis] /= 2
            boxes.volumes[axes[:, axis]] /= 2
            boxes.lower[count:, axis] += boxes.widths[count:, axis]
        return boxes

    def thinned(self, shares: np.ndarray, most: int, random: np.random.Generator) -> "_Boxes":
        """About `most` of them, drawn by their shares, which stand for the others too."""
        if len(shares) <= most:
            return self
        chances = np.minimum(most * shares / shares.sum(), 1)
        kept = _drawn(chances, random)
        return replace(self[kept], volumes=self.volumes[kept] / chances[kept])


def _first_boxes(field: Field, patches: Patches, random: np.random.Generator) -> _Boxes:
    count, axes = len(patches.volumes), patches.axes
    lower, widths = (np.broadcast_to(end, (count, axes)) for end in (0.0, 1.0))
    boxes = _Boxes(np.arange(count), lower, widths, patches.volumes, np.empty((count, 2)))
    while field.bounds is None and patches.dimension and 0 < len(boxes.volumes) < _BOXES:
        boxes = boxes.halved(np.tile(np.arange(axes) < patches.dimension, (len(boxes.volumes), 1)))
    for rows in pieces(len(boxes.volumes)):
        if field.bounds is None:
            # A box's trials fall at as many times, so a short pulse needs more of them.
            wanted = len(_TRIALS) * _BOXES * 4 // len(boxes.volumes) if patches.times else 0
            boxes.limits[rows] = _trials(field, patches, boxes[rows], max(wanted, _FEW_TRIALS))[:, [0, -1]]
        else:
            boxes.limits[rows] = _limits(field, *patches.extents(rows), boxes.patches[rows])
    return boxes.thinned(boxes.shares, _BOXES, random)


def _closed_in(field: Field, patches: Patches, boxes: _Boxes, random: np.random.Generator) -> _Boxes:
    """Cut the boxes whose bounds show more than their trials do, until the trials find it."""
    done, integral, volume = [], 0.0, boxes.volumes.sum()
    for _ in range(_ROUNDS):
        trials = _trials(field, patches, boxes, _FEW_TRIALS)
        masses = boxes.volumes * np.abs(trials).mean(axis=1)
        total = integral + masses.sum()
        # One lucky hit explains nothing: the feature may still be too narrow to be hit again.
        shown = np.maximum(_UNEXPLAINED * (trials[:, -2] - trials[:, 1]), _MATTERS * total / volume)
        hiding = (boxes.spreads > shown) | ~np.isfinite(boxes.limits).all(axis=1)
        stakes = (boxes.volumes * boxes.spreads)[hiding]
        # Once the integral is known, a few boxes go on to hunt for spikes.
        is_settled = stakes.sum() < _NEGLIGIBLE * total
        if not stakes.any():
            break
        done.append(boxes[~hiding])
        integral += masses[~hiding].sum()
        boxes = boxes[hiding].thinned(stakes, _BOXES_FOR_SPIKES if is_settled else _BOXES_A_ROUND, random)
        boxes = _bounded(field, patches, boxes.halved(_telling_axes(field, patches, boxes)))
    return _Boxes(*map(np.concatenate, zip(*(each.parts for each in [*done, boxes]), strict=True)))


def _telling_axes(field: Field, patches: Patches, boxes: _Boxes) -> np.ndarray:
    """The axes (box, axis) along which a cut tightens the bounds most, lest a layer be cut lengthwise."""
    count, axes = boxes.lower.shape
    copies = boxes[np.tile(np.arange(count), axes)]
    halves = _bounded(field, patches, copies.halved(np.eye(axes, dtype=bool).repeat(count, axis=0)))
    gains = np.maximum(2 * boxes.spreads - halves.spreads.reshape(2, axes, count).sum(axis=0), 0).T
    return gains >= gains.max(axis=1, keepdims=True) / 2


def _bounded(field: Field, patches: Patches, boxes: _Boxes) -> _Boxes:
    corners = np.arange(2**patches.axes)[:, None] >> np.arange(patches.axes) & 1
    points = patches.points(boxes.patches, boxes.lower[:, None] + boxes.widths[:, None] * corners)
    points = np.ascontiguousarray(points.swapaxes(0, 1))
    return replace(boxes, limits=_limits(field, points.min(axis=0), points.max(axis=0), boxes.patches))


def _limits(field: Field, lower: np.ndarray, upper: np.ndarray, patches: np.ndarray) -> np.ndarray:
    assert field.bounds is not None
    inset = 1e-7 * (upper - lower)  # a jump along a box's side is not in the box
    ends = field.bounds((lower + inset).T, (upper - inset).T, patches)
    return np.column_stack([np.broadcast_to(end, len(patches)) for end in ends])


def _trials(field: Field, patches: Patches, boxes: _Boxes, count: int) -> np.ndarray:
    """Up to `count` values in each box, in ascending order."""
    unit = boxes.lower[:, None] + boxes.widths[:, None] * _TRIALS[:count, : patches.axes]
    values = field.at(patches.points(boxes.patches, unit), boxes.patches)
    return np.sort(np.nan_to_num(values, posinf=0, neginf=0), axis=1)


def _finite(sizes: np.ndarray) -> np.ndarray:
    """An unknown size counts as the largest known one."""
    known = np.isfinite(sizes)
    return sizes if known.all() else np.where(known, sizes, sizes.max(where=known, initial=0.0) or 1.0)


def _drawn(expected: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each index as often as expected, rounded up or down at random."""
    counts = np.floor(expected + random.random(len(expected))).astype(int)
    return np.arange(len(expected)).repeat(counts)
