"""Are the elements of a unit cell fine enough? Its tensor on finer ones, extrapolated."""

import itertools
import math
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from wavehmm.micro.cell import Grid
from wavehmm.micro.cell_guard import unit_cell_notice
from wavehmm.micro.report import pixels
from wavehmm.micro.report.variants import Variants, percent, size
from wavehmm.runtime.parallel import memory_of_a_rank

# Of one change to the one before. Where changes shrink more slowly than the second, no limit can be told.
_SLOW_DECAY, _SLOWEST_DECAY = 0.7, 0.85
# No faster decay is trusted where there are corners, or where it was seen on coarser grids alone.
_FIRST_ORDER = 0.5
_DEGREES = (1, 2, 3)
# Multiples of the present elements a pixel, the most telling first. The last serves a smaller copy too.
_LADDERS = ((1, 2, 4), (0.5, 1, 2), (0.25, 0.5, 1), (0.5, 1), (1, 2))
# A copy of a large image may be coarsened until its features are this many pixels thick.
_THINNEST_IN_A_COPY = 6
# Changes below this are the cell solver's own error.
_NOISE = 1e-8


@dataclass(frozen=True, kw_only=True)
class ElementStudy:
    """`changes` are the distances of the results with `settings` of unit_cell.`key` from the present one.

    `error` is the estimated distance from the limit, whose tensor is `extrapolated`. `needed` is a setting
    that would do. For a large image all that comes from a `sample` with these pixels.
    """

    is_enough: bool | None
    verdict: str
    key: str
    settings: list[int]
    changes: list[float]
    error: float | None = None
    extrapolated: np.ndarray | None = None
    needed: int | None = None
    sample: list[int] | None = None


@dataclass(frozen=True)
class _Limit:
    """Of three results, each with half the element size of the last."""

    results: list[np.ndarray]
    fastest_decay: float

    @property
    def changes(self) -> list[float]:
        return [size(fine - coarse, self.reference) for coarse, fine in itertools.pairwise(self.results)]

    @property
    def reference(self) -> np.ndarray:
        """The finest in which anything bears load."""
        return next(result for result in reversed(self.results) if result.any())

    @property
    def wavers(self) -> bool:
        """Whether the results go back and forth, as they do where elements cut through an interface."""
        coarsest, _, finest = self.results
        return size(finest - coarsest, self.reference) < max(self.changes)

    @property
    def settles(self) -> bool:
        first, second = self.changes
        return self.wavers or second <= max(_SLOWEST_DECAY * first, _NOISE)

    @property
    def decay(self) -> float:
        if self.wavers:
            return _FIRST_ORDER
        first, second = self.changes
        return float(np.clip(second / max(first, _NOISE), self.fastest_decay, _SLOWEST_DECAY))

    @property
    def value(self) -> np.ndarray:
        _, middle, finest = self.results
        if self.wavers or not self.settles:
            return finest
        return finest + (finest - middle) * self.decay / (1 - self.decay)

    def error(self, level: int) -> float:
        """Of one of the results, or of a finer one that was not solved."""
        first, second = self.changes
        # Two grids may agree by chance.
        second = max(second, first * self.decay)
        if level >= 1:
            return second / (1 - self.decay) * self.decay ** (level - 1)
        return size(self.results[2] - self.results[0], self.reference) + self.error(2)


def study_formulas(variants: Variants, own: np.ndarray, accuracy: float) -> ElementStudy:
    """On finer grids if they are affordable, and else on coarser ones."""
    solver = variants.cells.solver
    assert isinstance(solver.geometry, Grid)
    resolution = round(1 / solver.geometry.spacing[0])
    finer = max(k for k in range(3) if solver.effort * 2 ** (k * solver.dimension) <= variants.most_effort)
    settings = [math.ceil(resolution * 2.0 ** (finer + k)) for k in (-2, -1, 0)]
    results = [own if each == resolution else variants.solved(resolution=each) for each in settings]
    limit = _Limit(results, 4.0**-solver.degree if finer == 2 else _FIRST_ORDER)
    found = _judged(variants, limit, settings, 2 - finer, accuracy)
    # All three grids may step over a thin feature, which the formula itself still shows.
    if unseen := unit_cell_notice(variants.cells, variants.point[None], MPI.COMM_SELF):
        finest = replace(variants.cells, solver=variants.solver(resolution=settings[-1]))
        if found.is_enough or unit_cell_notice(finest, variants.point[None], MPI.COMM_SELF):
            verdict = f"Too coarse. {unseen}"
            return replace(
                found, is_enough=False, verdict=verdict, error=None, extrapolated=None, needed=None
            )
    return found


def study_pixels(
    variants: Variants, labels: np.ndarray, per_pixel: int, whole: np.ndarray, accuracy: float
) -> ElementStudy:
    """`whole` is the periodic result with `per_pixel` elements along the side of a pixel."""
    solver = variants.with_pixels(labels).solver(resolution=len(labels))
    tile = labels[tuple(map(slice, pixels.periods(labels)))]
    for multiples in _LADDERS:
        if (per_pixel * multiples[0]) % 1 == 0:
            counts = [round(per_pixel * each) for each in multiples]
            most = labels.size * variants.most_effort // (solver.effort * counts[-1] ** labels.ndim)
            if tile.size <= most:
                break
    sample, scale = (tile, np.ones(1)) if tile.size <= most else _sample(tile, most)
    is_whole = sample is tile
    results = [
        whole if is_whole and count == per_pixel else variants.of_pixels(sample, count, scale)
        for count in counts
    ]
    settings, level = [count * len(labels) for count in counts], counts.index(per_pixel)
    if not results[level].any():
        verdict = (
            "Cannot tell: the image is too large to be refined as a whole, and nothing bears load in the "
            f"part that was tried. Set unit_cell.resolution = {2 * settings[level]}, and compare the tensors."
        )
        return ElementStudy(is_enough=None, verdict=verdict, key="resolution", settings=[], changes=[])
    # The error of a staircase is in proportion to its steps.
    results = [results[level] + (result - results[level]) / scale.max() for result in results]
    if len(results) == 2:  # they cannot show an order, so it is taken as 1
        results.append(results[1] + _FIRST_ORDER * (results[1] - results[0]))
    limit = _Limit(results, _FIRST_ORDER)
    return _judged(variants, limit, settings, level, accuracy, None if is_whole else list(sample.shape))


def study_mesh(variants: Variants, own: np.ndarray, accuracy: float) -> ElementStudy:
    """By the degree, as a cell mesh brings its own elements."""
    solver, degree = variants.cells.solver, variants.unit_cell.degree
    # Both the unknowns and the neighbours of each grow with the degree.
    growth = {n: (n * (n + 2) / (degree * (degree + 2))) ** solver.dimension for n in _DEGREES}
    settings = [n for n in _DEGREES if solver.effort * growth[n] <= variants.most_effort]
    if len(settings) == 1:
        verdict = "Cannot tell: the mesh is too large for that. Set unit_cell.degree = 2, and compare."
        return ElementStudy(is_enough=None, verdict=verdict, key="degree", settings=[], changes=[])
    results = [own if each == degree else variants.solved(degree=each) for each in settings]
    # At a corner between phases each degree leaves about as much as it has gained.
    remainder = size(results[-1] - results[-2], results[-1])
    errors = {
        n: size(result - results[-1], results[-1]) + remainder
        for n, result in zip(settings, results, strict=True)
    }
    needed = next((each for each in settings if each >= degree and errors[each] <= accuracy), None)
    remedy = (
        f"Set unit_cell.degree = {needed}" if needed else "Mesh the unit cell more finely, at corners first"
    )
    shape = (
        " Whether they follow curved interfaces closely enough, the study cannot see: check the fractions."
    )
    return ElementStudy(
        is_enough=needed == degree,
        verdict=_verdict(errors[degree], needed == degree, remedy) + shape,
        key="degree",
        settings=settings,
        changes=[size(result - own, own) for result in results],
        error=errors[degree],
        extrapolated=results[-1][:-1, :-1],
        needed=None if needed == degree else needed,
    )


def _judged(
    variants: Variants,
    limit: _Limit,
    settings: list[int],
    level: int,
    accuracy: float,
    sample: list[int] | None = None,
) -> ElementStudy:
    """`level` is the place of the present setting."""
    present, error, solver = limit.results[level], limit.error(level), variants.cells.solver
    enough = next(k for k in itertools.count(level) if limit.error(k) <= accuracy)
    fits = solver.bytes_needed * 2 ** (solver.dimension * (enough - level)) <= memory_of_a_rank(MPI.COMM_SELF)
    needed = settings[0] * 2**enough if enough > level and limit.settles and fits else None
    if needed:
        remedy = f"Set unit_cell.resolution = {needed}"
    elif limit.decay < _SLOW_DECAY:
        remedy = (
            "A grid that would do does not fit in this machine's memory. Allow for the error, or use a "
            "smaller cell or a larger machine"
        )
    else:
        remedy = (
            "The tensor hardly settles as they shrink. That happens where phases touch in single corners, "
            "and where features are thinner than an element. Draw such places wider or open, or take a "
            "sharper image"
        )
    return ElementStudy(
        is_enough=error <= accuracy,
        verdict=_verdict(error, error <= accuracy, remedy),
        key="resolution",
        settings=settings,
        changes=[size(result - present, present) for result in limit.results[: len(settings)]],
        error=error,
        extrapolated=limit.value[:-1, :-1] if limit.settles and sample is None else None,
        needed=needed,
        sample=sample,
    )


def _verdict(error: float, is_enough: bool, remedy: str) -> str:
    if is_enough:
        return f"Fine enough. Finer elements would change the result by about {percent(error)}."
    return f"Too coarse. Finer elements would change the result by about {percent(error)}. {remedy}."


def _sample(labels: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """A copy with at most so many pixels, and how much larger these are.

    It is coarsened as far as its features allow, and then cut to the window that has as much interface as the
    whole.
    """
    wanted = math.ceil((labels.size / most) ** (1 / np.count_nonzero(np.array(labels.shape) > 1)))
    factor = max(min(wanted, int(pixels.feature_size(labels) / _THINNEST_IN_A_COPY)), 1)
    coarse, scale = pixels.coarsened(labels, factor, 0.5)
    sides = np.array(coarse.shape)
    while sides.prod() > max(most, 1):
        sides[sides.argmax()] -= 1
    phases = pixels.phases_of(coarse)
    density = pixels.interface_density(phases)
    starts = (np.unique(np.linspace(0, room, 4).astype(int)) for room in coarse.shape - sides)
    windows = [tuple(map(slice, corner, corner + sides)) for corner in itertools.product(*starts)]
    best = min(windows, key=lambda window: abs(pixels.interface_density(phases[window]) - density))
    return coarse[best], scale
