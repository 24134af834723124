"""Given functions of x and t: their values at nodes, and their derivatives."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from mpi4py import MPI

import dolfinx
import numpy as np
import sympy

from wavehmm.formulas import Formula, VectorFormula, derivative, symbols
from wavehmm.macro.differences import Slopes, slopes
from wavehmm.macro.meshes.geometry import extents
from wavehmm.micro import Medium
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import are_withheld, notice
from wavehmm.runtime.wording import shown

# The steps of differences, as shares of the problem's length or time.
_LONGEST_STEP, _SHORTEST_STEP = 1e-2, 1e-12
_NOTABLE_ERROR = 1e-3


def finite_values(formula: Formula | VectorFormula, points: np.ndarray, time: float = 0.0) -> np.ndarray:
    """The formula's values at points of shape (..., axis); an error if one is not finite."""
    values = formula(x=np.moveaxis(points, -1, 0), t=time)
    rows = (
        zip(formula.components, values, strict=True)
        if isinstance(formula, VectorFormula)
        else [(formula, values)]
    )
    for component, row in rows:
        require_finite_data(component, row, points, time)
    return values


def require_finite_data(formula: Formula, values: np.ndarray, points: np.ndarray, time: float = 0.0) -> None:
    if not np.isfinite(values).all():
        point = points[~np.isfinite(values)][0]
        formula.require_covered(x=point, t=time)
        place = ", ".join(f"{x:.6g}" for x in point)
        raise InputError(
            f"{formula.key} = {shown(formula.text)} is not finite at x = ({place}), t = {time:g}. "
            "Give a formula that is defined there; where(condition, a, b) can mend a single point."
        )


class Derivatives:
    """Differentiates a problem's data: text exactly, and callables by steps that follow the problem's scales.

    Those are the size of the domain, and the time in which a wave crosses it. Call `measure` first.
    """

    def __init__(self, media: Sequence[Medium], comm: MPI.Comm) -> None:
        self._media, self._comm = media, comm
        self._lengths, self._crossing = np.empty(0), math.nan
        self._errors: dict[str, float] = {}  # of each derivative by differences, as a displacement
        self._amplitude = 0.0
        self._reported: set[str] = set()

    def measure(self, mesh: dolfinx.mesh.Mesh, formulas: Sequence[VectorFormula]) -> None:
        """Take the scales, if one of these formulas needs them. Collective."""
        if any(formula.has_functions for formula in formulas):
            self._lengths = extents(mesh, self._comm)
            speeds = (_wave_speed(self._media, point) for point in _first_points(mesh, self._comm))
            self._crossing = self._lengths.max() / next(filter(None, speeds), 1.0)

    def in_time(self, formula: Formula) -> Formula:
        key = f"the time derivative of {formula.key}"
        if formula.expression is not None or "t" not in formula.variables:
            return _exact(key, formula, symbols.T)

        def rate(x: np.ndarray, t: float) -> np.ndarray:
            def shifted(step: float, rows: np.ndarray) -> tuple[float, np.ndarray]:
                return (t + step) - t, _where_defined(formula, x[:, rows], t + step)

            here, scale = formula(x=x, t=t), max(t, self._crossing)
            shortest = _SHORTEST_STEP * (t or scale)
            # No step leads to a time before 0.
            found = slopes(here, shifted, _LONGEST_STEP * scale, _LONGEST_STEP * t, shortest)
            return self._noted(key, here, found, scale)

        return self._by_differences(key, formula, rate)

    def in_space(self, formula: Formula, axis: int) -> Formula:
        key = f"the gradient of {formula.key}"
        if formula.expression is not None or "x" not in formula.variables:
            return _exact(key, formula, symbols.X[axis])

        def slope(x: np.ndarray, t: float) -> np.ndarray:
            def shifted(step: float, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                moved = x[:, rows]
                moved[axis] += step
                return moved[axis] - x[axis, rows], _where_defined(formula, moved, t)

            here, length = formula(x=x, t=t), self._lengths[axis]
            shortest = _SHORTEST_STEP * max(length, np.abs(x[axis]).max())
            found = slopes(here, shifted, _LONGEST_STEP * length, _LONGEST_STEP * length, shortest)
            return self._noted(key, here, found, length)

        return self._by_differences(key, formula, slope)

    def report_doubts(self, amplitude: float = 0.0) -> None:
        """Say once which derivatives were not found. `amplitude` is a known size of u. Collective."""
        keys = [key for key in self._errors if key not in self._reported]
        if not keys or are_withheld():
            return
        sizes = np.array([max(amplitude, self._amplitude), *(self._errors[key] for key in keys)])
        self._comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        self._amplitude = sizes[0]
        for key, error in zip(keys, sizes[1:], strict=True):
            if error > _NOTABLE_ERROR * self._amplitude:
                self._reported.add(key)
                notice(
                    self._comm,
                    f"No difference step gives {key} reliably: the function jumps, is noisy or is infinitely "
                    "steep. Where no value is found, 0 is taken. Make it smooth, or write it as text.",
                )

    def _by_differences(self, key: str, formula: Formula, function: Callable[..., np.ndarray]) -> Formula:
        self._errors.setdefault(key, 0.0)
        return Formula(key=key, variables=frozenset({"x", "t"}), function=function, written=formula.text)

    def _noted(self, key: str, here: np.ndarray, found: Slopes, scale: float) -> np.ndarray:
        defined = np.isfinite(here)
        sizes = np.maximum(np.abs(here), scale * np.abs(found.values))
        self._amplitude = sizes.max(initial=max(self._amplitude, found.change), where=defined)
        self._errors[key] = (scale * found.errors).max(initial=self._errors[key], where=defined)
        return np.where(defined, found.values, np.nan)


def _exact(key: str, formula: Formula, symbol: sympy.Symbol) -> Formula:
    slope = 0 if formula.expression is None else derivative(formula.expression, symbol)
    return Formula.from_expression(key, slope, formula.text)


def _where_defined(formula: Formula, x: np.ndarray, t: float) -> np.ndarray:
    """A step may lead to where the function raises, as a table does beyond its end."""
    try:
        return formula(x=x, t=t)
    except InputError:
        return np.full(x.shape[1], np.nan)


def _first_points(mesh: dolfinx.mesh.Mesh, comm: MPI.Comm) -> np.ndarray:
    """Points inside the mesh's first element: several, as some may lie in a pore. Collective."""
    numbers = mesh.topology.original_cell_index
    first: tuple[float, list[list[float]]] = (math.inf, [])
    if len(numbers):
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][np.argmin(numbers)], : mesh.topology.dim]
        middle = np.average(nodes, axis=0, weights=np.sqrt(2 + np.arange(len(nodes))))
        first = (numbers.min(), np.vstack([middle, (middle + 3 * nodes) / 4]).tolist())
    return np.array(min(comm.allgather(first))[1])


def _wave_speed(media: Sequence[Medium], point: np.ndarray) -> float:
    """Its order of magnitude is enough. It is 0 in a pore."""
    speeds = []
    for medium in media:
        # A region's material need not be defined at this point. Real faults are found when it is sampled.
        with suppress(InputError):
            speeds.append(medium.typical_speed(point))
    return max(speeds, default=0.0)
