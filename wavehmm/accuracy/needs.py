"""What a mesh must resolve besides the waves, and so which other meshes a case may take."""

import math
from collections.abc import Iterable, Iterator

from mpi4py import MPI

import dolfinx
import numpy as np

from wavehmm.accuracy.rays import Elements
from wavehmm.formulas import Formula, nodes, symbols
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.quadrature import Rule
from wavehmm.problem import Box

_NODES_IN_A_LAYER = 30  # more than these take little off its echo
_GROWTH = 1.1  # from one count of elements that is tried to the next
_MOST_GROWTH = 4  # beyond the nodes that there are, or that the waves need
_ROUNDING = 1e-7


class Refinements:
    """Meshes on which no element grows. A refinement says by axis how many times smaller the elements are.

    `is_refined` marks the axes along which the waves vary. All methods are collective.
    """

    def __init__(self, elements: Elements, is_refined: np.ndarray) -> None:
        self._checked = checked = elements.checked
        domain, self._is_refined = checked.problem.domain, is_refined
        self.box = domain if isinstance(domain, Box) else None
        self._counts = np.array(self.box.elements if self.box else [1] * len(is_refined))
        is_cut_to_shape = _has_structure(checked) or _has_jumps(checked) or _new_parts(checked)
        self._units = self._counts if is_cut_to_shape else np.ones_like(self._counts)

    def least(self, rule: Rule, factor: float) -> np.ndarray | None:
        """The least refinement that is allowed, where the waves need `factor`."""
        if not self.box:
            return np.full(len(self._counts), round_up(10 * factor) / 10 if factor > 1 else 1.0)
        is_refined = self._is_refined & (factor > 1)
        return np.where(is_refined, self._rounded(self._counts * factor), self._counts) / self._counts

    def _rounded(self, counts: np.ndarray) -> np.ndarray:
        whole = np.ceil(counts / self._units - _ROUNDING).astype(int) * self._units
        return np.where(self._units > 1, whole, [round_up(each) for each in whole])


class AnyMesh(Refinements):
    """Coarser boxes too, if they follow the data and the material as well as now, or within `aim`."""

    def __init__(self, elements: Elements, is_refined: np.ndarray, aim: float, wavelength: float) -> None:
        super().__init__(elements, is_refined)
        checked, box = self._checked, self.box
        self._is_given = not box or _has_structure(checked)
        if not box:
            return
        has_jumps, self._ends = _has_jumps(checked), np.transpose([box.lower, box.upper])
        if not self._is_given:
            self._units = self._counts // _common_divisors(self._edges(elements, has_jumps), self._counts)
        self._fewest_nodes = self._nodes_needed()
        # A wrong coefficient adds to the phase all along the way.
        radians = max(math.tau * np.ptp(self._ends, axis=1).max() / wavelength, 1.0)
        self._limits = [
            [
                max(self._misfit(number, axis, count, checked.rule) * (1 + _ROUNDING), allowed, _ROUNDING)
                for axis, count in enumerate(self._counts)
            ]
            for number, profile in enumerate(checked.guard.profiles)
            for allowed in [(0.0 if has_jumps else aim / radians) if profile.is_coefficient else aim]
        ]

    def least(self, rule: Rule, factor: float) -> np.ndarray | None:
        if self._is_given and rule.degree < self._checked.rule.degree:
            return None
        if not self.box:
            return super().least(rule, factor)
        wanted = np.maximum(self._counts * factor * self._is_refined, self._fewest_nodes / rule.degree)
        counts = []
        for axis, start in enumerate(self._rounded(wanted).tolist()):
            enough = (each for each in self._tries(axis, start, rule) if self._is_enough(axis, each, rule))
            if (count := next(enough, None)) is None:
                return None
            counts.append(count)
        return np.array(counts) / self._counts

    def _tries(self, axis: int, count: int, rule: Rule) -> Iterator[int]:
        unit, present = int(self._units[axis]), self._counts[axis] * self._checked.rule.degree / rule.degree
        most = _MOST_GROWTH * max(count, present)
        while count <= most:
            yield count
            count = max(int(count * _GROWTH) // unit * unit, count + unit)

    def _is_enough(self, axis: int, count: int, rule: Rule) -> bool:
        return all(self._misfit(i, axis, count, rule) <= each[axis] for i, each in enumerate(self._limits))

    def _misfit(self, number: int, axis: int, count: int, rule: Rule) -> float:
        places = Rule("interval", rule.degree, rule.name).inner_points[:, 0]
        return self._checked.guard.profiles[number].misfit(axis, self._ends[axis], count, places)

    def _nodes_needed(self) -> np.ndarray:
        """Along each axis. The waves that G or kinks make are not known, nor those along an idle axis."""
        checked, d = self._checked, len(self._counts)
        present = self._counts * float(checked.rule.degree)
        if self._is_given or not checked.equation.nonlinearity.is_zero or may_start_with_kinks(checked):
            return present
        needed = np.where(self._is_refined, 1.0, present)
        for layer in checked.boundaries.layers:
            axis = np.abs(np.diff(layer.plane.distance(np.eye(d + 1, d, -1).cumsum(axis=0)))).argmax()
            in_all = _NODES_IN_A_LAYER * np.ptp(self._ends[axis]) / layer.thickness
            needed[axis] = max(needed[axis], min(in_all, present[axis]))
        return needed

    def _edges(self, elements: Elements, has_jumps: bool) -> Iterator[np.ndarray]:
        """Values on the lattice of elements and of the facets round it. Where they change is an edge."""
        checked, mesh = self._checked, self._checked.mesh
        for name in _new_parts(checked):
            mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
            middles = dolfinx.mesh.compute_midpoints(
                mesh, mesh.topology.dim - 1, checked.tagged.boundaries[name]
            )
            yield self._on_the_lattice(middles[:, : mesh.topology.dim], 1.0)
        if has_jumps and any(medium.has_cell_problems for medium, _ in checked.media):
            yield np.indices(self._counts + 2).sum(axis=0)  # few of its tensors are known yet
        elif has_jumps:
            own = np.arange(elements.middles.elements)
            middles = elements.middles.points(own)[:, 0]
            yield from (self._on_the_lattice(middles, each) for each in elements.properties(own))

    def _on_the_lattice(self, points: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        places = (points - self._ends[:, 0]) / np.ptp(self._ends, axis=1) * self._counts
        outwards = np.sign(places - self._counts / 2) / 4
        lattice = np.full(self._counts + 2, -np.inf)
        lattice[tuple(np.floor(places + outwards + 1).astype(int).T)] = values
        self._checked.comm.Allreduce(MPI.IN_PLACE, lattice, op=MPI.MAX)
        return lattice


def _common_divisors(lattices: Iterator[np.ndarray], counts: np.ndarray) -> np.ndarray:
    """By axis, the most elements that can be merged without crossing an edge."""
    divisors = counts.copy()
    for lattice in lattices:
        for axis, count in enumerate(counts):
            slices = np.moveaxis(lattice, axis, 0)[1:-1].reshape(count, -1)
            edges = np.flatnonzero((slices[1:] != slices[:-1]).any(axis=1)) + 1
            divisors[axis] = np.gcd.reduce(edges, initial=divisors[axis])
    return divisors


def _new_parts(checked: CheckedProblem) -> list[str]:
    return [str(name) for name, each in checked.problem.boundary.items() if each.where is not None]


def _has_structure(checked: CheckedProblem) -> bool:
    """Whether the elements make out pores, or a fine structure."""
    return bool(checked.holes) or any(each.model == "resolved" and each.epsilon for each, _ in checked.media)


def _has_jumps(checked: CheckedProblem) -> bool:
    """Whether a material may jump along x. Of a user's function nothing is known."""
    formulas = [each for medium, _ in checked.media for each in medium.constituents.formulas()]
    has_function = any(each.function is not None and "x" in each.variables for each in formulas)
    return has_function or _calls_in_x(formulas, nodes.JUMPS)


def may_start_with_kinks(checked: CheckedProblem) -> bool:
    formulas = (*checked.equation.u0.components, *checked.equation.v0.components)
    return _calls_in_x(formulas, (*nodes.JUMPS, nodes.Abs, nodes.Min, nodes.Max))


def _calls_in_x(formulas: Iterable[Formula], kinds: tuple[type[nodes.Call], ...]) -> bool:
    expressions = (each.expression for each in formulas if each.expression is not None)
    return any(isinstance(node, kinds) and node.has(*symbols.X) for node in nodes.postorder(expressions))


def round_up(value: float) -> int:
    """To two digits."""
    unit = 10 ** max(math.floor(math.log10(value)) - 1, 0)
    return int(math.ceil(value / unit) * unit)
